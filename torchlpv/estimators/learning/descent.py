"""Gradient descent on the logarithms of positive parameters."""

import math
from collections.abc import Iterable

import torch
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector

from torchlpv.errors import SolverError

# In standard deviations. Beyond these a variable is all detail or has none, and only rounding changes.
LENGTHSCALES = (1e-2, 1e4)
# The same for amplitudes, the ridge, penalties and noise powers, in a standardised equation.
OTHERS = (1e-6, 1e6)
# No step changes a parameter by more than e to this power, nor stalls below the shortest.
LONGEST_STEP = 0.5
SHORTEST_STEP = 1e-3


class Parameters:
    """A module's learnable parameters, as one vector."""

    def __init__(self, parameters: Iterable[tuple[str, nn.Parameter]]) -> None:
        self.parameters = {name: part for name, part in parameters if part.requires_grad}

    @property
    def position(self) -> Tensor:
        """All the parameters as one vector."""
        return parameters_to_vector(self.parameters.values()).detach()

    @torch.no_grad()
    def move_to(self, position: Tensor) -> None:
        for part, values in zip(self.parameters.values(), self._split(position), strict=True):
            part.copy_(values)

    @torch.no_grad()
    def clamp(self) -> None:
        """Bring each parameter within its limits."""
        for name, part in self.parameters.items():
            part.clamp_(*map(math.log, LENGTHSCALES if name.endswith("lengthscales") else OTHERS))

    def gradient(self, loss: Tensor) -> Tensor:
        """The gradient of `loss` with respect to `position`."""
        parts = torch.autograd.grad(loss, list(self.parameters.values()), materialize_grads=True)
        gradient = torch.cat([part.flatten() for part in parts])
        if not (loss.isfinite() and gradient.isfinite().all()):
            raise SolverError(
                "The loss or its gradient is not finite. Start from lengthscales and an amplitude nearer 1."
            )
        return gradient

    def norms(self, gradient: Tensor) -> dict[str, float]:
        """The length of each parameter's part of `gradient`."""
        return {n: part.norm().item() for n, part in zip(self.parameters, self._split(gradient), strict=True)}

    def _split(self, vector: Tensor) -> list[Tensor]:
        parts = self.parameters.values()
        pieces = vector.split([part.numel() for part in parts])
        return [piece.reshape(part.shape).to(part) for piece, part in zip(pieces, parts, strict=True)]


class Descent(Parameters):
    """Rprop, which reads only each gradient's sign, within limits.

    A poor start's gradient is 10⁵ times a good one's and jumps where the support changes. That stalls Adam
    and breaks line searches.
    """

    def __init__(self, parameters: Iterable[tuple[str, nn.Parameter]], rate: float) -> None:
        super().__init__(parameters)
        steps = (min(SHORTEST_STEP, rate), LONGEST_STEP)
        self.optimiser = torch.optim.Rprop(self.parameters.values(), rate, step_sizes=steps)

    @torch.no_grad()
    def step(self, gradient: Tensor) -> None:
        for part, values in zip(self.parameters.values(), self._split(gradient), strict=True):
            part.grad = values.clone()
        self.optimiser.step()
        self.optimiser.zero_grad()
        self.clamp()
