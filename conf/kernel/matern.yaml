_target_: torchlpv.kernels.Matern
lengthscales: 1.0  # one number, or one for each variable; it multiplies the estimator's lengthscales
amplitude: 1.0
nu: 3.5  # a half-integer; the scheduling selector needs 2.5 or more
