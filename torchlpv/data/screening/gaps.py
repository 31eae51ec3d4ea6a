"""Missing samples: filling them in, and splitting a record where they hide too much."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, solveh_banded
from scipy.special import comb

from torchlpv.data.record import Record, is_output, with_signals
from torchlpv.data.screening.scales import interpolated, noise_level, resolution, runs, standardised
from torchlpv.data.screening.staircases import dwells, is_staircase

# Gaps of up to this many samples cost less bridged than split at, unless they hide a step.
SHORT_GAP = 3
# Longer gaps get a straight line, unless the channel is that slow: a curve would swing wildly.
LONG_GAP = 40
# A bridge holds if it errs by less than this many times the noise, or this share of the signal's variation.
NOISE_MARGIN = 2.0
ACCURACY = 0.005
# The smoothers that are tried: the order of the penalised difference, and the samples that are averaged.
ORDERS = (2, 4)
WIDTHS = (0.15, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
# One sample in this many is held out to choose between them, from at most so many.
HELD_OUT = 7
TRIAL_SAMPLES = 8192
# A move across a gap is a step if it is this many times what the slopes beside it would give.
STEP = 4.0


def bridge(record: Record) -> Record:
    """The record with every missing sample filled in, and the others as they are."""
    filled = {key: fill(x, not is_output(key)) for key, x in record.signals.items() if np.isnan(x).any()}
    return with_signals(record, filled) if filled else record


def stretches(record: Record, signals: Iterable[str] | None = None) -> list[slice]:
    """The runs of samples between the gaps that `bridge` cannot fill well, in these signals or in all."""
    lost = np.zeros(len(record), dtype=bool)
    for key in record.signals if signals is None else signals:
        lost |= unbridged(record.signals[key], not is_output(key))
    return [slice(*run) for run in runs(~lost)]


def fill(values: np.ndarray, is_input: bool) -> np.ndarray:
    """A signal (N,) without gaps. A staircase keeps its levels, and steps in the middle of a gap."""
    missing = np.isnan(values)
    known = np.flatnonzero(~missing)
    if len(known) < 2 * HELD_OUT or not missing.any() or not np.ptp(values[known]):
        return interpolated(values)
    found = dwells(values) if is_input and is_staircase(values) else None
    if found is not None:
        nearest = np.searchsorted((known[1:] + known[:-1]) / 2, np.arange(len(values)))
        return np.where(missing, np.repeat(found.means, found.lengths)[nearest], values)
    x = standardised(values)
    smooth = _best_smoother(x)(x) * np.ptp(values[known]) / np.ptp(x[known])
    return np.where(missing, smooth + values[known].mean(), values)


def unbridged(values: np.ndarray, is_input: bool) -> np.ndarray:
    """Which samples (N,) lie in gaps that hide too much of the signal, or beyond its first or last sample."""
    lost = np.isnan(values)
    known = np.flatnonzero(~lost)
    if len(known) < 2 * HELD_OUT or not lost.any():
        return lost
    at = np.flatnonzero(np.diff(known) > 1)
    starts, lengths = known[at] + 1, np.diff(known)[at] - 1
    # A slower channel's own spacing is all that there is, and so is that of dense dropouts.
    usual, frequent = np.quantile(np.diff(known) - 1, [0.5, 0.9], method="lower")
    holds = lengths <= max(SHORT_GAP, frequent + 1, 2 * usual + 1)
    found = dwells(values) if is_input and is_staircase(values) else None
    if found is not None:
        # A whole pulse fits into a gap that is as long as the short dwells.
        holds |= lengths < np.quantile(found.lengths[~found.on_edge], 0.1) * (usual + 1)
        steps = np.isin(at + 1, np.cumsum(found.lengths))
    else:
        holds[~holds] = _is_smooth_across(standardised(values), starts[~holds], lengths[~holds])
        steps = _steps(known, values[known], at) & is_input
    holds &= ~steps | (lengths <= usual + (usual > 0))
    for start, length in zip(starts[holds].tolist(), lengths[holds].tolist(), strict=True):
        lost[start : start + length] = False
    return lost


@dataclass(frozen=True)
class Smoother:
    """Whittaker's smoother: least squares with a penalty on the differences of one order."""

    order: int
    penalty: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        known = np.flatnonzero(~np.isnan(values))
        weights, line = 1.0 * ~np.isnan(values), interpolated(values)
        longest = max(LONG_GAP, 2 * np.median(np.diff(known)))
        for start, stop in runs(weights == 0):
            if stop - start > longest or start == 0 or stop == len(values):
                # A faint pull towards the line, which leaves the known samples beside it alone.
                weights[start:stop] = min(1.0, self.penalty) * 1e-2
        taps = comb(self.order, np.arange(self.order + 1)) * (-1.0) ** np.arange(self.order + 1)
        rows = len(values) - self.order
        bands = np.zeros((self.order + 1, len(values)))
        for i, j in zip(*np.triu_indices(self.order + 1), strict=True):
            bands[j - i, i : i + rows] += self.penalty * taps[i] * taps[j]
        bands[0] += weights
        try:
            return solveh_banded(bands, weights * line, lower=True, check_finite=False)
        except LinAlgError:
            # A high order over long gaps is singular in floating point.
            return line


