"""What the search, the fits and the model ask of any kind of basis function."""

from collections.abc import Hashable, Sequence
from typing import Protocol, runtime_checkable

import torch
from jaxtyping import Float
from torch import Tensor


@runtime_checkable
class Basis(Hashable, Protocol):
    """A few functions of the standardised variables. f is a weighted sum of such functions."""

    @property
    def variables(self) -> tuple[int, ...]:
        """The positions of the variables that the functions depend on, in increasing order."""

    @property
    def size(self) -> int:
        """The number of functions."""

    @property
    def nonlinear(self) -> bool:
        """Whether the functions tie their variables into one nonlinear block."""

    def basis(self, points: Tensor, wrt: Sequence[int] = (), shared: dict | None = None) -> Tensor:
        """(T, variables) → (T, size), differentiated once for each variable listed in `wrt`.

        Terms that are evaluated at the same points may keep their common factors in one dict, `shared`.
        """


def basis_values(
    terms: Sequence[Basis], points: Float[Tensor, "points variables"]
) -> Float[Tensor, "points functions"]:
    """The functions of all the terms, side by side."""
    shared: dict = {}
    return torch.cat([points[:, :0], *(term.basis(points, (), shared) for term in terms)], 1)
