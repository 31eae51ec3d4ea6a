"""Cubic splines of one variable, as regressors for the search."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from torch import Tensor

from torchlpv.expressions.splines import Knots


@dataclass(frozen=True)
class Spline:
    """The cubic B-splines on increasing `knots` of one variable, continued as straight lines outside."""

    variable: int
    knots: tuple[float, ...]

    @cached_property
    def axis(self) -> Knots:
        return Knots(self.knots)

    @property
    def size(self) -> int:
        return self.axis.size

    @property
    def pieces(self) -> np.ndarray:
        """See `Knots`, also for `origins` and `first`."""
        return self.axis.pieces()

    @property
    def origins(self) -> np.ndarray:
        return self.axis.origins

    @property
    def first(self) -> np.ndarray:
        return self.axis.first

    def basis(self, x: Tensor, derivative: int = 0) -> Tensor:
        """(T,) → (T, size). Differentiable in x."""
        return x.new_zeros(len(x), self.size).scatter_(1, *self.axis.local(x, derivative))
