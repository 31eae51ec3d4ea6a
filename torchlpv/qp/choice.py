"""Solvers by name."""

from collections.abc import Callable

from torchlpv.errors import SettingError
from torchlpv.qp.cvxpy_solver import CvxpySolver
from torchlpv.qp.piqp_solver import PiqpSolver
from torchlpv.qp.qpth_solver import QpthSolver
from torchlpv.qp.solver import Solver

SOLVERS: dict[str, Callable[[], Solver]] = {kind.name: kind for kind in (PiqpSolver, CvxpySolver, QpthSolver)}


def make_solver(solver: str | Solver = "piqp") -> Solver:
    """The solver of that name with its default settings. A `Solver` is returned as it is."""
    if isinstance(solver, Solver):
        return solver
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise SettingError(f"There is no solver {solver!r}. Choose one of {', '.join(SOLVERS)}.")
    return SOLVERS[solver]()
