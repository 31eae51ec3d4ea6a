"""Gradient descent on the logarithms of positive parameters."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector

from torchlpv.errors import SolverError, TorchLPVWarning
from torchlpv.estimators.learning.losses import Score

# In standard deviations. Beyond these a variable is all detail or has none, and only rounding changes.
LENGTHSCALES = (1e-2, 1e4)
# The same for amplitudes, the ridge, penalties and noise powers, in a standardised equation.
OTHERS = (1e-6, 1e6)
# No step changes a parameter by more than e to this power, nor stalls below the shortest.
LONGEST_STEP = 0.5
SHORTEST_STEP = 1e-3
# A step that fails is halved at most this often, which brings the longest step down to the shortest.
MOST_HALVINGS = 9
# What the names of a kernel's own parameters start with.
OWN = "kernel/"


class Parameters:
    """A module's learnable parameters, as one vector."""

    def __init__(
        self, parameters: Iterable[tuple[str, nn.Parameter]], own: Mapping[str, nn.Parameter] | None = None
    ) -> None:
        """Those that are a kernel's `own` come last, and have no limits, since they may be no logarithms."""
        own = own or {}
        self._limited = {
            name: part
            for name, part in parameters
            if part.requires_grad and not any(part is other for other in own.values())
        }
        self.parameters = self._limited | {OWN + name: part for name, part in own.items()}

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
        for name, part in self._limited.items():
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


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The score and its gradient where a step ended, after the step was halved `halvings` times."""

    score: Score
    gradient: Tensor
    halvings: int


class Descent(Parameters):
    """Rprop, which reads only each gradient's sign, within limits.

    A poor start's gradient is 10⁵ times a good one's and jumps where the support changes. That stalls Adam
    and breaks line searches.
    """

    def __init__(
        self,
        parameters: Iterable[tuple[str, nn.Parameter]],
        rate: float,
        own: Mapping[str, nn.Parameter] | None = None,
    ) -> None:
        super().__init__(parameters, own)
        steps = (min(SHORTEST_STEP, rate), LONGEST_STEP)
        self.optimiser = torch.optim.Rprop(self.parameters.values(), rate, step_sizes=steps)
        self._before: Tensor | None = None  # the position before the last step

    def evaluate(self, scored: Callable[[], Score], step: int) -> Evaluation | None:
        """Score the present position, which is the run's `step`, and differentiate the loss.

        If that fails, the last step is taken back and tried at half its length, with a warning. If no length
        succeeds, the result is None and the descent must end. Only a failure at step 0 is an error.
        """
        failures: list[SolverError] = []
        while True:
            try:
                score = scored()
                evaluation = Evaluation(score, self.gradient(score.loss), len(failures))
                break
            except SolverError as error:
                if step == 0:
                    raise SolverError(f"Learning failed at step 0. {error}") from error
                failures.append(error)
            if self._before is None or len(failures) > MOST_HALVINGS:
                _warn(f"Learning stopped at step {step}, and keeps its best values so far. {failures[0]}")
                return None
            self.halve_step()
        if failures:
            share = f"1/{2 ** len(failures)}"
            _warn(f"Learning took step {step} back, and went on with {share} of it. {failures[0]}")
        return evaluation

    @torch.no_grad()
    def halve_step(self) -> None:
        """Go half of the way back to where the last step began, and halve the steps to come."""
        assert self._before is not None
        self.move_to((self._before + self.position) / 2)
        for state in self.optimiser.state.values():
            state["step_size"] /= 2

    @torch.no_grad()
    def step(self, gradient: Tensor) -> None:
        self._before = self.position
        for part, values in zip(self.parameters.values(), self._split(gradient), strict=True):
            part.grad = values.clone()
        self.optimiser.step()
        self.optimiser.zero_grad()
        self.clamp()


def _warn(message: str) -> None:
    warnings.warn(message, TorchLPVWarning, stacklevel=4)
