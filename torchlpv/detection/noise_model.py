"""The sources of an equation's error, and their spectra as functions of a few parameters."""

from dataclasses import dataclass
from math import log

import numpy as np
import torch
from torch import Tensor

from torchlpv.detection.cholesky import factorise
from torchlpv.equations import Equation, NoiseSpectrum
from torchlpv.equations.covariance import NOISE_REACH, Sinusoids
from torchlpv.equations.resampling import STOPBAND
from torchlpv.equations.segment import Segment

# Log power is piecewise linear in log(bin + LOWEST_BINS). Closer knots at the lowest bins make false blocks.
OUTPUT_KNOTS, PROCESS_KNOTS, LOWEST_BINS = 10, 4, 4
# Prior deviations of the knots' first and second differences.
SLOPE, CURVATURE = 2.0, 1.5
# An input's noise is about the floor of its spectrum, or less if that floor really drives the system.
INPUT_SPREAD, INPUT_CEILING = 1.5, 0.5
# No equation is trusted beyond this share of its left side: splines and filters are no more exact.
FLOOR = 3e-4
# The first guess of the output's noise, as a share of its variance.
FIRST_LEVEL = 1e-2


@dataclass(frozen=True, eq=False)
class Errors:
    """One segment's error: `response` (rows, J) times independent amplitudes with variances `powers`."""

    sinusoids: Sinusoids
    transfers: tuple[Tensor, ...]  # of the measurement sources, whose columns come first; the output leads
    response: Tensor
    design: Tensor  # (J, parameters): log of the learned power, where `learned` is 1
    learned: Tensor
    fixed: Tensor

    def learned_powers(self, parameters: Tensor) -> Tensor:
        return (self.design @ parameters).exp() * self.learned

    def powers(self, parameters: Tensor) -> Tensor:
        return self.learned_powers(parameters) + self.fixed

    def factor(self, parameters: Tensor) -> Tensor:
        """The Cholesky factor of W."""
        scaled = self.response * self.powers(parameters).sqrt()
        return factorise(scaled @ scaled.T)

    def measurement_noise(self, parameters: Tensor, dual: Tensor) -> Tensor:
        """(length, 1 + variables): the likeliest noise in the signals, given `dual` = W⁻¹ · residual."""
        amplitudes = self.powers(parameters) * (dual @ self.response)
        sizes = [2 * transfer.shape[1] for transfer in self.transfers]
        parts = zip(amplitudes[: sum(sizes)].split(sizes), self.transfers, strict=True)
        return torch.stack([self.sinusoids.realise(part, transfer) for part, transfer in parts]).sum(0)


