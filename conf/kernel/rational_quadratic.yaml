_target_: torchlpv.kernels.RationalQuadratic
lengthscales: 1.0  # one number, or one for each variable; it multiplies the estimator's lengthscales
amplitude: 1.0
alpha: 2.0
