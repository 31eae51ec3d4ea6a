"""The sources of an equation's error, and their spectra as functions of a few parameters."""

from dataclasses import dataclass
from math import log
from typing import Literal, NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.equations import Equation, NoiseSpectrum
from torchlpv.equations.covariance import NOISE_REACH, Sinusoids
from torchlpv.equations.resampling import STOPBAND
from torchlpv.equations.segment import Segment
from torchlpv.inference.gaussian import factorise, identity

# Log power is piecewise linear in log(bin + LOWEST_BINS). Closer knots at the lowest bins make false blocks.
KNOTS, LOWEST_BINS = 12, 6
# Prior deviations of the knots' first and second differences.
SLOPE, CURVATURE = 2.0, 1.5
# White noise is about the floor of a signal's spectrum, or less if that floor really drives the system.
WHITE_SPREAD, WHITE_CEILING = 1.5, 0.5
# No equation is trusted beyond this share of its left side: splines and filters are no more exact.
FLOOR = 3e-4
# The coloured source's log power stays within these, far beyond any data's, so that W can be factorised.
POWERS = (-45.0, 12.0)
# The first guess of the coloured noise, as a share of the variance of what it is added to.
FIRST_LEVEL = 1e-2


class _Source(NamedTuple):
    """Independent amplitudes, each with the variance `learned` · exp(`design` · parameters) + `fixed`."""

    design: np.ndarray
    learned: np.ndarray
    fixed: np.ndarray


@dataclass(frozen=True, eq=False)
class Errors:
    """One segment's error: `response` (rows, J) times independent amplitudes, and a white `floor`."""

    sinusoids: Sinusoids
    transfers: tuple[Tensor, ...]  # of the measurement sources, whose columns come first; the output leads
    response: Tensor
    floor: float
    design: Tensor
    learned: Tensor
    fixed: Tensor

    def learned_powers(self, parameters: Tensor) -> Tensor:
        return (self.design @ parameters).exp() * self.learned

    def powers(self, parameters: Tensor) -> Tensor:
        return self.learned_powers(parameters) + self.fixed

    def factor(self, parameters: Float[Tensor, " parameters"]) -> Float[Tensor, "rows rows"]:
        """The Cholesky factor of W."""
        covariance = (self.response * self.powers(parameters)) @ self.response.T
        covariance.diagonal().add_(self.floor)
        return factorise(covariance)

    def measurement_noise(
        self, parameters: Float[Tensor, " parameters"], dual: Float[Tensor, " rows"]
    ) -> Float[Tensor, "points signals"]:
        """The likeliest noise in the target and the variables, given `dual` = W⁻¹ · residual."""
        amplitudes = self.powers(parameters) * (dual @ self.response)
        sizes = [2 * transfer.shape[1] for transfer in self.transfers]
        parts = zip(amplitudes[: sum(sizes)].split(sizes), self.transfers, strict=True)
        return torch.stack([self.sinusoids.realise(part, transfer) for part, transfer in parts]).sum(0)


