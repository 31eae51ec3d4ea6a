"""Angles and counters that wrap: they leave their range at one end, and go on as before from the other."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from torchlpv.data.screening.answers import answers, steps_of
from torchlpv.data.screening.jumps import BURST, SIGNAL, Course
from torchlpv.data.screening.responses import support
from torchlpv.data.screening.scales import noise_level, resolution, robust_range

ANGLES = (2 * math.pi, 360.0, math.pi, 180.0)
# A smaller power of two is more likely a sawtooth's height than a counter's period.
SMALLEST_COUNTER = 256
# Snapping moves the estimate of a period by at most this share.
SNAP = 0.05
# No motion changes its move from one sample to the next by this share of a period, except in so many samples.
ROUGH = 0.15
ROUGH_SHARE = 0.2
# Bursts may put this share of the samples outside the period's range.
STRAYS = 0.04
# Noise stays within this many standard deviations.
NOISE_LIMIT = 5.0
# The samples on each side of a jump that give its slopes.
FLANK = 4
# A wrap leaves the slope as it is. A reset or a blow changes it by more than this share.
KINK = 0.3
# Fewer jumps of one size may as well be the joins of runs.
RECURRING = 3


@dataclass(frozen=True)
class Unwrapped:
    values: np.ndarray
    period: float
    count: int


def unwrap_output(y: np.ndarray, inputs: np.ndarray) -> Unwrapped | None:
    """The output (N,) without its wraps, or None if it has none. `inputs` is (N, m)."""
    found = _unwrap(y)
    if found is None or (_is_ramp(found) and not _is_customary(found.period)):
        return None
    # Wraps are all of one size. The joins of runs are not, and most are still jumps after a period is added.
    left = Course(found.values, SIGNAL).lone_jumps()[0]
    turns = np.round((found.values - y) / found.period)
    times = np.flatnonzero(~np.isnan(y))
    wraps = times[1:][np.diff(turns[times]) != 0]
    if 2 * np.isin(wraps, left).sum() > len(wraps):
        return None
    if _is_customary(found.period):
        return found
    # Any other period must hold the signal, and must recur unless it is a turn of 1 or a small counter's.
    whole = found.period >= 1 and math.log2(found.period) % 1 == 0
    held = robust_range(y) <= (1 + SNAP) * found.period + NOISE_LIMIT * noise_level(y)
    if not held or (found.count < RECURRING and not whole):
        return None
    # It must also explain most jumps, and those must not be the output's answers to an input.
    course = Course(y, SIGNAL)
    answered = any(2 * np.isin(wraps, answers(course, *steps_of(u))).sum() > len(wraps) for u in inputs.T)
    return None if answered or 2 * len(left) > len(wraps) else found


def unwrap_input(u: np.ndarray, y: np.ndarray, others: np.ndarray) -> Unwrapped | None:
    """The same for an input. A sawtooth's jumps are real, which the output `y` shows by answering them."""
    found = _unwrap(u)
    if found is None or _is_ramp(found) or not _is_customary(found.period):
        return None
    return found if support(y, others, u, found.values).sum() < 1 else None


def _unwrap(values: np.ndarray) -> Unwrapped | None:
    times = np.flatnonzero(~np.isnan(values))
    x = values[times]
    if len(x) < 4 * FLANK:
        return None
    # A move across a gap says little of the period.
    sizes = np.abs(np.diff(x))[np.diff(times) <= 2 * np.median(np.diff(times))]
    sizes = sizes[sizes > robust_range(x) / 2]
    # Spikes make large moves too, so several sizes are tried.
    guesses = np.quantile(sizes, [0.5, 0.25, 0.75, 0, 1], method="nearest").tolist() if sizes.size else []
    for guess in dict.fromkeys(guesses):
        found = _with_period(times, x, guess)
        if found is not None:
            result = values.copy()
            result[times] = found.values
            return Unwrapped(result, found.period, found.count)
    return None


