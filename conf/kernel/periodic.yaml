_target_: torchlpv.kernels.Periodic
lengthscales: 1.0  # one number, or one for each variable; it multiplies the estimator's lengthscales
amplitude: 1.0
periods: 6.283185307179586  # in the same units as the lengthscales above
