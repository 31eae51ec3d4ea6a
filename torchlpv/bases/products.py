"""Tensor products of powers and splines: monomials, curves and surfaces."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

from torch import Tensor

from torchlpv.bases.powers import Power
from torchlpv.bases.splines import Spline

Factor = Power | Spline


@dataclass(frozen=True)
class Term:
    """All products of one function from each factor, the last factor varying fastest.

    The factors are of distinct variables, in increasing order. No factor at all is the constant 1.
    """

    factors: tuple[Factor, ...] = ()

    @cached_property
    def variables(self) -> tuple[int, ...]:
        return tuple(factor.variable for factor in self.factors)

    @cached_property
    def size(self) -> int:
        return prod(factor.size for factor in self.factors)

    @cached_property
    def nonlinear(self) -> bool:
        return sum(f.degree if isinstance(f, Power) else 2 for f in self.factors) > 1

    def basis(self, points: Tensor, wrt: Sequence[int] = (), shared: dict | None = None) -> Tensor:
        """(T, variables) → (T, size), differentiated once for each variable listed in `wrt`."""
        if not set(wrt) <= set(self.variables):
            return points.new_zeros(len(points), self.size)
        shared, columns = {} if shared is None else shared, []
        for factor in self.factors:
            key = factor, list(wrt).count(factor.variable)
            if key not in shared:
                shared[key] = factor.basis(points[:, factor.variable], key[1])
            columns.append(shared[key])
        return outer(columns) if columns else points.new_ones(len(points), 1)


def outer(columns: Sequence[Tensor]) -> Tensor:
    """The row-wise Kronecker product of matrices with equally many rows."""
    product = columns[0]
    for factor in columns[1:]:
        product = (product[:, :, None] * factor[:, None, :]).flatten(1)
    return product
