# @package _global_
# How often the selectors find the exact structure, for three kernels at three noise levels.
defaults:
  - override /estimator: selectors
  - override /task: montecarlo
  - _self_

runs: 10

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      kernel: squared_exponential,matern,rational_quadratic
      noise.snr: 15,25,35
