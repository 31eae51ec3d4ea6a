# @package _global_
task: export
model:
  path: ???  # a model.safetensors
export:
  path: ???  # plant.c, which comes with plant.h, or plant.fmu; or a list of such names
  fs: null  # the rate of the C code's step in Hz; null is the data's
  cutoff: null  # Hz, of the filter for any derivative of an input that reaches a nonlinearity