class NoiseModel:
    """White noise on each signal, and one coloured source: on the "output", or in the "process" itself.

    The parameters are the coloured source's knots, then a level for each signal, all as log powers. A pair's
    two records may also differ by offsets. With `given` noise, nothing is learned.
    Both coloured sources at once are too alike to learn, and confusing them biases f.
    """

    def __init__(
        self, equation: Equation, given: NoiseSpectrum | None, source: Literal["output", "process"] = "output"
    ) -> None:
        self.given, self.source, self._signals = given, source, len(equation.variables.signals)
        self._output = equation.variables.output
        self._bin = equation.fs / max(segment.samples for segment in equation.segments)
        self._top = equation.band
        zeroth = list(equation.variables.levels)
        signals = equation.signals[:, zeroth] * equation.scale[zeroth]
        self._variances = signals.var(0).tolist()
        self._offsets = (signals.square().mean(0) * (equation.directions is not None)).tolist()
        self._floors = equation.floors
        self._target_variance = float(equation.target.var())
        self._like = equation.target.new_zeros(KNOTS + self._signals)
        self._layouts: dict[tuple[Segment, bool], tuple] = {}

    @property
    def level(self) -> Float[Tensor, " parameters"]:
        """The direction in which the coloured source grows and keeps its shape."""
        return self._like.new_tensor(np.arange(len(self._like)) < KNOTS)

    def first_parameters(self) -> Float[Tensor, " parameters"]:
        return log(FIRST_LEVEL) * self.level

    def prior(self) -> Float[Tensor, "parameters parameters"]:
        """The precision of the parameters' prior, whose mean is zero. The coloured source's level is free."""
        first, second = (np.diff(np.eye(KNOTS), n, axis=0) for n in (1, 2))
        smooth = self._like.new_tensor(first.T @ first / SLOPE**2 + second.T @ second / CURVATURE**2)
        return torch.block_diag(smooth, identity(self._signals, smooth) / WHITE_SPREAD**2)

    def bounded(self, parameters: Float[Tensor, " parameters"]) -> Float[Tensor, " parameters"]:
        return torch.cat([parameters[:KNOTS].clamp(*POWERS), parameters[KNOTS:].clamp(max=WHITE_CEILING)])

    def above_floor(self, parameters: Tensor) -> float:
        """The output's noise, taken as white, over the floor of the output's own spectrum."""
        variance = float(parameters[:KNOTS].mean().exp()) * self._variances[self._output]
        return variance / max(self._floors[self._output], 1e-300)

    def errors(
        self, equation: Equation, segment: Segment, coefficients: Float[Tensor, "points variables"]
    ) -> Errors:
        if (segment, equation.held) not in self._layouts:
            self._layouts[segment, equation.held] = self._layout(equation, segment)
        sinusoids, transfers, direct, *spectra = self._layouts[segment, equation.held]
        response = torch.cat([*(sinusoids.response(coefficients, t) for t in transfers), direct], 1)
        return Errors(sinusoids, transfers, response, FLOOR**2 * self._target_variance, *spectra)

    def _layout(self, equation: Equation, segment: Segment) -> tuple:
        """All that the coefficients do not change."""
        sinusoids = Sinusoids(equation, segment)
        frequencies, sources, transfers = sinusoids.frequencies, [], []
        for signal in sorted(range(self._signals), key=lambda signal: signal != self._output):
            own = np.eye(self._signals)[signal]
            source = self._measurement(signal, frequencies, equation.passbands[signal], segment)
            if len(source.fixed):
                transfers.append(sinusoids.transfer(own[:, None])[:, : len(source.fixed)])
                sources += [source, source]
        for factors in self.given.factors(frequencies, self._signals - 1) if self.given else ():
            if factors.any():
                none = np.zeros(len(frequencies))
                transfers.append(sinusoids.transfer(factors))
                sources += 2 * [_Source(np.zeros((len(none), len(self._like))), none, none + 1)]
        direct = self._like.new_zeros(segment.size, 0)
        if self.source == "process":
            bins = np.r_[0 : segment.bins + 1, 1 : segment.bins + 1]
            direct = segment.project(identity(len(bins), direct))
            hats = self._hats(bins * equation.fs / segment.samples)
            sources.append(_Source(hats, np.full(len(bins), self._target_variance), np.zeros(len(bins))))
        spectra = (direct.new_tensor(np.concatenate(each)) for each in zip(*sources, strict=True))
        return (sinusoids, tuple(transfers), direct, *spectra)

    def _measurement(
        self, signal: int, frequencies: np.ndarray, passband: float, segment: Segment
    ) -> _Source:
        """A signal's noise, at as many of the frequencies as matter."""
        coloured = signal == self._output and self.source == "output"
        level = 0.0 if self.given else self._variances[signal] if coloured else self._floors[signal]
        if signal == self._output or level > FLOOR**2 * self._variances[signal] / 100:
            frequencies = frequencies[frequencies < NOISE_REACH * STOPBAND * passband]
        else:
            frequencies = frequencies[: int(self._offsets[signal] > 0)]
        design = self._hats(frequencies) * coloured
        design[:, KNOTS + signal] = not coloured
        offset = (frequencies == 0) * 2 * segment.samples * self._offsets[signal]
        return _Source(design, np.full(len(frequencies), level), offset)

    def _hats(self, frequencies: np.ndarray) -> np.ndarray:
        """(frequencies, parameters)."""
        places = np.linspace(log(LOWEST_BINS), log(self._top / self._bin + LOWEST_BINS), KNOTS)
        position = np.log(frequencies / self._bin + LOWEST_BINS)
        return np.column_stack([np.interp(position, places, hat) for hat in np.eye(len(self._like), KNOTS)])
