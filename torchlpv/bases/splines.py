"""Cubic splines of one variable.

A kernel gives a spline's weights their prior, and the fitted f needs only the knots and the weights.
So a model is saved and simulated without the kernel that made it.
"""

from dataclasses import dataclass
from functools import cached_property
from math import factorial, perm

import numpy as np
import torch
from scipy.interpolate import BSpline
from torch import Tensor

SPLINE_DEGREE = 3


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
        offset, pieces = (
            (x - origins.index_select(0, piece))[:, None],
            x.new_tensor(self.pieces).transpose(0, 1),
        )
        local = perm(SPLINE_DEGREE, derivative) * pieces[SPLINE_DEGREE].index_select(0, piece)
        for k in range(SPLINE_DEGREE - 1, derivative - 1, -1):
            local = torch.addcmul((perm(k, derivative) * pieces[k]).index_select(0, piece), local, offset)
        live = torch.as_tensor(self.first, device=x.device).index_select(0, piece)[:, None]
        live = live + torch.arange(SPLINE_DEGREE + 1, device=x.device)
        return x.new_zeros(len(x), self.size).scatter_(1, live, local)
