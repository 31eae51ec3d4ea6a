# @package _global_
defaults:
  - override /data: record
  - _self_

task: simulate
model:
  path: ???  # a model.safetensors
simulate:
  initial: 50  # samples of the output that give the starting state; 0 starts at rest
