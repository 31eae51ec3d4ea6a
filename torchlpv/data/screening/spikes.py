"""Spikes and bursts: which of a signal's excursions are faults of the measurement, and which are motion."""

import numpy as np

from torchlpv.data.arrays import present
from torchlpv.data.screening.answers import answers, steps_of
from torchlpv.data.screening.jumps import BURST, FLANK, RESIDUAL, SIGNAL, SPIKE, Course, Span, Threshold
from torchlpv.data.screening.responses import MEMORY, support
from torchlpv.data.screening.scales import noise_level, robust_range
from torchlpv.data.screening.staircases import is_staircase

# What takes more than this share of a record is the signal's own motion.
HABIT = 0.2
# Bursts whose spacings agree within this share are an oscillation.
REGULAR = 0.1
# A large spike can hide a smaller one beside it until it is gone.
PASSES = 3
# White noise spans less than this many standard deviations, over the length of a burst.
NOISE_SPAN = 8.0

_NONE = np.zeros(0, dtype=int)


def spikes(y: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Which samples of the outputs, (N,) or (N, p), and the inputs (N, m) are faults, as (N, p + m)."""
    y = y.reshape(len(y), -1)
    found = [_mask(len(y), _glitches(output, SIGNAL, _answers_to_steps(output, inputs))) for output in y.T]
    clean = np.where(np.column_stack(found), np.nan, y)
    for index, u in enumerate(inputs.T):
        others = np.delete(inputs, index, axis=1)
        # Spikes come first, so that none is taken for the end of a dwell.
        short = _unanswered(u, clean, others, SPIKE)
        found.append(_mask(len(y), short + _unanswered(_without(u, short), clean, others, BURST)))
    return np.column_stack(found)


def outliers(residual: np.ndarray) -> np.ndarray:
    """Which samples of a model's residual (N,) are spikes or bursts. Missing samples are not."""
    residual = np.asarray(residual, dtype=float)
    return _mask(len(residual), _glitches(residual, RESIDUAL, _NONE)) & ~np.isnan(residual)


def _bursts(
    values: np.ndarray, threshold: Threshold, longest: int, ends: bool, explained: np.ndarray
) -> list[Span]:
    found: list[Span] = []
    for _ in range(PASSES):
        course = Course(_without(values, found), threshold)
        more = course.bursts(longest, ends, explained) or course.beside_gaps(explained)
        if not more:
            break
        found += more
    return sorted(found)


def _glitches(values: np.ndarray, threshold: Threshold, explained: np.ndarray) -> list[Span]:
    """An output's bursts, without those that are its own motion, as in a relaxation oscillation."""
    found = _bursts(values, threshold, BURST, True, explained)
    if not found:
        return []
    times, rest = np.flatnonzero(~np.isnan(values)), _without(values, found)
    # A fast mode may settle within the first samples.
    kept = np.flatnonzero(~np.isnan(rest))
    if len(kept) < FLANK:
        return []
    own = {burst for burst in found if burst[0] < kept[0] or burst[1] > kept[-1]}
    long = [burst for burst in found if len(present(values[slice(*burst)])) > SPIKE]
    periods = np.diff([start for start, _ in long])
    if len(long) > 3 and periods.std() < REGULAR * periods.mean():
        found = sorted(set(found) - set(long))
    elif _mask(len(values), long).mean() > HABIT:
        own.update(long)
    elif long and Course(rest, threshold).steps() > 1:
        # A residual jumps at an input's steps and then decays, while an output may step and step back.
        own.update(burst for burst in long if threshold is SIGNAL or not _rejoins(values, burst))
    if long and threshold is SIGNAL:
        # Between samples that are far apart, a signal's sharpest turns look like jumps.
        sharpest = np.quantile(np.abs(np.diff(present(rest), 2)), 0.99)
        own.update(
            burst for burst in long if _largest_bend(values, times, burst) < threshold.flanks * sharpest
        )
    found = [burst for burst in found if burst not in own or _is_outside(values, burst, rest)]
    return found if _mask(len(values), found).mean() <= HABIT else []


def _answers_to_steps(y: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """The samples into which the output jumps or kinks in answer to an input's steps."""
    course, found = Course(y, SIGNAL), [_NONE]
    for u in inputs.T if course.edges.size else ():
        steps, heights = steps_of(u)
        # A spike in both signals at the very same samples is interference.
        pulses = steps[:-1][np.diff(steps) <= SPIKE]
        shared = pulses[np.isin(pulses, course.times[course.edges + 1])]
        real = ~np.isin(steps, shared[:, None] + np.arange(SPIKE + 1))
        found.append(answers(course, steps[real], heights[real]))
    return np.concatenate(found)


def _unanswered(u: np.ndarray, y: np.ndarray, others: np.ndarray, longest: int) -> list[Span]:
    """The bursts of an input that never reached the system."""
    doubtful = _bursts(u, SIGNAL, longest, False, _NONE)
    if not doubtful:
        return []
    rest = _without(u, doubtful)
    noise = noise_level(rest)
    # Where the output cannot tell, a pulse is trusted if the input steps anyway, or does nothing else.
    stepping = is_staircase(rest) or Course(rest, SIGNAL).steps() > 1
    idle = np.nanstd(rest) <= 2 * noise and support(y, others, rest, np.zeros(len(u))).sum() < 1
    trusted = {burst for burst in doubtful if idle or (stepping and not _is_outside(u, burst, rest))}
    doubtful = [burst for burst in doubtful if burst not in trusted or not _is_dwell(u, burst, noise)]
    if not doubtful:
        return []
    evidence = support(y, others, u, _without(u, doubtful))
    found = [x for x in doubtful if evidence[x[0] : x[1] + MEMORY].sum() < (-1 if x in trusted else 1)]
    return found if _mask(len(u), found).mean() <= HABIT else []


def _is_dwell(u: np.ndarray, burst: Span, noise: float) -> bool:
    """Whether these samples of an input that steps are smooth, and not one level that interrupts another."""
    before, inside, after = (present(part) for part in np.split(u, burst))
    if len(inside) <= SPIKE or max(np.ptp(inside), abs(after[0] - before[-1])) <= NOISE_SPAN * noise:
        return False
    return noise_level(inside, 1) < max(NOISE_SPAN * noise, robust_range(u) / BURST)


def _largest_bend(values: np.ndarray, times: np.ndarray, burst: Span) -> float:
    first, stop = np.searchsorted(times, burst)
    return float(np.abs(np.diff(values[times[max(first - 2, 0) : stop + 2]], 2)).max())


def _rejoins(values: np.ndarray, burst: Span) -> bool:
    """Whether one straight line passes through both flanks of a burst, and far from the burst."""
    times = np.flatnonzero(~np.isnan(values))
    first, stop = np.searchsorted(times, burst)
    flanks = np.r_[times[:first][-FLANK:], times[stop:][:FLANK]]
    away = np.abs(values - np.polynomial.Polynomial.fit(flanks, values[flanks], 1)(np.arange(len(values))))
    return bool(np.median(away[times[first:stop]]) > 2 * away[flanks].max())


def _is_outside(values: np.ndarray, burst: Span, rest: np.ndarray) -> bool:
    """Whether a burst leaves the range of the `rest` by more than half of it."""
    low, high = np.nanmin(rest), np.nanmax(rest)
    return bool(np.nanmax(np.abs(values[slice(*burst)] - (low + high) / 2)) > high - low)


def _without(values: np.ndarray, bursts: list[Span]) -> np.ndarray:
    return np.where(_mask(len(values), bursts), np.nan, values)


def _mask(samples: int, bursts: list[Span]) -> np.ndarray:
    mask = np.zeros(samples, dtype=bool)
    for start, stop in bursts:
        mask[start:stop] = True
    return mask
