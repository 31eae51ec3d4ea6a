"""Whether a step is optimal, and which constraints make it so."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from torchlpv.qp.standard import StandardQP


@dataclass(frozen=True, eq=False)
class Optimality:
    """The KKT conditions at a step, with the tightest bounds that it allows."""

    residual: float
    binding: np.ndarray  # (C,): whether the row has a multiplier. Such rows are independent of each other.
    slack: np.ndarray  # (C,): how far the row is from its bound
    active: np.ndarray  # (2C,): whether the inequality's multiplier is larger than its slack


def optimality(problem: StandardQP, step: Tensor) -> Optimality:
    """The layers return no multipliers, so the non-negative ones that meet the conditions best are fitted."""
    from scipy.optimize import nnls

    matrix, room = (part.detach().cpu().numpy() for part in problem.inequalities())
    d, slopes, curvatures = (x.detach().cpu().numpy() for x in (step, problem.slopes, problem.curvatures))
    rows, members = matrix[:, : len(d)], -matrix[:, len(d) :]
    excess = rows @ d - room
    bounds = np.where(members > 0, excess[:, None], -np.inf).max(axis=0)
    slack = members @ bounds - excess
    # A group's multipliers add up to its slope. Where that is large, errors count relative to it.
    totals = slopes + curvatures * bounds
    weights = 1 / np.maximum(totals, 1.0)
    system = np.vstack([rows.T, (members * weights).T, slack * (members @ weights)])
    wanted = np.concatenate([-d, totals * weights, [0.0]])
    try:
        multipliers, residual = nnls(system, wanted, maxiter=30 * len(room))
    except RuntimeError:
        multipliers, residual = np.ones(len(room)), np.inf
    binding = (multipliers > 0).reshape(2, -1).any(0)
    return Optimality(float(residual), binding, slack.reshape(2, -1).min(0), active=multipliers > slack)
