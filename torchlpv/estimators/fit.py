"""Estimated LPV coefficients, as functions."""

from dataclasses import dataclass
from itertools import product

import torch
from torch import Tensor

from torchlpv.errors import SettingError
from torchlpv.estimators.span import Span
from torchlpv.kernels import Functionals, partials

# Points are evaluated this many at a time, which bounds the memory.
BATCH = 256


@dataclass(frozen=True, eq=False)
class Fit:
    """The coefficients c, in the units of the equation that they were fitted to.

    `points` are (n, variables), or (n, 1) instants for a kernel over time. They default to the data's.
    """

    span: Span
    expansion: Tensor  # β, (rows + constraints,): the weight of each spanning function
    weights: Tensor  # w, (rank,): its length is the norm of c in the kernel's space
    constants: Tensor  # (variables,): the coefficients that were fitted as plain numbers, 0 for the others
    residual: Tensor  # (R,): the equation's error e, not whitened

    def coefficients(self, points: Tensor | None = None) -> Tensor:
        """(n, variables): ∂f/∂p, which is 0 for a variable that was left out."""
        return self._partials(points, 1) + self.constants

    def jacobian(self, points: Tensor | None = None) -> Tensor:
        """(n, variables, variables): ∂c_j/∂p_l, the paper's sensitivity matrix S."""
        if self.span.kernel.over_time:
            raise SettingError("Coefficients over time have no Jacobian in p. Use a kernel over p.")
        return self._partials(points, 2)

    def apply(self, functionals: Functionals) -> Tensor:
        """Any `functionals` of the kernel's part of the fit, which leaves out the constants."""
        return self.expansion @ self.span.against(functionals)

    def _partials(self, points: Tensor | None, order: int) -> Tensor:
        own = self.span.points
        points = own if points is None else torch.as_tensor(points, dtype=own.dtype, device=own.device)
        if points.ndim != 2 or points.shape[1] != own.shape[1]:
            raise SettingError(f"points has the shape {tuple(points.shape)}. Give (n, {own.shape[1]}).")
        size = len(self.constants)
        values = points.new_zeros(*[size] * order, len(points))
        if entries := list(product(self.span.kept, repeat=order)):
            batches = (self.apply(partials(batch, entries, size)) for batch in points.split(BATCH))
            values[tuple(torch.tensor(entries).T)] = torch.cat([b.view(len(entries), -1) for b in batches], 1)
        return values.movedim(-1, 0)
