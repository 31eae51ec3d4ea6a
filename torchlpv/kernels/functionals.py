"""Linear functionals of a function: its values and directional derivatives at points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Functionals:
    """Functional i evaluates f at `points[i]`, differentiated once along row i of each of the `directions`.

    No direction is a value, one is ∇f · q, and two are an entry of the Hessian.
    """

    points: Tensor  # (n, variables)
    directions: tuple[Tensor, ...] = ()  # each (n, variables)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | Tensor) -> "Functionals":
        return self.map(lambda part: part[rows])

    @property
    def order(self) -> int:
        return len(self.directions)

    def map(self, change: Callable[[Tensor], Tensor]) -> "Functionals":
        """The same linear change, such as a choice of columns, applied to points and directions."""
        return Functionals(change(self.points), tuple(map(change, self.directions)))


def partials(points: Tensor, entries: Sequence[Sequence[int]], variables: int | None = None) -> Functionals:
    """Each of the partial derivatives `entries` at every point, the points varying fastest.

    `[(0,), (1,)]` is ∂f/∂p₀ and ∂f/∂p₁, and `[(0, 1)]` is ∂²f/∂p₀∂p₁. All entries have one order.
    `variables` is the length of a direction, where that differs from a point's.
    """
    axes = torch.eye(variables or points.shape[-1], dtype=points.dtype, device=points.device)
    directions = (axes[list(axis)].repeat_interleave(len(points), 0) for axis in zip(*entries, strict=True))
    return Functionals(points.repeat(len(entries), 1), tuple(directions))
