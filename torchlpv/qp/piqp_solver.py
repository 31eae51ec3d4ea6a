"""The fast solver, for where no gradient is needed."""

import numpy as np
import torch
from torch import Tensor

from torchlpv.errors import SolverError
from torchlpv.qp.solver import Solver
from torchlpv.qp.standard import REACH, StandardQP

# A constraint joins the working set when its row's value is within this share of the bound. It changes
# only the time taken: a wider margin makes fewer but larger problems.
MARGIN = 0.1


class PiqpSolver(Solver):
    """PIQP's dense interior-point method on a working set of constraints, grown until none is violated.

    Few constraints hold at the optimum, and much the same ones along a path of penalties.
    """

    name = "piqp"
    differentiable = False

    def __init__(self, tolerance: float = 1e-9, max_iterations: int = 200) -> None:
        super().__init__(tolerance, max_iterations)

    def step(self, problem: StandardQP, guess: Tensor) -> Tensor:
        rows, slopes, curvatures, step = (
            part.detach().cpu().numpy() for part in (problem.rows, problem.slopes, problem.curvatures, guess)
        )
        rows = np.concatenate([rows, -rows])
        groups = np.tile(problem.groups.cpu().numpy(), 2)
        room = torch.cat([problem.above, problem.below]).detach().cpu().numpy()
        near, working = room <= REACH, room <= 0
        bounds = None
        while True:
            excess = rows @ step - room
            if bounds is not None and (excess <= bounds[groups] + self.tolerance)[near & ~working].all():
                return guess.new_tensor(step)
            if bounds is None:
                bounds = np.full(len(slopes), -np.inf)
                np.maximum.at(bounds, groups, excess)
            slack = bounds[groups] - excess
            # The slacks of a row's two constraints add up to twice the bound.
            reach = np.tile(slack.reshape(2, -1).mean(0), 2)
            working |= near & (slack <= MARGIN * np.abs(reach) + self.tolerance)
            step, bounds = self._solve(rows[working], groups[working], room[working], slopes, curvatures)

    def _solve(
        self, rows: np.ndarray, groups: np.ndarray, room: np.ndarray, slopes: np.ndarray, curves: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The optimal d and t under rows d − t[groups] ≤ room."""
        import piqp

        # The step lies in the span of the rows.
        span = None
        if len(rows) < rows.shape[1]:
            span, triangle = np.linalg.qr(rows.T)
            rows = triangle.T
        count, size = rows.shape
        matrix = np.zeros((count, size + len(slopes)), order="F")
        matrix[:, :size] = rows
        matrix[np.arange(count), size + groups] = -1

        solver = piqp.DenseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_rel = self.tolerance
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = self.tolerance
        settings.max_iter = self.max_iterations
        settings.preconditioner_iter = 0  # the standard form is scaled already
        hessian = np.diag(np.concatenate([np.ones(size), curves])).T
        solver.setup(P=hessian, c=np.concatenate([np.zeros(size), slopes]), G=matrix, h_u=room)
        status = solver.solve()
        if status != piqp.PIQP_SOLVED:
            info = solver.result.info
            raise SolverError(
                f"PIQP stopped with {status.name} after {info.iter} iterations, at residuals of "
                f"{info.primal_res:.1e} (constraints) and {info.dual_res:.1e} (optimality). "
                "Lower the largest penalties, raise the ridge, or raise max_iterations."
            )
        step, bounds = np.split(solver.result.x.copy(), [size])
        return (step if span is None else span @ step), bounds