def _with_period(times: np.ndarray, x: np.ndarray, guess: float) -> Unwrapped | None:
    """The samples `x` unwrapped, if their large moves are wraps of about this period."""
    turns, jumps = _turns(times, x, guess)
    sizes = np.abs(jumps[np.abs(turns) == 1])
    if not sizes.size:
        return None
    period = float(np.median(sizes))
    # Spikes and bursts must not be counted as turns, and neither must a signal that is rough throughout.
    rough = np.abs(np.diff(_nearest(np.diff(x), period), prepend=np.nan, append=np.nan)) > ROUGH * period
    calm = ~maximum_filter1d(rough, FLANK + 1)
    if np.mean(~calm) > ROUGH_SHARE:
        return None
    t, z = times[calm], x[calm]
    turns, jumps = _turns(t, z, period)
    wraps = np.flatnonzero(turns)
    seen = wraps[(np.diff(t)[wraps] <= 2 * np.median(np.diff(t))) & (np.abs(turns[wraps]) == 1)]
    if not seen.size:
        return None
    period, turn = float(np.median(np.abs(jumps[seen]))), np.r_[0, np.cumsum(turns)]
    smooth = z + period * turn
    step = min(resolution(z), SNAP * period)
    noise = max(noise_level(smooth), step / math.sqrt(12))
    low = float(np.median(z[seen] + z[seen + 1]) - period) / 2
    depth = np.minimum(z - low, low + period - z)
    margin = NOISE_LIMIT * noise + np.abs(np.diff(smooth))[seen].max()
    # A square wave stays at the two ends of its range. A wrapped signal moves in from both, and never out.
    deep = turn[depth > NOISE_LIMIT * noise]
    if np.mean(depth < -margin) > STRAYS or deep.size < FLANK:
        return None
    if not _goes_on(t, smooth, seen, noise):
        return None
    bend = float(np.median(np.abs(np.diff(smooth, 2))[seen.clip(max=len(z) - 3)]))
    # Wraps that noise causes pick their own noise, so more of them do not average it away.
    period = _snapped(
        period, NOISE_LIMIT * 2 * noise / math.sqrt(min(len(seen), NOISE_LIMIT**2)) + bend + step
    )
    # A fast swing makes the jumps seem smaller than they are, but the values still fill the whole period.
    period = next((x for x in ANGLES if period < np.ptp(z) <= x <= (1 + SNAP) * period), period)
    # Unless the period vouches for them, one short stay on the far side is a burst with an offset, and jumps
    # that all go one way are the resets of a relaxation oscillation.
    brief = len(wraps) == 2 and t[wraps[1]] - t[wraps[0]] <= BURST
    resets = len(wraps) > 1 and not np.ptp(turns[wraps])
    # Touching the far side is a spike too, unless a rest on the seam makes the signal flicker there.
    touched = np.sum(deep != np.median(deep)) < FLANK
    if touched and np.sum(np.diff(wraps) <= FLANK) < 2 * FLANK:
        return None
    exact = period in ANGLES or math.log2(period) % 1 == 0
    if (brief and not (exact and _is_customary(period))) or (
        (resets or touched) and not (exact or _is_customary(period))
    ):
        return None
    if np.ptp(turn) == 1:
        # A swing about one seam is put around 0 or half a period, whichever side it starts on.
        turn -= turn.max() + math.floor(low / period + 0.25)
    # A rough sample takes the turn that brings it nearest to the calm ones.
    course = np.interp(times, t, z + period * turn)
    return Unwrapped(x + period * np.round((course - x) / period), period, len(wraps))


def _nearest(moves: np.ndarray, period: float) -> np.ndarray:
    return moves - period * np.round(moves / period)


def _turns(times: np.ndarray, x: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """For each move, the periods to add to it, and what the slopes around it leave of it."""
    moves, spacing = np.diff(x), np.diff(times)
    jumps = moves - spacing * median_filter(_nearest(moves, period) / spacing, 5, mode="mirror")
    return -np.round(jumps / period), jumps


def _goes_on(times: np.ndarray, x: np.ndarray, wraps: np.ndarray, noise: float) -> bool:
    """Whether the unwrapped signal `x` passes most of its wraps without a kink."""
    slopes = np.diff(x) / np.diff(times)
    around = slopes[(wraps[:, None] + np.arange(-FLANK, FLANK + 1)).clip(0, len(slopes) - 1)]
    before, after = around[:, FLANK - 1], around[:, FLANK + 1]
    bends = np.maximum(np.abs(np.diff(around[:, :FLANK])), np.abs(np.diff(around[:, FLANK + 1 :]))).max(
        axis=1
    )
    allowed = KINK * np.minimum(np.abs(before), np.abs(after)) + 3 * bends + NOISE_LIMIT * noise
    # The move over the seam must be like its neighbours as well, or the jump was not a whole period.
    return bool(np.mean(np.ptp(around[:, FLANK - 1 : FLANK + 2], axis=1) <= allowed) > 0.5)


def _snapped(period: float, tolerance: float) -> float:
    """The angle, the power of two or the roundest number that the estimate allows."""
    tolerance = min(max(tolerance, 1e-9 * period), SNAP * period)
    rounded = [float(f"{period:.{digits}g}") for digits in range(1, 10)]
    counters = sorted([2.0 ** round(math.log2(period)), rounded[0]], key=lambda x: abs(x - period))
    return next(x for x in (*ANGLES, *counters, *rounded, period) if abs(x - period) <= tolerance)


def _is_customary(period: float) -> bool:
    return period in ANGLES or (
        period >= SMALLEST_COUNTER and (math.log2(period) % 1 == 0 or period % 20 == 0)
    )


def _is_ramp(found: Unwrapped) -> bool:
    """Whether the signal is a sawtooth, which unwraps to a straight line."""
    times = np.flatnonzero(~np.isnan(found.values))
    x = found.values[times]
    left = x - np.polynomial.Polynomial.fit(times, x, 1)(times)
    return bool(np.ptp(x) > found.period and left.std() <= max(2 * noise_level(x), found.period / 100))
