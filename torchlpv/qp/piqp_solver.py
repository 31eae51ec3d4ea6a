"""The fast solver, for where no gradient is needed."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchlpv.errors import SolverError
from torchlpv.qp.solver import Solver
from torchlpv.qp.standard import REACH, StandardQP, Whitened

# Directions in which no row of length 1 reaches this are below the solver's tolerance.
RANK_TOLERANCE = 1e-10


class PiqpSolver(Solver):
    """PIQP's dense interior-point method, in the span of the constraints and without those out of reach."""

    name = "piqp"
    differentiable = False

    def __init__(self, tolerance: float = 1e-9, max_iterations: int = 200) -> None:
        super().__init__(tolerance, max_iterations)

    def reduce(self, whitened: Whitened) -> tuple[Whitened, Tensor | None]:
        from scipy.linalg import qr

        if whitened.rows.numel() == 0:
            return whitened, None
        basis, triangle, _ = qr(whitened.rows.cpu().numpy().T, mode="economic", pivoting=True)
        rank = int((np.abs(triangle.diagonal()) > RANK_TOLERANCE).sum())
        span = whitened.rows.new_tensor(basis[:, :rank])
        return replace(whitened, rows=whitened.rows @ span, centre=whitened.centre @ span), span

    def step(self, problem: StandardQP) -> Tensor:
        import piqp

        matrix, room = (part.cpu().numpy() for part in problem.inequalities())
        near = room <= REACH
        size = problem.rows.shape[1]
        solver = piqp.DenseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_rel = self.tolerance
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = self.tolerance
        settings.max_iter = self.max_iterations
        solver.setup(
            P=np.diag(np.concatenate([np.ones(size), problem.curvatures.cpu().numpy()])).T,
            c=np.concatenate([np.zeros(size), problem.slopes.cpu().numpy()]),
            G=np.asfortranarray(matrix[near]),
            h_u=room[near],
        )
        status = solver.solve()
        if status != piqp.PIQP_SOLVED:
            info = solver.result.info
            raise SolverError(
                f"PIQP stopped with {status.name} after {info.iter} iterations, at residuals of "
                f"{info.primal_res:.1e} (constraints) and {info.dual_res:.1e} (optimality). "
                "Lower the largest penalties, raise the ridge, or raise max_iterations."
            )
        return torch.tensor(solver.result.x[:size], device=problem.rows.device)
