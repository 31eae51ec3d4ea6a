"""Finite bases for f: products of powers and cubic splines of single variables.

A kernel gives the weights of a spline their prior, and the fitted f needs only the knots and the weights.
So a model is saved and simulated without the kernel that made it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import factorial, perm, prod

import numpy as np
import torch
from scipy.interpolate import BSpline
from torch import Tensor

SPLINE_DEGREE = 3


@dataclass(frozen=True)
class Power:
    """The single function x**degree of one variable."""

    variable: int
    degree: int

    @property
    def size(self) -> int:
        return 1

    def basis(self, x: Tensor, derivative: int = 0) -> Tensor:
        """(T,) → (T, 1)."""
        return (perm(self.degree, derivative) * x ** max(self.degree - derivative, 0))[:, None]


@dataclass(frozen=True)
class Spline:
    """The cubic B-splines on increasing `knots` of one variable, continued as straight lines outside."""

    variable: int
    knots: tuple[float, ...]

    @property
    def size(self) -> int:
        return len(self.knots) + SPLINE_DEGREE - 1

    @cached_property
    def pieces(self) -> np.ndarray:
        """(knots + 1, 4, 4): on piece i, B-spline `first[i] + b` is Σₖ pieces[i, k, b] (x − origins[i])ᵏ.

        Piece i holds the x with i knots at or below them, so the first and the last are the straight lines.
        """
        padded = np.pad(self.knots, SPLINE_DEGREE, mode="edge")
        splines = BSpline(padded, np.eye(self.size), SPLINE_DEGREE)
        taylor = np.stack([splines(self.origins, k) / factorial(k) for k in range(SPLINE_DEGREE + 1)], axis=1)
        taylor[[0, -1], 2:] = 0.0
        live = self.first[:, None, None] + np.arange(SPLINE_DEGREE + 1)
        return np.take_along_axis(taylor, live, axis=2)

    @cached_property
    def origins(self) -> np.ndarray:
        return np.array([self.knots[0], *self.knots])

    @cached_property
    def first(self) -> np.ndarray:
        return np.clip(np.arange(len(self.knots) + 1) - 1, 0, len(self.knots) - 2)

    def basis(self, x: Tensor, derivative: int = 0) -> Tensor:
        """(T,) → (T, size). Differentiable in x."""
        origins = x.new_tensor(self.origins)
        piece = torch.searchsorted(origins[1:], x.detach().contiguous(), right=True)
        offset, pieces = (x - origins[piece])[:, None], x.new_tensor(self.pieces)[piece]
        local = x.new_zeros(len(x), SPLINE_DEGREE + 1)
        for k in range(SPLINE_DEGREE, derivative - 1, -1):
            local = local * offset + perm(k, derivative) * pieces[:, k]
        live = torch.as_tensor(self.first, device=x.device)[piece, None]
        live = live + torch.arange(SPLINE_DEGREE + 1, device=x.device)
        return x.new_zeros(len(x), self.size).scatter(1, live, local)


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

    def basis(self, points: Tensor, wrt: Sequence[int] = ()) -> Tensor:
        """(T, variables) → (T, size), differentiated once for each variable listed in `wrt`."""
        if not set(wrt) <= set(self.variables):
            return points.new_zeros(len(points), self.size)
        columns = [f.basis(points[:, f.variable], list(wrt).count(f.variable)) for f in self.factors]
        return outer(columns) if columns else points.new_ones(len(points), 1)


def outer(columns: Sequence[Tensor]) -> Tensor:
    """The row-wise Kronecker product of matrices with equally many rows."""
    product = columns[0]
    for factor in columns[1:]:
        product = (product[:, :, None] * factor[:, None, :]).flatten(1)
    return product
