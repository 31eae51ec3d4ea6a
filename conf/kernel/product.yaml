# Locally periodic: a pattern that repeats and slowly changes.
_target_: torchlpv.kernels.Product
kernels:
  - _target_: torchlpv.kernels.Periodic
    lengthscales: 1.0
    periods: 6.283185307179586
  - _target_: torchlpv.kernels.SquaredExponential
    lengthscales: 3.0
