"""The QP as a qpth layer."""

import torch
from torch import Tensor

from torchlpv.errors import MissingExtraError, SolverError
from torchlpv.qp.layer import LayerSolver
from torchlpv.qp.standard import StandardQP

# qpth needs a strictly convex cost. This moves each slope by as much, since no bound moves by more than 1.
LEAST_CURVATURE = 1e-7
# Its backward pass floors slacks and multipliers at 1e-8, so both are made large beside that.
MAGNIFICATION = 1e3
# That pass factors G Q⁻¹ Gᵀ + slacks / multipliers. The constraints of a zeroed group are dependent, so only
# the ratio keeps the matrix regular, and it must outlast the rounding of 1 / LEAST_CURVATURE.
LEAST_RATIO = 32 * torch.finfo(torch.float64).eps / LEAST_CURVATURE
# Its residual often rises for some iterations before it falls.
PATIENCE = 10


class QpthSolver(LayerSolver):
    """qpth's interior-point method forwards and its KKT system backwards, on the device of the problem."""

    name = "qpth"

    def layer(self, problem: StandardQP) -> Tensor:
        try:
            from qpth.qp import QPFunction
        except ImportError as error:
            raise MissingExtraError(
                'solver=qpth needs the qpth extra. In a clone of torchlpv, run `pip install ".[qpth]"` '
                "(it needs numpy<2, so Python 3.12 or older), or use solver=cvxpylayers."
            ) from error

        size = problem.rows.shape[1]
        matrix, room = problem.inequalities()
        hessian = torch.diag(torch.cat([room.new_ones(size), problem.curvatures + LEAST_CURVATURE]))
        slopes = torch.cat([room.new_zeros(size), problem.slopes])
        solve = QPFunction(verbose=-1, maxIter=self.max_iterations, notImprovedLim=PATIENCE)
        none = room.new_empty(0)
        try:
            answer = solve(hessian, MAGNIFICATION * slopes, matrix, MAGNIFICATION * room, none, none)
        except (RuntimeError, TypeError) as error:
            raise SolverError(
                f"qpth could not factor the QP ({error}). Use fewer nodes, or solver=cvxpylayers."
            ) from error
        if (saved := answer.grad_fn) is not None:
            saved.slacks = saved.slacks.maximum(LEAST_RATIO * saved.lams)
        return answer[0, :size] / MAGNIFICATION