def _best_smoother(x: np.ndarray) -> Smoother:
    """The smoother that best predicts held-out samples."""
    known = np.flatnonzero(~np.isnan(x))
    spacing = float(np.median(np.diff(known)))
    first = max(0, (len(known) - TRIAL_SAMPLES) // 2)
    known = known[first : first + TRIAL_SAMPLES]
    part = x[known[0] : known[-1] + 1]
    held = known[HELD_OUT // 2 : -2 : HELD_OUT] - known[0]
    trial = part.copy()
    trial[held] = np.nan
    smoothers = [Smoother(n, (width * spacing) ** (2 * n) / spacing) for n in ORDERS for width in WIDTHS]
    return min(smoothers, key=lambda smoother: np.sum((smoother(trial)[held] - part[held]) ** 2))


def _is_smooth_across(x: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Whether trial gaps of these lengths are bridged well, both in the whole signal and near each start."""
    holds = np.zeros(len(starts), dtype=bool)
    tried = np.unique(lengths[lengths <= LONG_GAP]).tolist()
    if not tried:
        return holds
    smoother = _best_smoother(x)
    noise = max(noise_level(x), resolution(x) / np.sqrt(12))
    limit = noise**2 + max(NOISE_MARGIN * noise, ACCURACY) ** 2
    inner = slice(*np.flatnonzero(~np.isnan(x))[[SHORT_GAP, -SHORT_GAP]])
    for length in tried:
        hidden = np.zeros(len(x), dtype=bool)
        hidden[inner] = (np.arange(len(x)) % (3 * length) < length)[inner]
        squares = np.nan_to_num((smoother(np.where(hidden, np.nan, x)) - x) ** 2) * hidden
        sums, counts = (np.r_[0, np.cumsum(z)] for z in (squares, hidden & ~np.isnan(x)))
        these = lengths == length
        first, last = ((starts[these] + reach * length).clip(0, len(x)) for reach in (-4, 5))
        near = sums[last] - sums[first] <= limit * (counts[last] - counts[first])
        holds[these] = near & (sums[-1] < limit * counts[-1])
    return holds


def _steps(times: np.ndarray, x: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Whether the signal jumps between its samples `at` and the next ones."""
    slopes = np.abs(np.diff(x)) / np.diff(times)
    beside = np.pad(slopes, SHORT_GAP)[at[:, None] + np.delete(np.arange(2 * SHORT_GAP + 1), SHORT_GAP)]
    return slopes[at] > STEP * np.maximum(beside.max(axis=1), max(noise_level(x), resolution(x)))
