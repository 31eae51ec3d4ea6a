"""One description of the selectors' sparse QP, with PIQP, cvxpylayers and qpth behind it."""

from torchlpv.qp.choice import make_solver
from torchlpv.qp.cvxpy_solver import CvxpySolver
from torchlpv.qp.piqp_solver import PiqpSolver
from torchlpv.qp.problem import Solution, SparseQP
from torchlpv.qp.qpth_solver import QpthSolver
from torchlpv.qp.solver import Solver
from torchlpv.qp.standard import StandardQP

__all__ = [
    "CvxpySolver",
    "PiqpSolver",
    "QpthSolver",
    "Solution",
    "Solver",
    "SparseQP",
    "StandardQP",
    "make_solver",
]
