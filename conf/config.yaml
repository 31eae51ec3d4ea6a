defaults:
  - _self_
  - data: simulated
  - system: van_der_pol
  - experiment: pair
  - excitation: default
  - excitation@perturbation: default
  - noise: default
  - estimator: default
  - kernel: null
  - solver: piqp
  - learn: null
  - task: detect
  - sweep: null
  - override hydra/job_logging: disabled
  - override hydra/help: torchlpv

seed: 0
device: null  # such as cuda:0
settings: null  # a settings.json from task=learn

model:
  na: null  # the output's highest candidate derivative, a list for several outputs, or auto;
            # null is the simulated system's, or 1
  nb: null  # the input's; null is the simulated system's, or 2, which may rise under na=auto
  min_effect: 0.01  # smaller effects, as a share of the output's standard deviation, are left out
  hold: auto  # whether the input is constant between samples
  delay: auto  # the inputs' dead time in seconds, a list with one for each, or 0 for none
  repairs: [spikes, wraps, rest]  # what may be set aside or mended; [] for nothing
  known: null  # terms that f holds, such as "-k*sin(y) + 3*u": names are fitted, and numbers are fixed
  absent: null  # variables that f does not depend on, such as [d2u]
  linear: null  # variables that enter only linearly. For several outputs, each of the three is {y1:…,y2:…}
  scheduling: null  # measured signals that set the coefficients, such as [u2]; f is then linear in the rest
  formula: true  # whether to search closed forms for the curves

hydra:
  callbacks:
    summary:
      _target_: torchlpv.app.sweep.SweepWatcher
  job:
    name: torchlpv
  # The configuration is saved with the results, so that a failed run leaves an earlier one whole.
  output_subdir: null
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
