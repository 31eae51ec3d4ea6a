# @package _global_
# Lengthscales by the evidence and through each QP layer, from starts that are far too short and far too long.
defaults:
  - override /task: learn

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      learn: evidence,selector,selector_qpth
      learn.lengthscales: 0.2,100
