_target_: torchlpv.qp.PiqpSolver
tolerance: 1.0e-9  # on the optimality conditions of the QP, scaled to entries of order one
max_iterations: 200
