"""Estimated LPV coefficients, as functions."""

from dataclasses import dataclass

import torch
from jaxtyping import Float
from numpy.typing import ArrayLike
from torch import Tensor

from torchlpv.errors import SettingError
from torchlpv.estimators.representer_basis import RepresenterBasis, transposed
from torchlpv.kernels import Functionals

# Points are evaluated this many at a time, which bounds the memory.
BATCH = 256


@dataclass(frozen=True, eq=False)
class Fit:
    """The coefficients c, in the units of the equation that they were fitted to.

    `points` are (n, variables), or (n, 1) instants for a kernel over time. They default to the data's.
    """

    span: RepresenterBasis  # the functions that c is a sum of
    expansion: Float[Tensor, " functions"]  # the weight of each
    weights: Float[Tensor, " rank"]  # w, in orthonormal functions: its length is the kernel norm of c
    constants: Float[Tensor, " variables"]  # the coefficients that were fitted as plain numbers, else 0
    residual: Float[Tensor, " rows"]  # the equation's error e, not whitened

    def coefficients(self, points: ArrayLike | Tensor | None = None) -> Float[Tensor, "n variables"]:
        """∂f/∂p, which is 0 for a variable that was left out."""
        return self._gradients(points) + self.constants

    def jacobian(self, points: ArrayLike | Tensor | None = None) -> Float[Tensor, "n variables variables"]:
        """∂c_j/∂p_l, the paper's sensitivity matrix S."""
        if self.span.kernel.over_time:
            raise SettingError("Coefficients over time have no Jacobian in p. Use a kernel over p.")
        axes = torch.eye(len(self.constants)).to(self.constants)
        return torch.stack([self._gradients(points, axis) for axis in axes], -1)

    def apply(self, functionals: Functionals) -> Float[Tensor, " functionals"]:
        """Any `functionals` of the kernel's part of the fit, which leaves out the constants."""
        return self.span.combination(self.expansion)(functionals)

    def _gradients(self, points: ArrayLike | Tensor | None, along: Tensor | None = None) -> Tensor:
        """(n, variables): the kernel's part of c, or its derivative `along` one direction."""
        own = self.span.points
        points = own if points is None else torch.as_tensor(points, dtype=own.dtype, device=own.device)
        if points.ndim != 2 or points.shape[1] != own.shape[1]:
            raise SettingError(f"points has the shape {tuple(points.shape)}. Give (n, {own.shape[1]}).")
        zeros = points.new_zeros(len(points), len(self.constants))
        if not self.span.kept or not len(points):
            return zeros
        apply = self.span.combination(self.expansion)

        def gradients(batch: Tensor, like: Tensor) -> Tensor:
            # c · q is linear in q, so one backward pass gives every coefficient.
            further = () if along is None else (along.expand_as(like),)
            return transposed(lambda q: apply(Functionals(batch, (q, *further))), like)

        return torch.cat(list(map(gradients, points.split(BATCH), zeros.split(BATCH))))
