"""Where a selector enforces its bounds: the paper's nodal points 𝕋′."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchlpv.data import Pair, Record
from torchlpv.equations import Equation, build_equation
from torchlpv.errors import SettingError
from torchlpv.estimators.base import whole_number

# From the equation and the kernel's points along it, (T, d), to the nodes, (n, d).
Nodes = Callable[[Equation, Tensor], Tensor]


@dataclass(frozen=True)
class GridNodes:
    """At most `count` points, evenly spaced in time from the first instant."""

    count: int = 50

    def __post_init__(self) -> None:
        whole_number("The number of nodes", self.count, 1)

    def __call__(self, equation: Equation, points: Tensor) -> Tensor:
        count = min(self.count, len(points))
        return points[torch.arange(count) * len(points) // count]


@dataclass(frozen=True)
class RandomNodes:
    """At most `count` distinct instants, drawn with `seed`."""

    count: int = 50
    seed: int = 0

    def __post_init__(self) -> None:
        whole_number("The number of nodes", self.count, 1)
        whole_number("The nodes' seed", self.seed, 0)

    def __call__(self, equation: Equation, points: Tensor) -> Tensor:
        order = torch.randperm(len(points), generator=torch.Generator().manual_seed(self.seed))
        return points[order[: self.count].sort().values]


@dataclass(frozen=True)
class SampleNodes:
    """Every instant of the equation."""

    def __call__(self, equation: Equation, points: Tensor) -> Tensor:
        return points


@dataclass(frozen=True, eq=False)
class WiderNodes:
    """`count` points along the data, and as many along another `trajectory` where the structure must hold.

    That is a `Record` of the large signals, a `Pair`, or points (n, variables) in the user's units.
    """

    trajectory: Any
    count: int = 50

    def __post_init__(self) -> None:
        whole_number("The number of nodes", self.count, 1)

    def __call__(self, equation: Equation, points: Tensor) -> Tensor:
        if points is not equation.trajectory:
            raise SettingError("Coefficients over time exist only during the data. Use GridNodes for them.")
        wider, variables = self.trajectory, equation.variables
        if isinstance(wider, Record | Pair):
            wider = build_equation(wider, variables.na, variables.nb).trajectory
        try:
            wider = torch.as_tensor(wider, dtype=points.dtype, device=points.device)
        except (TypeError, ValueError, RuntimeError):
            wider = points.new_empty(0)
        if (
            wider.ndim != 2
            or wider.shape[1] != len(variables)
            or not len(wider)
            or not wider.isfinite().all()
        ):
            raise SettingError(
                "The wider trajectory must be a Record with the data's inputs, or finite points with a "
                f"column for each of {', '.join(variables.names)}."
            )
        grid = GridNodes(self.count)
        return torch.cat([grid(equation, points), (grid(equation, wider) - equation.centre) / equation.scale])
