# learn=selector with solver=qpth, as one choice, so that a sweep can set it beside the others.
defaults:
  - selector
  - override /solver@_global_.solver: qpth