class NoiseModel:
    """Noise on the output, white noise on each input, and process noise in the equation itself.

    The parameters are the output's knots, the process's knots, then a level for each input, all as log
    powers. A pair's two records may also differ by offsets. With `given` noise, nothing is learned.
    """

    def __init__(self, equation: Equation, given: NoiseSpectrum | None) -> None:
        self.given, self.inputs = given, equation.variables.inputs
        self.output = slice(0, OUTPUT_KNOTS)
        self.process = slice(OUTPUT_KNOTS, OUTPUT_KNOTS + PROCESS_KNOTS)
        self.size = self.process.stop + self.inputs
        self._bin = equation.fs / max(segment.samples for segment in equation.segments)
        self._top = equation.band
        zeroth = [j for j, (_, order) in enumerate(equation.variables.layout) if order == 0]
        signals = equation.signals[:, zeroth] * equation.scale[zeroth]
        self._variances = signals.var(0).tolist()
        self._offsets = signals.square().mean(0).tolist() if equation.directions is not None else None
        self._floors = equation.floors
        self._floor = FLOOR**2 * float(equation.target.var())
        self._target_variance = float(equation.target.var())
        self._device = equation.target.device
        self._layouts: dict[tuple[Segment, bool], tuple] = {}

    def first_parameters(self) -> Tensor:
        parameters = torch.zeros(self.size, dtype=torch.float64, device=self._device)
        parameters[self.output], parameters[self.process] = log(FIRST_LEVEL), 2 * log(FLOOR)
        return parameters

    def prior(self) -> Tensor:
        """The precision of the parameters' prior, whose mean is zero. The two spectra's levels are free."""
        blocks = []
        for knots in (OUTPUT_KNOTS, PROCESS_KNOTS):
            first, second = (np.diff(np.eye(knots), n, axis=0) for n in (1, 2))
            blocks.append(torch.from_numpy(first.T @ first / SLOPE**2 + second.T @ second / CURVATURE**2))
        levels = torch.eye(self.inputs, dtype=torch.float64) / INPUT_SPREAD**2
        return torch.block_diag(*blocks, levels).to(self._device)

    def bounded(self, parameters: Tensor) -> Tensor:
        spectra, levels = parameters.split([self.process.stop, self.inputs])
        return torch.cat([spectra.clamp(-45.0, 12.0), levels.clamp(max=INPUT_CEILING)])

    def output_share(self, parameters: Tensor, frequencies: np.ndarray) -> Tensor:
        """The output noise's spectrum over the output's variance."""
        return (parameters.new_tensor(self._hats(frequencies, OUTPUT_KNOTS)) @ parameters[self.output]).exp()

    def errors(self, equation: Equation, segment: Segment, coefficients: Tensor) -> Errors:
        if (segment, equation.held) not in self._layouts:
            self._layouts[segment, equation.held] = self._layout(equation, segment)
        sinusoids, transfers, process, *spectra = self._layouts[segment, equation.held]
        response = torch.cat([*(sinusoids.response(coefficients, t) for t in transfers), process], 1)
        return Errors(sinusoids, transfers, response, *spectra)

    def _layout(self, equation: Equation, segment: Segment) -> tuple:
        """All that the coefficients do not change."""
        sinusoids = Sinusoids(equation, segment)
        frequencies, sources = sinusoids.frequencies, []
        for signal in range(1 + self.inputs):
            factors = np.zeros((1 + self.inputs, len(frequencies)))
            factors[signal] = 1.0
            design, fixed = np.zeros((len(frequencies), self.size)), np.zeros(len(frequencies))
            if signal:
                design[:, self.process.stop + signal - 1] = 1.0
            else:
                design[:, self.output] = self._hats(frequencies, OUTPUT_KNOTS)
            level = 0.0 if self.given else self._floors[signal] if signal else self._variances[0]
            if self._offsets:
                fixed[0] = 2 * segment.samples * self._offsets[signal]
            reach = NOISE_REACH * STOPBAND * equation.passbands[signal]
            audible = level > FLOOR**2 * self._variances[signal] / 100 or not signal
            count = int((frequencies < reach).sum()) if audible else 1
            sources.append((factors, design[:count], np.full(count, level), fixed[:count]))
        for factors in self.given.factors(frequencies, self.inputs) if self.given else ():
            if factors.any():
                none = np.zeros(len(frequencies))
                sources.append((factors, np.zeros((len(none), self.size)), none, none + 1))
        transfers = tuple(sinusoids.transfer(factors)[:, : len(fixed)] for factors, _, _, fixed in sources)

        bins = np.r_[0 : segment.bins + 1, 1 : segment.bins + 1]
        design = np.zeros((len(bins), self.size))
        design[:, self.process] = self._hats(bins * equation.fs / segment.samples, PROCESS_KNOTS)
        level = 0.0 if self.given else self._target_variance
        own = (design, np.full(len(bins), level), np.full(len(bins), self._floor))
        process = segment.project(torch.eye(len(bins), dtype=torch.float64, device=self._device))
        spectra = (np.concatenate([*(s[i + 1] for s in sources for _ in "cs"), own[i]]) for i in range(3))
        return (sinusoids, transfers, process, *(process.new_tensor(each) for each in spectra))

    def _hats(self, frequencies: np.ndarray, knots: int) -> np.ndarray:
        places = np.linspace(log(LOWEST_BINS), log(self._top / self._bin + LOWEST_BINS), knots)
        position = np.log(frequencies / self._bin + LOWEST_BINS)
        return np.column_stack([np.interp(position, places, hat) for hat in np.eye(knots)])
