"""Regression with noise in the regressors too, by Gauss–Helmert rounds.

Measurement noise reaches the equation's error through the LPV coefficients, so the error's covariance W
depends on f. Each round estimates the noise under the latest f, linearises the equation about the signals
less that noise, rebuilds W, and fits f again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb, pi
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.equations import Equation
from torchlpv.equations.equation import evenly_spaced
from torchlpv.inference.gaussian import half_log_det, identity, whiten_all
from torchlpv.inference.noise_learning import learn_noise
from torchlpv.inference.noise_model import Errors, NoiseModel

# The noise's dozen parameters are well determined by this many segments.
LEARNING_SEGMENTS = 6
# Rounds have settled when the coefficients move by less than this share, and no noise power by a factor e.
SETTLED = 0.02


@runtime_checkable
class Prior(Protocol):
    """A Gaussian prior on f."""

    def prior_rows(self, equation: Equation, signals: Tensor) -> Tensor:
        """(R, n): f's rows are these times standard normal weights. `signals` replace the equation's own."""


@runtime_checkable
class Regression(Prior, Protocol):
    """A fitted f, with the prior that it was fitted under."""

    def rows(self, equation: Equation, signals: Tensor) -> Tensor:
        """(R,): f's side of the equation, with `signals` in place of the equation's own."""

    def gradient(self, points: Tensor) -> Tensor:
        """(T, variables): the LPV coefficients."""


Fitted = TypeVar("Fitted", bound=Regression)


@dataclass(frozen=True, eq=False)
class Weighting:
    """One linearisation of an equation: the signals less their likeliest noise, and W about them."""

    equation: Equation
    noise: NoiseModel
    parameters: Float[Tensor, " parameters"]  # of the noise model
    estimate: Float[Tensor, "points variables"]  # of the noise in the signals
    coefficients: Float[Tensor, "points variables"]
    errors: Sequence[Errors]  # by segment
    factors: Sequence[Tensor]  # the Cholesky factor of each segment's W
    coloured: bool = False  # whether the noise's spectrum is free, or only its level

    @cached_property
    def signals(self) -> Float[Tensor, "points variables"]:
        return self.equation.signals - self.estimate

    @property
    def points(self) -> Float[Tensor, "points variables"]:
        """Where f is evaluated."""
        return self.signals if self.equation.directions is None else self.equation.trajectory

    @cached_property
    def linearised(self) -> Equation:
        """The equation about the cleaned signals. Its error is the same as before, with the covariance W."""
        target = self.equation.target - (self.coefficients * self.estimate).sum(1)
        return replace(self.equation.with_signals(self.signals), target=target)

    @cached_property
    def target(self) -> Float[Tensor, " rows"]:
        """Equal to the rows of f at the cleaned signals, plus an error with the covariance W."""
        return self.equation.rows(self.linearised.target)

    @property
    def volume(self) -> float:
        """½ log det W."""
        return half_log_det(self.factors)

    def residual(self, function: Regression) -> Float[Tensor, " rows"]:
        """What `function` leaves of the target, whitened."""
        return whiten_all(self.factors, self.target - function.rows(self.equation, self.signals))

    def advanced(self, function: Regression, steps: int = 2) -> "Weighting":
        """One round: estimate the noise under this f, linearise there, and take `steps` in learning it."""
        residuals = self.residual(function).split([len(factor) for factor in self.factors])
        noises = [
            each.measurement_noise(self.parameters, _unwhiten(factor, residual))
            for each, factor, residual in zip(self.errors, self.factors, residuals, strict=True)
        ]
        moved = replace(self, estimate=torch.cat(noises)[:, 1:])
        return moved.about(function.gradient(moved.points))._learned(function, steps)

    def with_free_spectrum(self) -> "Weighting":
        """The same weighting, whose later rounds learn the noise's spectrum and not only its level."""
        return replace(self, coloured=True)

    def carried_to(self, equation: Equation, function: Regression) -> "Weighting":
        """The same noise and f on other data, which is scaled alike."""
        offsets = sensor_offsets(equation)
        bare = replace(self, equation=equation, estimate=offsets, coefficients=torch.zeros_like(offsets))
        return bare.about(function.gradient(bare.points))._learned(function, 0)

    def about(self, coefficients: Float[Tensor, "points variables"]) -> "Weighting":
        """The errors under other coefficients. W is left unfactorised."""
        parts = zip(self.equation.segments, self.equation.split(coefficients), strict=True)
        errors = [self.noise.errors(self.equation, segment, local) for segment, local in parts]
        return replace(self, coefficients=coefficients, errors=errors, factors=())

    def _learned(self, prior: Prior, steps: int) -> "Weighting":
        parameters, known = self.parameters, {}
        if steps and self.noise.given is None:
            picks = evenly_spaced(len(self.errors), LEARNING_SEGMENTS)
            signals, targets = self.equation.split(self.signals), self.equation.split_rows(self.target)
            parameters, factors = learn_noise(
                self.noise,
                [self.errors[i] for i in picks],
                torch.cat([targets[i] for i in picks]),
                prior.prior_rows(self.equation.part(picks), torch.cat([signals[i] for i in picks])),
                parameters,
                identity(len(parameters), parameters) if self.coloured else self.noise.level[:, None],
                steps,
            )
            known = dict(zip(picks, factors, strict=True))
        factors = [known[i] if i in known else each.factor(parameters) for i, each in enumerate(self.errors)]
        return replace(self, parameters=parameters, factors=factors)


