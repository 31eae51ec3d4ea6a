"""A `SparseQP` rewritten with an identity Hessian and entries of order one, whatever its units.

Every step is differentiable. Scale factors are detached: the solution does not depend on them.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchlpv.errors import SolverError
from torchlpv.qp.problem import SparseQP, group_maxima

# A column that keeps less of its length than this, once the earlier ones are projected out, is rounding.
DEPENDENT_COLUMN = 1e-14
# Rows and steps are at most 1 long and a bound falls by at most 1, so more room than this is never used up.
REACH = 2.0
# A slope this steep holds its bound below a millionth of the step. A steeper one only adds rounding.
STEEPEST = 1e6


@dataclass(frozen=True, eq=False)
class StandardQP:
    """min ½‖d‖² + Σ_g (slopes_g t_g + ½ curvatures_g t_g²)

    subject to rows d − t ≤ above and −rows d − t ≤ below. The step d leads from the unpenalised to the
    penalised solution, and t is the change of τ. No row is longer than 1, nor is the optimal step.
    Every slope is positive, every group has a row, and d = 0, t = 0 is feasible.
    """

    rows: Tensor  # (C, n)
    groups: Tensor  # (C,)
    above: Tensor  # (C,)
    below: Tensor  # (C,)
    slopes: Tensor  # (G,)
    curvatures: Tensor  # (G,)

    def inequalities(self) -> tuple[Tensor, Tensor]:
        """The constraints as matrix (2C, n + G) · (d, t) ≤ room (2C,)."""
        members = torch.nn.functional.one_hot(self.groups, len(self.slopes)).to(self.rows)
        matrix = torch.cat([torch.cat([self.rows, -self.rows]), -members.repeat(2, 1)], dim=1)
        return matrix, torch.cat([self.above, self.below])


@dataclass(frozen=True, eq=False)
class Whitened:
    """What does not depend on the penalties. With v = factor w, the smooth cost is ‖v − centre‖² + const."""

    factor: Tensor  # (n, n), upper triangular
    centre: Tensor  # (n,)
    rows: Tensor  # (C, n): the constraints on v, the longest of each group having length 1
    values: Tensor  # (C,): those rows at the centre
    groups: Tensor  # (C,)
    lengths: Tensor  # (G,): what each group's rows were divided by

    def weights(self, step: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self.factor, (self.centre + step)[:, None], upper=True)[:, 0]

    def standardise(self, penalties: Tensor, elastic: Tensor | None) -> tuple[StandardQP | None, float]:
        """The standard form and the length of its unit step; no form where the centre is the solution."""
        slopes = penalties * self.lengths / 2
        curvatures = torch.zeros_like(slopes) if elastic is None else elastic * self.lengths**2
        peaks = group_maxima(self.values.detach().abs(), self.groups, len(slopes))
        slopes = slopes + curvatures * peaks

        # The step is no longer than the penalties can push or their cost can pay for, or than the way to 0.
        limits = slopes.sum(), (2 * slopes @ peaks).sqrt(), self.centre.norm()
        unit = min(limit.item() for limit in limits)
        if unit == 0:
            return None, 0.0

        # Nothing would hold the bound of a group without a penalty.
        live = slopes > 0
        kept = live[self.groups]
        groups, values = self.groups[kept], self.values[kept]
        above, below = (((peaks[groups] + sign * values) / unit).clamp(max=2 * REACH) for sign in (-1, 1))
        renumbered = (live.cumsum(0) - 1)[groups]
        slopes = (slopes[live] / unit).clamp(max=STEEPEST)
        return StandardQP(self.rows[kept], renumbered, above, below, slopes, curvatures[live]), unit


def whiten(problem: SparseQP) -> Whitened:
    """Factor the smooth cost by QR, which does not square the design's condition number."""
    design = problem.design.double()
    count, unknowns = design.shape
    ridge = torch.as_tensor(problem.ridge, dtype=design.dtype, device=design.device)
    if ridge > 0:
        design = torch.cat([design, torch.diag(ridge.sqrt().expand(unknowns))])
    orthogonal, factor = torch.linalg.qr(design)
    if len(design) < unknowns or (factor.diagonal().abs() <= DEPENDENT_COLUMN * design.norm(dim=0)).any():
        raise SolverError(
            f"The QP has no unique solution: its {count} rows do not determine its {unknowns} unknowns, "
            f"and the ridge (γ_reg) of {ridge.item():.3g} is too small to. Raise the ridge."
        )
    centre = problem.target.double() @ orthogonal[:count]
    rows = torch.linalg.solve_triangular(factor, problem.constraints.double(), upper=True, left=False)
    lengths = group_maxima(rows.detach().norm(dim=1), problem.groups, len(problem.penalties))
    rows = rows / torch.where(lengths > 0, lengths, 1.0)[problem.groups, None]
    return Whitened(factor, centre, rows, rows @ centre, problem.groups, lengths)
