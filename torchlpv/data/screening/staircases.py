"""Inputs that are held on levels and jump between them, with or without measurement noise."""

from dataclasses import dataclass

import numpy as np

from torchlpv.data.arrays import present
from torchlpv.data.screening.scales import ROUNDING, noise_level, resolution, runs

# More levels than this show the whole of a smooth curve.
FEW_LEVELS = 24
# White noise does not move a mean by this many standard errors.
SIGNIFICANT = 5.0
# The lower quartile of the size of a difference between two standard normal variables.
LOWER_QUARTILE = 0.4506
# A measured edge may have this many samples on it. More in one direction make a ramp.
EDGE_SAMPLES = 2
# A binary sequence that may switch at every sample still repeats half of them.
REPEATS = 0.4
# Ramps may make this share of a staircase's movement.
RAMP_SHARE = 0.2
# What dwells leave is mere noise up to this multiple of it.
NOISE_MARGIN = 1.5
# Hum and droop up to this share of the input's variation leave it a staircase, and its levels the same.
RIPPLE = 0.03
# A converter's flicker is no step of the input if the range holds this many of the converter's steps.
FINE_CONVERTER = 8
# A converter that follows a curve moves by single steps this often.
SINGLE_STEPS = 0.7
# A staircase through evenly spaced levels, one by one, has dwells that are alike within this factor.
EVEN_DWELLS = 1.5


@dataclass(frozen=True)
class Dwells:
    """The runs of a piecewise-constant signal, with the `noise` on it and the `ripple` that they leave."""

    lengths: np.ndarray
    means: np.ndarray
    noise: float
    ripple: float
    white: bool  # whether the ripple is white noise

    @property
    def on_edge(self) -> np.ndarray:
        """Which runs are only samples on the way from one level to the next."""
        moves = np.sign(np.diff(self.means))
        return np.r_[False, moves[1:] == moves[:-1], False] & (self.lengths == 1)


def is_staircase(values: np.ndarray) -> bool:
    """Whether an input (N,) is piecewise constant with jumps, and not a smooth signal, however coarse."""
    found = dwells(values)
    return found is not None and not _is_coarse_curve(found)


def without_noise(values: np.ndarray) -> np.ndarray:
    """A staircase (N,) with each dwell at its mean. Anything but white noise on it is left alone."""
    result = np.array(values, dtype=float)
    found = dwells(result)
    if found is not None and found.white:
        result[~np.isnan(result)] = np.repeat(found.means, found.lengths)
    return result


def input_levels(values: np.ndarray) -> np.ndarray | None:
    """The distinct levels, in rising order, of an input (N,) that dwells on a few, or else None."""
    found = dwells(values)
    if found is None:
        return None
    means, lengths = found.means[~found.on_edge], found.lengths[~found.on_edge]
    order = np.argsort(means)
    means, lengths = means[order], lengths[order]
    blur = SIGNIFICANT * found.ripple * np.sqrt(1 / lengths[1:] + 1 / lengths[:-1])
    ripple = ROUNDING * np.ptp(means) if found.white else found.ripple
    level = np.r_[0, np.cumsum(np.diff(means) > np.maximum(blur, 2 * ripple))]
    if level[-1] >= FEW_LEVELS:
        return None
    return np.bincount(level, means * lengths) / np.bincount(level, lengths)


def dwells(values: np.ndarray) -> Dwells | None:
    """The runs of the samples that are not missing, or None if they are not piecewise constant."""
    x = present(np.asarray(values, dtype=float))
    if len(x) < 2:
        return None
    moves = np.diff(x)
    noise = _noise(x)
    jumps = np.abs(moves) > max(SIGNIFICANT * np.sqrt(2) * noise, ROUNDING * np.ptp(x))
    at = np.flatnonzero(jumps)
    if not at.size or _ramp_share(moves * jumps) > RAMP_SHARE:
        return None
    if len(at) > 2 * (EDGE_SAMPLES + 1) and np.mean(~jumps[at[0] : at[-1]]) < REPEATS:
        return None
    bounds = np.r_[0, at + 1, len(x)]
    if noise:
        bounds = _with_small_steps(x, bounds, noise)
    lengths = np.diff(bounds)
    firsts = x[bounds[:-1]]
    means = firsts + np.add.reduceat(x - np.repeat(firsts, lengths), bounds[:-1]) / lengths
    left = x - np.repeat(means, lengths)
    ripple = float(left.std())
    if ripple > max(NOISE_MARGIN * noise, RIPPLE * x.std()):
        return None
    # Second differences have six times the variance of white noise, and less of anything smoother.
    white = ripple**2 <= NOISE_MARGIN * np.sum(np.diff(left, 2) ** 2) / (6 * len(x))
    return Dwells(lengths, means, noise, ripple, bool(white))


def _noise(x: np.ndarray) -> float:
    """The noise between the jumps, even if every other sample is one, or if a converter hides most of it."""
    moves = np.diff(x)
    rough = float(np.quantile(np.abs(moves), 0.25)) / LOWER_QUARTILE
    calm = np.abs(moves) <= SIGNIFICANT * np.sqrt(2) * rough
    noise = noise_level(np.r_[0, np.cumsum(moves[calm])], 1)
    step = resolution(x)
    single = np.where(np.abs(moves) < 1.5 * step, np.sign(moves), 0)
    flickers = np.sum(single[1:] * single[:-1] < 0) > 1 and FINE_CONVERTER * step < np.ptp(x)
    return max(noise, step / 2) if flickers else noise


def _ramp_share(jumps: np.ndarray) -> float:
    ramps = [run for way in (jumps > 0, jumps < 0) for run in runs(way) if run[1] - run[0] > EDGE_SAMPLES + 1]
    travel = np.r_[0, np.cumsum(np.abs(jumps))]
    return float(sum(travel[stop] - travel[start] for start, stop in ramps) / travel[-1])


def _with_small_steps(x: np.ndarray, bounds: np.ndarray, noise: float) -> np.ndarray:
    """Add the steps that only means show, by binary segmentation. Very many of them are a curve instead."""
    pending, found = list(zip(bounds[:-1].tolist(), bounds[1:].tolist(), strict=True)), []
    while pending:
        start, stop = pending.pop()
        if stop - start < 2:
            continue
        part, before = x[start:stop], np.arange(1, stop - start)
        contrast = np.abs(np.cumsum(part - part.mean())[:-1]) / np.sqrt(before * before[::-1] / len(part))
        if contrast.max() > SIGNIFICANT * noise:
            found.append(start + 1 + int(contrast.argmax()))
            pending += [(start, found[-1]), (found[-1], stop)]
            if len(found) > 2 * len(bounds):
                return bounds
    return np.sort(np.r_[bounds, found]).astype(int)


def _is_coarse_curve(found: Dwells) -> bool:
    """Whether the steps are a converter's: all of one size, through many levels, and at an uneven pace."""
    sizes = np.abs(np.diff(found.means))
    step = np.median(sizes)
    blur = 3 * found.noise * np.sqrt(1 / found.lengths[1:] + 1 / found.lengths[:-1])
    if np.mean(np.abs(sizes - step) < step / 10 + blur) < SINGLE_STEPS:
        return False
    levels = round(np.ptp(found.means) / step) + 1
    if levels <= 3 or (levels <= FEW_LEVELS / 2 and len(sizes) < 2 * levels and found.lengths.min() > 1):
        return False
    short, long = np.quantile(found.lengths[1:-1], [0.1, 0.9])
    return bool(levels > FEW_LEVELS or long > EVEN_DWELLS * short)
