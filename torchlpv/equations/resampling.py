"""A sampled signal's derivatives, low-passed, on a working grid. Time is in samples."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import fft
from scipy.signal import lfilter, lfiltic
from scipy.special import erfc

# The filter passes everything up to its passband and nothing above this multiple of it.
STOPBAND = 1.5
# Its response to an impulse has died after about this many cycles of the passband.
RINGING = 12
# The predictor looks back this many such cycles, within these numbers of samples.
MEMORY = 4
ORDERS = (32, 1500)
# Noise of this relative size keeps the predictor of a perfectly clean signal well conditioned.
DITHER = 1e-8


@dataclass(frozen=True)
class Grid:
    """A point at every `stride`-th sample or, with a stride of 0, two points between each two samples."""

    stride: int

    @property
    def step(self) -> float:
        return self.stride or 0.5

    def instants(self, samples: int) -> np.ndarray:
        if self.stride:
            return np.arange(0.0, samples, self.stride)
        return (np.arange(2 * (samples - 1)) + 0.5) / 2


def gain(frequencies: np.ndarray, passband: float) -> np.ndarray:
    """The low-pass filter. Its Gaussian edge gives it a short response."""
    position = (frequencies / passband - 1) / (STOPBAND - 1)
    return erfc(7 * (position - 0.5)) / 2


def derivatives(values: np.ndarray, highest: int, passband: float, grid: Grid) -> np.ndarray:
    """(points, highest + 1): the filtered signal and its derivatives."""
    return _filtered(values, highest, passband, grid, hold=False)


def held(values: np.ndarray, highest: int, passband: float, grid: Grid) -> np.ndarray:
    """As `derivatives`, for a signal that keeps each sample's value until the next, so they are zero."""
    steps = _filtered(values, 0, passband, grid, hold=True) if grid.stride else values[:-1, None].repeat(2, 0)
    return np.pad(steps, ((0, 0), (0, highest)))


def _filtered(values: np.ndarray, highest: int, passband: float, grid: Grid, hold: bool) -> np.ndarray:
    count = len(grid.instants(len(values)))
    result = np.zeros((count, highest + 1))
    result[:, 0] = mean = values[0] + np.mean(values - values[0])
    if np.ptp(values) == 0:
        return result
    stride = grid.stride or 1
    margin = stride * ceil(min(2 * RINGING / passband, 4 * len(values)) / stride)
    length = 2 * stride * fft.next_fast_len(ceil((len(values) + 2 * margin) / (2 * stride)))
    centred = values - mean
    before, after = (_continuation(x, margin, passband) for x in (centred[::-1], centred))
    spectrum = fft.rfft(np.concatenate([before[::-1], centred, after]), length)[:-1]
    points = round(length / grid.step)
    frequencies = np.arange(min(len(spectrum), points // 2)) / length
    spectrum = spectrum[: len(frequencies)] * gain(frequencies, passband) / grid.step
    spectrum *= np.exp(2j * np.pi * frequencies * (margin + grid.instants(2)[0]))
    if hold:
        spectrum *= np.sinc(frequencies) * np.exp(-1j * np.pi * frequencies)
    for order in range(highest + 1):
        result[:, order] += fft.irfft(spectrum * (2j * np.pi * frequencies) ** order, points)[:count]
    return result


def _continuation(values: np.ndarray, count: int, passband: float) -> np.ndarray:
    """The next samples by linear prediction, fading to zero, so that the filter meets no edge."""
    order = min(int(np.clip(MEMORY / passband, *ORDERS)), len(values) // 3)
    recent = values[-max(8 * order, 1000) :]
    size = np.abs(recent).max()
    if size == 0:
        return np.zeros(count)
    recent = recent / size
    poles = _burg(recent + DITHER * np.random.default_rng(0).normal(size=len(recent)), order)
    future = lfilter([1.0], poles, np.zeros(count), zi=lfiltic([1.0], poles, recent[: -order - 1 : -1]))[0]
    fade = erfc(10 * (np.arange(count) / count - 0.6)) / 2
    return size * np.clip(np.nan_to_num(future), -10, 10) * fade


def _burg(values: np.ndarray, order: int) -> np.ndarray:
    """The denominator of a stable autoregressive model. The taper removes Burg's bias on sinusoids."""
    forward, backward, poles = values[1:], values[:-1], np.ones(1)
    for _ in range(order):
        position = (np.arange(len(forward)) + 0.5) / len(forward)
        taper = position * (1 - position)
        reflection = -2 * (taper @ (forward * backward)) / (taper @ (forward**2 + backward**2))
        poles = np.append(poles, 0.0)
        poles = poles + reflection * poles[::-1]
        forward, backward = (forward + reflection * backward)[1:], (backward + reflection * forward)[:-1]
    return poles
