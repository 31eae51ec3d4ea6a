"""Where a signal's power lies, and where it sinks into its noise. Frequencies are in cycles a sample."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import erf

# Each end of the record fades over this share of it: little leakage, and a ring-down's start still counts.
FADE = 0.12
# The noise floor is read above this frequency.
TAIL = 0.35
# Power is averaged over bands of at least this many bins, and this share of their frequency.
BAND_BINS = 8
BAND_SHARE = 0.06
# Noise alone lifts such an average this far above its floor about once in a thousand records.
SIGNIFICANT = 4.0


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A signal's `power` in the bins at `frequencies`, scaled so that white noise shows its variance."""

    frequencies: np.ndarray
    power: np.ndarray
    floor: float  # the variance of white noise as strong as the highest frequencies
    excess: np.ndarray  # the power above the floor, and 0 where that is not significant

    @property
    def crossing(self) -> float:
        """The highest frequency that stands out of the floor, or 0 if none does."""
        found = np.flatnonzero(self.excess)
        return float(self.frequencies[found[-1]]) if found.size else 0.0

    @property
    def floor_share(self) -> float:
        """The share of the variance that the floor holds."""
        total = float(self.power.mean())
        return min(self.floor / total, 1.0) if total else 0.0

    def holding(self, share: float) -> float:
        """The frequency below which lies this share of the power above the floor. A flat spectrum gives ½."""
        total = np.cumsum(self.excess)
        if total[-1] <= 0:
            return 0.5 if self.floor else 0.0
        return float(self.frequencies[np.searchsorted(total, share * total[-1])])

    def level(self, low: float, high: float) -> float:
        """The typical power between two frequencies, which a few tones do not move."""
        return _level(self.power[(self.frequencies >= low) & (self.frequencies <= high)])


def spectrum_of(values: np.ndarray) -> Spectrum:
    count = len(values)
    position = (np.arange(count) + 0.5) / count
    taper = (1 + erf(7 * (np.minimum(position, 1 - position) / FADE - 0.5))) / 2
    centred = values - values[0]
    centred = centred - np.average(centred, weights=taper)
    length = fft.next_fast_len(count, real=True)
    power = np.abs(fft.rfft(centred * taper, length)[1:]) ** 2 / (taper @ taper)
    frequencies = np.arange(1, len(power) + 1) / length
    floor = _level(power[frequencies >= TAIL])
    excess, start = np.zeros_like(power), 0
    while start < len(power):
        stop = start + max(BAND_BINS, int(BAND_SHARE * start))
        stop = len(power) if stop + BAND_BINS > len(power) else stop
        if power[start:stop].mean() > SIGNIFICANT * floor:
            excess[start:stop] = np.maximum(power[start:stop] - floor, 0.0)
        start = stop
    return Spectrum(frequencies, power, floor, excess)


def _level(power: np.ndarray) -> float:
    # A periodogram's bins are exponentially distributed, so their median is ln 2 of their mean.
    return float(np.median(power) / np.log(2)) if power.size else 0.0
