_target_: torchlpv.qp.QpthSolver
tolerance: 1.0e-5  # on the optimality conditions of the QP, scaled to entries of order one
max_iterations: 100
screen: true  # leave out the constraints that do not bind; the answer is checked against them all
