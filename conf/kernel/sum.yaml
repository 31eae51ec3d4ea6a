# A smooth function on top of a cubic trend.
_target_: torchlpv.kernels.Sum
kernels:
  - _target_: torchlpv.kernels.SquaredExponential
    lengthscales: 1.0
    amplitude: 1.0
  - _target_: torchlpv.kernels.Polynomial
    lengthscales: 1.0
    amplitude: 1.0
    degree: 3
