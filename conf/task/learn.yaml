# @package _global_
defaults:
  - /learn: evidence
  - _self_

task: learn
