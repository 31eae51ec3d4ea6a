"""Signals in continuous time, whose derivatives are known at any instant."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import Polynomial
from scipy import fft, ndimage

# signal(time, n) is the n-th derivative at those times, in seconds from the record's first sample.
Signal = Callable[[np.ndarray, int], np.ndarray]

# A quintic spline through this many points a cycle follows a sinusoid to about 1e-10.
POINTS_PER_CYCLE = 64


@dataclass(frozen=True, eq=False)
class Periodic:
    """offset + Re Σ amplitudes[k] exp(2πj k t / period), at a cost that does not grow with the harmonics."""

    amplitudes: np.ndarray
    period: float
    offset: float = 0.0
    _splines: dict[int, np.ndarray] = field(default_factory=dict, repr=False)

    def __call__(self, time: np.ndarray, derivative: int) -> np.ndarray:
        if derivative not in self._splines:
            size = fft.next_fast_len(POINTS_PER_CYCLE * len(self.amplitudes), real=True)
            omega = 2 * np.pi * np.arange(len(self.amplitudes)) / self.period
            cycle = fft.irfft(self.amplitudes * (1j * omega) ** derivative, size) * size / 2
            self._splines[derivative] = ndimage.spline_filter1d(cycle, 5, mode="grid-wrap")
        spline = self._splines[derivative]
        position = np.mod(time / self.period, 1.0) * len(spline)
        values = ndimage.map_coordinates(spline, position[None], order=5, mode="grid-wrap", prefilter=False)
        return values + (self.offset if derivative == 0 else 0.0)


@dataclass(frozen=True, eq=False)
class Swept:
    """offset + amplitude · sin(phase(t)), for a polynomial phase."""

    amplitude: float
    phase: Polynomial
    offset: float = 0.0

    def __call__(self, time: np.ndarray, derivative: int) -> np.ndarray:
        factor = Polynomial([complex(self.amplitude)])
        for _ in range(derivative):
            factor = factor.deriv() + 1j * self.phase.deriv() * factor
        values = (factor(time) * np.exp(1j * self.phase(time))).imag
        return values + (self.offset if derivative == 0 else 0.0)


def periodic(
    harmonics: np.ndarray, weights: np.ndarray, period: float, rms: float, offset: float
) -> Periodic:
    """The signal with those complex `weights` at those harmonics, scaled to `rms` over one period."""
    amplitudes = np.zeros(harmonics.max() + 1, complex)
    amplitudes[harmonics] = weights * (math.sqrt(2) * rms / np.linalg.norm(weights))
    return Periodic(amplitudes, period, offset)
