# @package _global_
defaults:
  - override /data: record
  - _self_

task: compare
model:
  path: ???  # a list of model.safetensors
compare:
  steps: null  # how many samples ahead to predict; null gives free runs
  initial: 50  # samples of the output that give the starting state; 0 starts at rest
  linear: true  # whether to add the best linear model of these records
