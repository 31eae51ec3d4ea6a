"""Gauss–Helmert rounds: the equation, linearised about the signals with their likeliest noise removed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb, pi

import torch
from torch import Tensor

from torchlpv.detection.search.component_rows import component_rows, whiten_all
from torchlpv.detection.search.components import Component, Expansion, column_scales
from torchlpv.detection.search.evidence import Choice, Fit, Table, by_size
from torchlpv.equations import Equation
from torchlpv.inference.gaussian import identity
from torchlpv.inference.noise_learning import learn_noise
from torchlpv.inference.noise_model import Errors, NoiseModel

# The noise's dozen parameters are well determined by this many segments.
LEARNING_SEGMENTS = 6
# Rounds have settled when the coefficients move by less than this share.
SETTLED = 0.02


@dataclass(frozen=True, eq=False)
class Weighting:
    """`estimate` (T, variables) of the noise in the signals, the `coefficients` there, and W from both."""

    equation: Equation
    noise: NoiseModel
    parameters: Tensor
    estimate: Tensor
    coefficients: Tensor
    errors: Sequence[Errors]
    factors: Sequence[Tensor]
    coloured: bool = False  # whether the noise's spectrum is free yet

    @cached_property
    def signals(self) -> Tensor:
        return self.equation.signals - self.estimate

    @property
    def points(self) -> Tensor:
        """Where f is evaluated."""
        return self.signals if self.equation.directions is None else self.equation.trajectory

    @cached_property
    def target(self) -> Tensor:
        """(R,): equal to the rows of f at the cleaned signals, plus an error with the covariance W."""
        return self.equation.rows(self.equation.target - (self.coefficients * self.estimate).sum(1))

    @property
    def volume(self) -> float:
        """½ log det W."""
        return float(sum(factor.diagonal().log().sum() for factor in self.factors))

    def table(self, components: Sequence[Component]) -> Table:
        ordered = by_size(components)
        columns = component_rows(self.equation, self.signals, ordered, self.factors)
        return Table(
            ordered, columns, whiten_all(self.factors, self.target[:, None])[:, 0], self.noise.given is None
        )

    def fit(self, choice: Choice) -> Fit:
        return self.table(list(choice)).fit(choice)

    def residual(self, expansion: Expansion) -> Tensor:
        """(R,), whitened."""
        rows = component_rows(self.equation, self.signals, expansion.components, None) @ expansion.weights
        return whiten_all(self.factors, (self.target - rows)[:, None])[:, 0]

    def advanced(self, expansion: Expansion, steps: int = 2, coloured: bool = True) -> "Weighting":
        """One round: estimate the noise under this f, linearise there, and take `steps` in learning it."""
        residuals = self.residual(expansion).split([len(factor) for factor in self.factors])
        noises = [
            each.measurement_noise(self.parameters, _unwhiten(factor, residual))
            for each, factor, residual in zip(self.errors, self.factors, residuals, strict=True)
        ]
        moved = replace(self, estimate=torch.cat(noises)[:, 1:])
        return moved.about(expansion.gradient(moved.points))._learned(expansion.choice, steps, coloured)

    def moved_from(self, earlier: "Weighting") -> float:
        return float(
            (self.coefficients - earlier.coefficients).norm() / self.coefficients.norm().clamp_min(1e-12)
        )

    def carried_to(self, equation: Equation, expansion: Expansion) -> "Weighting":
        """The same noise and f on other data, which is scaled alike."""
        bare = replace(self, equation=equation, estimate=sensor_offsets(equation))
        return bare.about(expansion.gradient(bare.points))._learned({}, 0, self.coloured)

    def about(self, coefficients: Tensor) -> "Weighting":
        parts = zip(self.equation.segments, self.equation.split(coefficients), strict=True)
        errors = [self.noise.errors(self.equation, segment, local) for segment, local in parts]
        return replace(self, coefficients=coefficients, errors=errors, factors=())

    def _learned(self, choice: Choice, steps: int, coloured: bool) -> "Weighting":
        parameters, known = self.parameters, {}
        if steps and self.noise.given is None:
            picks = spread(len(self.errors), LEARNING_SEGMENTS)
            part, errors = self.equation.part(picks), [self.errors[i] for i in picks]
            signals = torch.cat([self.equation.split(self.signals)[i] for i in picks])
            target = torch.cat(
                [self.target.split([s.size for s in self.equation.segments])[i] for i in picks]
            )
            columns = component_rows(part, signals, list(choice), None) * column_scales(choice, target)
            freedom = identity(len(parameters), parameters) if coloured else self.noise.level[:, None]
            parameters, factors = learn_noise(self.noise, errors, target, columns, parameters, freedom, steps)
            known = dict(zip(picks, factors, strict=True))
        factors = [known[i] if i in known else each.factor(parameters) for i, each in enumerate(self.errors)]
        return replace(self, parameters=parameters, factors=factors, coloured=coloured)


def first_weighting(equation: Equation, noise: NoiseModel, choice: Choice) -> Weighting:
    """White output noise through a generic plant, whose poles all lie at the output's typical frequency."""
    order, coefficients = equation.variables.na + 1, torch.zeros_like(equation.trajectory)
    pole = _typical_frequency(equation)
    for n in range(order):
        coefficients[:, n] = -comb(order, n) * pole ** (order - n) * equation.scale[n] / equation.target_scale
    bare = Weighting(
        equation, noise, noise.first_parameters(), sensor_offsets(equation), coefficients, (), ()
    )
    return bare.about(coefficients)._learned(choice, 4, noise.source == "process")


def converge(weighting: Weighting, fit: Fit, rounds: int, steps: int = 2) -> tuple[Weighting, Fit]:
    """Rounds under one choice of components, until the coefficients settle."""
    for _ in range(rounds):
        earlier, weighting = weighting, weighting.advanced(fit.expansion, steps)
        fit = weighting.fit(fit.choice)
        if (
            weighting.moved_from(earlier) < SETTLED
            and (weighting.parameters - earlier.parameters).abs().max() < 1
        ):
            break
    return weighting, fit


def spread(count: int, most: int) -> list[int]:
    """At most `most` positions below `count`, evenly spaced."""
    return list(range(count)) if count <= most else [int((i + 0.5) * count / most) for i in range(most)]


def _unwhiten(factor: Tensor, residual: Tensor) -> Tensor:
    return torch.linalg.solve_triangular(factor.T, residual[:, None], upper=True)[:, 0]


def sensor_offsets(equation: Equation) -> Tensor:
    """A first estimate of the noise: a small signal that lies wholly off zero has a sensor's offset."""
    estimate = torch.zeros_like(equation.signals)
    if equation.directions is not None:
        for own, part in zip(equation.split(estimate), equation.split(equation.directions), strict=True):
            zeroth = part.new_tensor([order == 0 for _, order in equation.variables.layout])
            own += part.mean(0) * zeroth * (part.mean(0).abs() > part.std(0))
    return estimate


def _typical_frequency(equation: Equation) -> float:
    """In rad/s: the output's power lies mostly below this."""
    length = min(segment.length for segment in equation.segments)
    parts = torch.stack([part[:length] for part in equation.split(equation.signals[:, 0])])
    power = torch.fft.rfft(parts - parts.mean(1, keepdim=True)).abs().square().sum(0).cumsum(0)
    below = int(torch.searchsorted(power, 0.8 * power[-1]))
    return 2 * pi * max(below, 2) * equation.fs / (length * equation.segments[0].step)
