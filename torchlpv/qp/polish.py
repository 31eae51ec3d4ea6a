"""The exact solution of a QP from an approximate one, by solving for the constraints that are active there.

An interior-point method ends near its constraints and never on them. Where a constraint is active with a
multiplier near zero, its error is the square root of its duality gap, whatever its tolerance. OSQP calls the
same remedy polishing.
"""

import numpy as np
import torch
from torch import Tensor

from torchlpv.qp.standard import StandardQP

# The guess of the active constraints is right but for a few, and each correction costs one linear solve.
MOST_CORRECTIONS = 30
# The standard form has entries of order one, so a smaller violation or negative multiplier is rounding.
ROUNDING = 1e-11


def polish(problem: StandardQP, active: np.ndarray) -> Tensor:
    """The optimal step d (n,), by the active-set method from a guess of the `active` (2C,) inequalities.

    A constraint with a negative multiplier is released, and otherwise the most violated one is added. The
    last step comes from one linear system, so autograd gives its exact gradient. The method fails where the
    active constraints become dependent, so the caller must check the step, which may not be finite.
    """
    matrix, room = problem.inequalities()
    chosen = torch.tensor(active, device=room.device)
    with torch.no_grad():
        for _ in range(MOST_CORRECTIONS):
            point, multipliers = _on_constraints(problem, matrix[chosen], room[chosen])
            violations = (matrix @ point - room).masked_fill(chosen, 0.0)
            if (multipliers < -ROUNDING).any():
                chosen[chosen.nonzero()[multipliers.argmin()]] = False
            elif (violations > ROUNDING).any():
                chosen[violations.argmax()] = True
            else:
                break
    point, _ = _on_constraints(problem, matrix[chosen], room[chosen])
    return point[: problem.rows.shape[1]]


def _on_constraints(problem: StandardQP, matrix: Tensor, room: Tensor) -> tuple[Tensor, Tensor]:
    """Solve the KKT equations for the optimal (d, t) with matrix · (d, t) = room, and for the multipliers."""
    unknowns = problem.rows.shape[1]
    hessian = torch.diag(torch.cat([room.new_ones(unknowns), problem.curvatures]))
    stationarity = torch.cat([hessian, matrix.T], dim=1)
    feasibility = torch.cat([matrix, room.new_zeros(len(room), len(room))], dim=1)
    right_side = torch.cat([room.new_zeros(unknowns), -problem.slopes, room])
    solution, _ = torch.linalg.solve_ex(torch.cat([stationarity, feasibility]), right_side)
    return solution[: len(hessian)], solution[len(hessian) :]
