"""The one quadratic program behind every selector, and its answer."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchlpv.errors import SettingError, SolverError


@dataclass(frozen=True, eq=False)
class SparseQP:
    """min ‖design w − target‖² + ridge ‖w‖² + Σ_g (penalties_g τ_g + elastic_g τ_g²)

    over w and τ, subject to |constraints_i w| ≤ τ_g for every row i of group g. Any scaling will do.
    """

    design: Tensor  # (R, n)
    target: Tensor  # (R,)
    ridge: Tensor | float  # γ_reg; it may be 0 where the design has full column rank
    constraints: Tensor  # (C, n)
    groups: Tensor  # (C,), long: the group of each constraint, from 0 to G − 1
    penalties: Tensor  # (G,)
    elastic: Tensor | None = None  # (G,): the elastic net's quadratic penalties

    def __post_init__(self) -> None:
        if self.design.ndim != 2 or self.groups.ndim != 1 or self.penalties.ndim != 1:
            raise SettingError("Give the QP's design as a matrix, and its groups and penalties as vectors.")
        rows, unknowns = self.design.shape
        shapes = {
            "design": (rows, unknowns),
            "target": (rows,),
            "ridge": (),
            "constraints": (len(self.groups), unknowns),
            "penalties": (len(self.penalties),),
            "elastic": (len(self.penalties),),
        }
        for name, shape in shapes.items():
            if (value := getattr(self, name)) is not None:
                _check(name, torch.as_tensor(value, dtype=torch.float64, device=self.design.device), shape)
        if (
            self.groups.dtype != torch.long
            or ((self.groups < 0) | (self.groups >= len(self.penalties))).any()
        ):
            raise SettingError(
                f"The QP has {len(self.penalties)} penalties, so its groups must be a long tensor of numbers "
                f"from 0 to {len(self.penalties) - 1}."
            )

    def check_penalties(self, penalties: Tensor) -> None:
        """Refuse `penalties` that could not stand in for the problem's own."""
        _check("penalties", penalties, (len(self.penalties),))

    def peaks(self, weights: Tensor) -> Tensor:
        """The smallest τ (G,) that `weights` (n,) allow."""
        return group_maxima((self.constraints.to(weights) @ weights).abs(), self.groups, len(self.penalties))

    def cost(self, weights: Tensor) -> Tensor:
        """The objective at `weights` and their peaks."""
        peaks = self.peaks(weights)
        slopes = self.penalties if self.elastic is None else self.penalties + self.elastic * peaks
        misfit = self.design.to(weights) @ weights - self.target
        return misfit.square().sum() + self.ridge * weights.square().sum() + (slopes * peaks).sum()


@dataclass(frozen=True, eq=False)
class Solution:
    """The minimiser of a `SparseQP`, in float64."""

    weights: Tensor  # w, (n,)
    bounds: Tensor  # τ, (G,): the largest |constraints_i w| of each group


def group_maxima(values: Tensor, groups: Tensor, count: int) -> Tensor:
    """The largest of the non-negative `values` (C,) in each of `count` groups; 0 for an empty group."""
    return values.new_zeros(count).scatter_reduce(0, groups, values, "amax")


def _check(name: str, value: Tensor, shape: tuple[int, ...]) -> None:
    if value.shape != shape:
        raise SettingError(f"The QP's {name} has shape {tuple(value.shape)}. Give it the shape {shape}.")
    if not value.isfinite().all():
        raise SolverError(
            f"The QP's {name} holds NaN or infinite values. "
            "Check the data, and that no lengthscale, amplitude or penalty has run off to 0 or infinity."
        )
    if name in ("ridge", "penalties", "elastic") and (value < 0).any():
        raise SettingError(f"The QP's {name} must not be negative. Give 0 to switch a penalty off.")
