"""The parameters, losses and supports that a learning run returns."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from torchlpv.errors import SettingError
from torchlpv.estimators.base import KernelEstimator
from torchlpv.estimators.selectors import Selector
from torchlpv.files import write_text
from torchlpv.kernels import Kernel, SquaredExponential

# Format 2 adds a kernel's own parameters. A file without any is still written as format 1.
SETTINGS_FORMAT = 2
# A longer parameter, such as a network's weights, is shown and logged by its norm alone.
MOST_SHOWN = 16
# A run has not converged if this many last steps gained more nats than this, which is strong evidence.
LAST_STEPS, STILL_FALLING = 5, 3.0


class StandardLengthscales(dict[str, float]):
    """Lengthscales in standard deviations, marked for an estimator whose own are in the data's units."""


@dataclass(frozen=True, eq=False)
class State:
    """The parameters at one step, with the loss and the `support` that they gave."""

    step: int
    loss: float  # nats
    lengthscales: Mapping[str, float]  # in standard deviations
    amplitude: float
    ridge: float
    penalties: Mapping[str, float]  # by selector: "order", "scheduling", both or none
    support: Mapping[str, bool]  # by coefficient ("dy") or Hessian entry ("y,dy"): whether it is kept
    coefficients: np.ndarray = field(repr=False)  # (points, variables), in the user's units
    kernel: Mapping[str, Any] = field(default_factory=dict)  # its own parameters, as numbers or lists

    def kernel_numbers(self) -> dict[str, float]:
        """The kernel's own parameters as single numbers: `name`, `name/0`, `name/1` or `name/norm`."""
        numbers = {}
        for name, value in self.kernel.items():
            entries = np.ravel(value)
            if np.ndim(value) == 0:
                numbers[name] = float(value)
            elif len(entries) <= MOST_SHOWN:
                numbers |= {f"{name}/{index}": float(x) for index, x in enumerate(entries)}
            else:
                numbers[f"{name}/norm"] = float(np.linalg.norm(entries))
        return numbers

    def to_dict(self) -> dict[str, Any]:
        return {
            "step": self.step,
            "loss": self.loss,
            "lengthscales": dict(self.lengthscales),
            "amplitude": self.amplitude,
            "ridge": self.ridge,
            "penalties": dict(self.penalties),
            "support": [name for name, kept in self.support.items() if kept],
            **({"kernel": dict(self.kernel)} if self.kernel else {}),
        }


@dataclass(frozen=True, eq=False)
class Learned:
    """The `first` step and the `best` one, whose parameters `estimator` holds.

    The variables in the best step's support are those that the evidence chooses on the order selector's path.
    `kernel` is a copy of the kernel that was given, with its own parameters as they were at the best step.
    """

    first: State
    best: State
    losses: tuple[float, ...] = field(repr=False)  # at every step
    estimator: KernelEstimator = field(repr=False)  # for a standardised equation
    names: tuple[str, ...] = field(repr=False)  # of the variables
    points: np.ndarray = field(repr=False)  # (points, variables) along the trajectory, in the user's units
    scales: np.ndarray = field(repr=False)  # (variables,): their standard deviations
    _deciding: float | None = field(default=None, repr=False)  # the penalty on that path, in nats
    kernel: Kernel = field(default_factory=SquaredExponential, repr=False)

    @property
    def settings(self) -> dict[str, Any]:
        """Arguments for a later detection: `detect(data, kernel=learned.kernel, **learned.settings)`."""
        settings: dict[str, Any] = {"lengthscales": StandardLengthscales(self.best.lengthscales)}
        if isinstance(self.estimator, Selector) and self.estimator.reweightings:
            # A detection's penalties are reweighted too, and stand beside half the squared cost.
            settings |= {f"{name}_penalties": [value / 2] for name, value in self.best.penalties.items()}
            if self._deciding and "order_penalties" in settings:
                settings["order_penalties"] = sorted({*settings["order_penalties"], self._deciding})
        return settings

    def errors(self, truth: np.ndarray) -> tuple[float, float]:
        """The relative RMS error of the coefficients at the first and the best step.

        `truth` holds the true ones at `points`. Each counts in proportion to its variable's spread.
        """
        if np.shape(truth) != self.points.shape:
            raise SettingError(
                f"truth has the shape {np.shape(truth)}. Give {self.points.shape}, as `points`."
            )
        first, best = (
            np.linalg.norm((x.coefficients - truth) * self.scales) for x in (self.first, self.best)
        )
        size = np.linalg.norm(truth * self.scales)
        return float(first / size), float(best / size)

    def to_dict(self) -> dict[str, Any]:
        kernel = {"type": type(self.kernel).__name__, "parameters": dict(self.best.kernel)}
        return {
            "format": SETTINGS_FORMAT if self.best.kernel else 1,
            "settings": self.settings,
            **({"kernel": kernel} if self.best.kernel else {}),
            "first": self.first.to_dict(),
            "best": self.best.to_dict(),
        }

    def save(self, path: str | PathLike[str]) -> None:
        """Write the JSON file that the command takes as `settings=`."""
        write_text(path, json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n")

    def __str__(self) -> str:
        def column(state: State) -> dict[str, float]:
            lengthscales = {f"lengthscale of {name}": value for name, value in state.lengthscales.items()}
            penalties = {f"{name} penalty": value for name, value in state.penalties.items()}
            own = {f"kernel's {name}": value for name, value in state.kernel_numbers().items()}
            return {**lengthscales, "amplitude": state.amplitude, **own, "ridge": state.ridge, **penalties}

        first, best = column(self.first), column(self.best)
        width = max(map(len, first)) + 4
        return "\n".join(
            [
                f"{'':<{width}}{'start':>12}{f'step {self.best.step}':>12}",
                f"{'loss (nats)':<{width}}{self.first.loss:>12.1f}{self.best.loss:>12.1f}",
                *(f"{name:<{width}}{first[name]:>12.4g}{best[name]:>12.4g}" for name in first),
                f"support: {'  '.join(self.best.to_dict()['support']) or 'none'}",
                *self._advice(),
            ]
        )

    def _advice(self) -> list[str]:
        """A line for a run that ended while its loss was still falling."""
        earlier = self.losses[:-LAST_STEPS] or self.losses[:1]
        gain = min(earlier) - min(self.losses)
        if gain <= STILL_FALLING:
            return []
        return [
            f"The loss still fell by {gain:.1f} nats in the last steps. Take more steps to reach its end."
        ]
