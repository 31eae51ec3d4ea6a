"""Noise spectra from repeated periods: whatever differs from one period to the next is noise."""

from math import ceil, inf
from numbers import Real

import numpy as np
from scipy.ndimage import convolve1d

from torchlpv.data import Record
from torchlpv.equations.experiments import Data, experiments_of, first_record, large_and_small
from torchlpv.equations.noise import NoiseSpectrum
from torchlpv.errors import DataError, SettingError

# Fewer samples than this in a period give no spectrum to speak of.
SHORTEST_PERIOD = 8
# Over the whole record, the periods may slip against the samples by this share of one. More looks like noise.
MAX_SLIP = 0.01
# Neighbouring bins are averaged until each value rests on this many periodograms: an error of a fifth.
AVERAGES = 32
# Periods that differ by more than this share of the output's variance do not repeat.
MAX_SHARE = 0.5
# A signal whose periods differ by less than this share of its size has no noise, only rounding.
ROUNDING = 1e-12
# A period is wrong if one within this many samples leaves less than this share of its differences.
NEIGHBOURS = 3
BETTER = 0.5


def noise_from_periods(data: Data, period: float) -> NoiseSpectrum:
    """The output, input and cross noise of a steady state that repeats every `period` seconds.

    For a pair, the large input and the perturbation must both repeat. The last whole periods are used.
    A start-up transient would count as noise, so cut it off first.
    """
    items = experiments_of(data)
    first = first_record(items[0])
    length = _length(period, first.fs, max(map(len, items)))
    stacks = []
    for item in items:
        if (count := len(item) // length) < 2:
            raise DataError(
                f"{first_record(item).name} lasts {len(item) / first.fs:g} s, which is less than two periods "
                f"of {period:g} s. Record more periods, or leave the period out to have the noise learned."
            )
        stacks.append(large_and_small(item)[1][-count * length :].reshape(count, length, -1))
    deviations = np.concatenate([x - x.mean(0) for x in stacks])
    sizes = np.max([np.abs(large_and_small(item)[0]).max(0) for item in items], 0)
    deviations *= np.abs(deviations).max((0, 1)) > ROUNDING * sizes
    repeats = len(deviations) - len(stacks)
    share = np.square(deviations[..., 0]).sum() / (
        repeats * length * np.mean([x[..., 0].var() for x in stacks])
    )
    if not 0 < share <= MAX_SHARE:
        cause = (
            "repeats exactly, so it shows no noise" if share == 0 else f"does not repeat every {period:g} s"
        )
        raise DataError(
            f"The output of {first.name} {cause}. Check the period, or leave it out to learn the noise."
        )
    _require_best(large_and_small(items[0])[1][:, 0], length, first)

    window = np.hanning(length + 1)[:-1]
    spectra = np.fft.fft(deviations * window[:, None], axis=1) / np.sqrt(repeats * window @ window)
    # Under the window, only every second bin is a new periodogram.
    width = min(2 * ceil(AVERAGES / repeats), length // 4) | 1 if repeats < AVERAGES else 1

    def average(products: np.ndarray) -> np.ndarray:
        return convolve1d(products.sum(0), np.full(width, 1 / width), axis=0, mode="wrap")[: length // 2 + 1]

    power = average(np.abs(spectra) ** 2)
    frequencies = np.fft.rfftfreq(length, 1 / first.fs)
    if first.u is None:
        return NoiseSpectrum(power[:, 0], frequencies=frequencies)
    output, inputs, cross = power[:, :1], power[:, 1:], average(spectra[..., :1] * spectra[..., 1:].conj())
    # The inputs' noises count as independent, so together they may explain the output's only once.
    explained = (np.abs(cross) ** 2 / np.where(inputs > 0, inputs * output, inf)).sum(1, keepdims=True)
    cross /= np.sqrt(np.maximum(explained, 1.0))
    if inputs.shape[1] == 1:
        inputs, cross = inputs[:, 0], cross[:, 0]
    return NoiseSpectrum(output[:, 0], inputs, cross, frequencies)


def _require_best(output: np.ndarray, length: int, record: Record) -> None:
    """A period that is a few samples off still repeats roughly, and the signal would pass for noise."""
    lags = np.arange(max(length - NEIGHBOURS, length // 2 + 1), length + NEIGHBOURS + 1)
    count = len(output) - lags[-1]
    if count < length // 2:
        return
    misfits = np.array([np.mean((output[lag : lag + count] - output[:count]) ** 2) for lag in lags])
    if misfits.min() < BETTER * misfits[lags == length][0]:
        raise DataError(
            f"The output of {record.name} does not repeat best every {length / record.fs:g} s. "
            f"Did you mean {lags[misfits.argmin()] / record.fs:g} s? Check the period and the sample rate."
        )


def _length(period: float, fs: float, samples: int) -> int:
    if isinstance(period, bool) or not isinstance(period, Real) or not SHORTEST_PERIOD <= period * fs < inf:
        raise SettingError(
            f"The period is {period!r}. Give it in seconds, and at least {SHORTEST_PERIOD / fs:g}."
        )
    length = round(period * fs)
    if abs(period * fs - length) * (samples // length) > MAX_SLIP:
        raise SettingError(
            f"A period of {period:.9g} s is {period * fs:.9g} samples, which is no whole number. "
            f"Give more digits, such as {length / fs:.9g}, or several periods that together are whole."
        )
    return length
