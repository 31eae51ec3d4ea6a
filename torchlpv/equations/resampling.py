"""A sampled signal's derivatives, low-passed, on a working grid. Time is in samples."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import fft
from scipy.special import erfc

from torchlpv.prediction import predicted, predictor

# The filter passes everything up to its passband and nothing above this multiple of it.
STOPBAND = 1.5
# Its response to an impulse has died after about this many cycles of the passband.
RINGING = 12
# The predictor looks back this many such cycles, within these numbers of samples.
MEMORY = 4
ORDERS = (32, 1500)
# A prediction is cut off at this many times the signal's own size.
LIMIT = 10.0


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


class Filtered:
    """One signal (N,), continued past its ends and low-passed, from which any derivative can be read."""

    def __init__(self, values: np.ndarray, passband: float, grid: Grid) -> None:
        self._values, self._grid, self._count = values, grid, len(grid.instants(len(values)))
        self._mean, stride = values[0] + np.mean(values - values[0]), grid.stride or 1
        margin = stride * ceil(min(2 * RINGING / passband, 4 * len(values)) / stride)
        length = 2 * stride * fft.next_fast_len(ceil((len(values) + 2 * margin) / (2 * stride)))
        centred = values - self._mean
        before, after = (_continuation(x, margin, passband) for x in (centred[::-1], centred))
        spectrum = fft.rfft(np.concatenate([before[::-1], centred, after]), length)[:-1]
        self._points = round(length / grid.step)
        self._frequencies = np.arange(min(len(spectrum), self._points // 2)) / length
        self._spectrum = spectrum[: len(self._frequencies)] * gain(self._frequencies, passband) / grid.step
        self._spectrum *= np.exp(2j * np.pi * self._frequencies * (margin + grid.instants(2)[0]))

    def derivatives(self, highest: int, delay: float = 0.0) -> np.ndarray:
        """(points, highest + 1): the signal and its derivatives, `delay` samples late."""
        return self._read(self._spectrum, highest, delay)

    def held(self, highest: int, delay: float = 0.0) -> np.ndarray:
        """The same for a signal that keeps each sample's value until the next, whose derivatives are zero."""
        if self._grid.stride:
            steps = self._read(self._spectrum * np.sinc(self._frequencies), 0, delay + 0.5)
        else:
            # Each point is the staircase's mean over its half of a sample.
            ends = np.arange(self._count + 1) / 2 - delay
            before = np.floor(ends[:-1]).astype(int)
            early, late = (self._values[(before + n).clip(0, len(self._values) - 1)] for n in (0, 1))
            steps = (early + (late - early) * (2 * (ends[1:] - before - 1)).clip(0))[:, None]
        return np.pad(steps, ((0, 0), (0, highest)))

    def _read(self, spectrum: np.ndarray, highest: int, delay: float) -> np.ndarray:
        rates = 2j * np.pi * self._frequencies
        spectrum = spectrum * np.exp(-rates * delay) if delay else spectrum
        columns = [fft.irfft(spectrum * rates**n, self._points)[: self._count] for n in range(highest + 1)]
        return np.column_stack([columns[0] + self._mean, *columns[1:]])


def _continuation(values: np.ndarray, count: int, passband: float) -> np.ndarray:
    """The next samples by linear prediction, fading to zero, so that the filter meets no edge."""
    order = min(int(np.clip(MEMORY / passband, *ORDERS)), len(values) // 3)
    recent = values[-max(8 * order, 1000) :]
    size, future = np.abs(recent).max(), predicted(predictor(recent, order), recent, count)
    fade = erfc(10 * (np.arange(count) / count - 0.6)) / 2
    return np.clip(future, -LIMIT * size, LIMIT * size) * fade
