# @package _global_
# The paper's Monte Carlo study: 50 runs of its example, by its published pipeline and by the two others.
defaults:
  - override /task: montecarlo

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      estimator: paper,selectors,default
