_target_: torchlpv.kernels.Polynomial
lengthscales: 1.0  # one number, or one for each variable; it multiplies the estimator's lengthscales
amplitude: 1.0
degree: 3
