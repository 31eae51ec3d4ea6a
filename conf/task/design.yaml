# @package _global_
task: design
design:
  fs: ???  # Hz, of the signal generator
  duration: ???  # seconds
  band: ???  # Hz: the top of the perturbation's band, or [low,high]
  amplitude: ???  # no input strays further than this from the offset
  offset: 0.0
  share: 0.03  # the perturbation's RMS over the large sine's amplitude
  frequency: null  # Hz, of the large sine; null is a third of the band's top
  inputs: 1
  bare: false  # true writes the values alone, with no header and no time