def first_weighting(
    equation: Equation, noise: NoiseModel, prior: Prior, denominator: np.ndarray | None = None
) -> Weighting:
    """White output noise through a linear plant with that `denominator`, from its constant up, less the 1.

    By default the plant's poles all lie at the output's typical frequency.
    """
    own, order = equation.variables.own, equation.variables.na + 1
    if denominator is None:
        pole = _typical_frequency(equation)
        denominator = np.array([comb(order, n) * pole ** (order - n) for n in range(order)])
    coefficients = torch.zeros_like(equation.trajectory)
    coefficients[:, own] = -coefficients.new_tensor(denominator) * equation.scale[own] / equation.target_scale
    offsets, process = sensor_offsets(equation), noise.source == "process"
    bare = Weighting(equation, noise, noise.first_parameters(), offsets, coefficients, (), (), process)
    return bare.about(coefficients)._learned(prior, 4)


def converge(
    weighting: Weighting,
    function: Fitted,
    refit: Callable[[Weighting, Fitted], Fitted],
    rounds: int,
    steps: int = 2,
    tolerance: float = SETTLED,
) -> tuple[Weighting, Fitted]:
    """At most `rounds` rounds, until the coefficients move by less than the share `tolerance`.

    `refit(weighting, last)` fits f anew, and each round takes `steps` in learning the noise.
    """
    for _ in range(rounds):
        earlier, weighting = weighting, weighting.advanced(function, steps)
        function = refit(weighting, function)
        moved = (weighting.coefficients - earlier.coefficients).norm()
        quiet = (weighting.parameters - earlier.parameters).abs().max() < 1
        if quiet and moved <= tolerance * weighting.coefficients.norm():
            break
    return weighting, function


def sensor_offsets(equation: Equation) -> Float[Tensor, "points variables"]:
    """A first estimate of the noise: a small signal that lies wholly off zero has a sensor's offset."""
    estimate = torch.zeros_like(equation.signals)
    if equation.directions is not None:
        for own, part in zip(equation.split(estimate), equation.split(equation.directions), strict=True):
            zeroth = part.new_tensor([order == 0 for _, order in equation.variables.layout])
            own += part.mean(0) * zeroth * (part.mean(0).abs() > part.std(0))
    return estimate


def _unwhiten(factor: Tensor, residual: Tensor) -> Tensor:
    return torch.linalg.solve_triangular(factor.T, residual[:, None], upper=True)[:, 0]


def _typical_frequency(equation: Equation) -> float:
    """In rad/s: four fifths of the output's power lie below this."""
    length = max(segment.length for segment in equation.segments)
    parts = equation.split(equation.signals[:, equation.variables.own.start])
    power = torch.stack([torch.fft.rfft(x - x.mean(), length) for x in parts]).abs().square().sum(0).cumsum(0)
    below = int(torch.searchsorted(power, 0.8 * power[-1]))
    return 2 * pi * max(below, 2) * equation.fs / (length * equation.segments[0].step)
