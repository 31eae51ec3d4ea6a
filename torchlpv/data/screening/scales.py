"""Robust estimates of a signal's noise, resolution and range, which spikes and gaps barely move."""

import math

import numpy as np

from torchlpv.data.arrays import present

# The median size of a standard normal variable.
MEDIAN_SIZE = 0.6745
# Moves below this share of a signal's largest are floating-point rounding.
ROUNDING = 1e-9
# A converter's steps are alike within this share, and two flickers show this many of them.
UNEVEN = 0.1
RECURRING = 4


def noise_level(values: np.ndarray, order: int = 4) -> float:
    """The deviation of the white noise on a signal (N,), from its median difference of that order."""
    differences = present(np.diff(values, order))
    if len(differences) < len(present(values)) / 4:
        differences = np.diff(present(values), order)
    if not differences.size:
        return 0.0
    return float(np.median(np.abs(differences))) / MEDIAN_SIZE / math.sqrt(math.comb(2 * order, order))


def resolution(values: np.ndarray) -> float:
    """A converter's step: the smallest move, if it recurs or all others are its multiples, and else 0."""
    moves = np.abs(np.diff(present(values)))
    moves = moves[moves > ROUNDING * moves.max(initial=0.0)]
    if not moves.size:
        return 0.0
    steps = moves / moves.min()
    is_step = np.sum(steps < 1 + UNEVEN) >= RECURRING or np.all(np.abs(steps - np.round(steps)) < UNEVEN)
    return float(moves.min()) if is_step else 0.0


def robust_range(values: np.ndarray) -> float:
    """The range of a signal without its outer hundredths."""
    values = present(values)
    return float(np.ptp(np.quantile(values, [0.01, 0.99]))) if values.size else 0.0


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each run of True."""
    bounds = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(bounds[::2].tolist(), bounds[1::2].tolist(), strict=True))


def interpolated(values: np.ndarray) -> np.ndarray:
    """A signal with straight lines across its gaps, and level beyond its first and last sample."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) == len(values) or not known.size:
        return np.nan_to_num(values)
    return np.interp(np.arange(len(values)), known, values[known])


def standardised(values: np.ndarray) -> np.ndarray:
    """A signal with mean 0 and standard deviation 1, or all 0. Missing samples stay missing."""
    known = present(values)
    if not known.size or not np.ptp(known):
        return values * 0.0
    size = np.abs(known).max()
    return (values / size - np.mean(known / size)) / np.std(known / size)
