"""Cubic B-splines: the curves and surfaces of an expression.

A kernel gives a spline's weights their prior, and the fitted function needs only the knots and the weights.
So a model is saved and simulated without the kernel that made it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import factorial, perm, prod
from typing import Any

import numpy as np
import torch
from scipy.interpolate import BSpline
from torch import Tensor

SPLINE_DEGREE = 3


@dataclass(frozen=True)
class Knots:
    """The cubic B-splines on increasing `places` of one axis, continued as straight lines outside."""

    places: tuple[float, ...]

    @property
    def size(self) -> int:
        """The number of B-splines."""
        return len(self.places) + SPLINE_DEGREE - 1

    @cached_property
    def origins(self) -> np.ndarray:
        """Where each polynomial piece is expanded. Piece i holds the x with i knots at or below them."""
        return np.array([self.places[0], *self.places])

    @cached_property
    def first(self) -> np.ndarray:
        """For each piece, the first of the four B-splines that are not zero on it."""
        return np.clip(np.arange(len(self.places) + 1) - 1, 0, len(self.places) - 2)

    def pieces(self, derivative: int = 0) -> np.ndarray:
        """(pieces, 4, 4): on piece i, B-spline `first[i] + b` is Σₖ pieces[i, k, b] (x − origins[i])ᵏ."""
        return _pieces(self, derivative)

    def local(self, x: Tensor, derivative: int = 0) -> tuple[Tensor, Tensor]:
        """For x (T,), the numbers (T, 4) and the values (T, 4) of the B-splines that are not zero there."""
        origins = x.new_tensor(self.origins)
        piece = torch.searchsorted(origins[1:], x.detach().contiguous(), right=True)
        offset = (x - origins.index_select(0, piece))[:, None]
        powers = x.new_tensor(self.pieces(derivative)).transpose(0, 1)
        degree = max(SPLINE_DEGREE - derivative, 0)
        values = powers[degree].index_select(0, piece)
        for k in range(degree - 1, -1, -1):
            values = torch.addcmul(powers[k].index_select(0, piece), values, offset)
        first = torch.as_tensor(self.first, device=x.device).index_select(0, piece)
        return first[:, None] + torch.arange(SPLINE_DEGREE + 1, device=x.device), values


@lru_cache(maxsize=1024)
def _pieces(knots: Knots, derivative: int) -> np.ndarray:
    if derivative:
        plain = _pieces(knots, 0)
        found = np.zeros_like(plain)
        for k in range(derivative, SPLINE_DEGREE + 1):
            found[:, k - derivative] = perm(k, derivative) * plain[:, k]
        return found
    splines = BSpline(np.pad(knots.places, SPLINE_DEGREE, mode="edge"), np.eye(knots.size), SPLINE_DEGREE)
    taylor = np.stack([splines(knots.origins, k) / factorial(k) for k in range(SPLINE_DEGREE + 1)], axis=1)
    taylor[[0, -1], 2:] = 0.0  # The first and the last piece are the straight lines.
    return np.take_along_axis(taylor, knots.first[:, None, None] + np.arange(SPLINE_DEGREE + 1), axis=2)


@dataclass(frozen=True)
class TensorSpline:
    """A weighted sum of products of B-splines, one from each of the `axes`: a curve or a surface.

    Its weights are the parameters from the position `first` on, with the last axis varying fastest.
    `derivatives` says how often it is differentiated along each axis.
    """

    axes: tuple[Knots, ...]
    first: int
    derivatives: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "derivatives", self.derivatives or (0,) * len(self.axes))

    @property
    def size(self) -> int:
        return prod(axis.size for axis in self.axes)

    @property
    def weights(self) -> slice:
        """Where its weights are among the parameters."""
        return slice(self.first, self.first + self.size)

    def differentiated(self, axis: int) -> "TensorSpline":
        return replace(self, derivatives=tuple(n + (i == axis) for i, n in enumerate(self.derivatives)))

    def polynomials(self, parameters: np.ndarray) -> np.ndarray:
        """(pieces, 4): on piece i, a curve is Σₖ polynomials[i, k] (x − origins[i])ᵏ."""
        (knots,) = self.axes
        weights = parameters[self.first + knots.first[:, None] + np.arange(SPLINE_DEGREE + 1)]
        return np.einsum("pkb,pb->pk", knots.pieces(self.derivatives[0]), weights)

    def local(self, arguments: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """For arguments (T,): the positions (T, 4ⁿ) of the weights that count there, and their factors."""
        places, factors = self.axes[0].local(arguments[0], self.derivatives[0])
        for axis, x, derivative in zip(self.axes[1:], arguments[1:], self.derivatives[1:], strict=True):
            numbers, values = axis.local(x, derivative)
            places = (places[:, :, None] * axis.size + numbers[:, None, :]).flatten(1)
            factors = (factors[:, :, None] * values[:, None, :]).flatten(1)
        return self.first + places, factors

    def evaluate(self, arguments: Sequence[Any], parameters: Any) -> Tensor:
        """The value at arrays or tensors that broadcast."""
        tensors = torch.broadcast_tensors(*map(_tensor, arguments))
        places, factors = self.local([x.reshape(-1) for x in tensors])
        return (_tensor(parameters)[places] * factors).sum(1).reshape(tensors[0].shape)


def _tensor(values: Any) -> Tensor:
    return values if isinstance(values, Tensor) else torch.from_numpy(np.array(values, float))
