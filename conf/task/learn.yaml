# @package _global_
defaults:
  - _self_
  - override /learn: evidence

task: learn
