"""The joins of runs that were laid end to end: jumps of an output that nothing in the system explains.

The output of a differential equation is continuous, unless an input's step passes straight through to it.
"""

import numpy as np
from scipy.ndimage import median_filter

from torchlpv.data.screening.answers import answers, steps_of
from torchlpv.data.screening.jumps import FLANK, SIGNAL, SPIKE, Course
from torchlpv.data.screening.responses import DEAD_TIME
from torchlpv.data.screening.scales import noise_level, robust_range
from torchlpv.data.screening.spikes import spikes
from torchlpv.data.screening.staircases import is_staircase

# Jumps that are closer to each other, or to an end of the record, bound no run that could be fitted.
SHORTEST_RUN = 2 * FLANK
# It takes this many jumps to show a pattern.
PATTERN = 3
# A system's own jumps agree in size, and in their spacing, within this share.
ALIKE = 0.25
# One jump at least must be this share of the output's range, since a sensor that sticks and slips makes
# smaller ones. Between the jumps, the output must move by this share of them.
LARGE = 0.1
# Two readings of one level differ by less than this many standard deviations of the noise.
NOISE_LIMIT = 6.0


def joins(outputs: np.ndarray, inputs: np.ndarray) -> list[int]:
    """The first sample of each run but the first, for outputs (N, p) and inputs (N, m) without wraps."""
    courses = [Course(y, SIGNAL) for y in outputs.T]
    if not any(course.lone_jumps()[0].size for course in courses):
        return []
    spiky = spikes(outputs, inputs)[:, : len(courses)]
    found = [
        _joins_in(y, course, inputs, mask)
        for y, course, mask in zip(outputs.T, courses, spiky.T, strict=True)
    ]
    return _completed(np.unique(np.concatenate(found)), len(outputs))


def _joins_in(y: np.ndarray, course: Course, inputs: np.ndarray, spiky: np.ndarray) -> np.ndarray:
    """The joins that one output shows. `spiky` marks what would be set aside if the record were one run."""
    times, sizes = course.lone_jumps()
    if not times.size or not _moves_between_jumps(course, times, sizes):
        return times[:0]
    # Tests that each start from the same rest jump alike, and often just as the input steps.
    from_rest = inputs.size > 0 and _starts_afresh(y, times, inputs)
    kept = np.ones(len(times), dtype=bool) if from_rest else _unexplained(times, course, inputs)
    # A burst has a jump at each end. Among many other jumps, it is more likely a short run.
    bounds_burst = spiky[times] | spiky[times - 1]
    if np.sum(kept & ~bounds_burst) < PATTERN and not _run_length(times[kept], len(y)):
        kept &= ~bounds_burst
    times, sizes = times[kept], sizes[kept]
    large = np.abs(sizes).max(initial=0.0) > LARGE * robust_range(y)
    return times if large and (from_rest or not _are_own_motion(times, sizes, len(y))) else times[:0]


def _moves_between_jumps(course: Course, times: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether an output moves by itself, unlike that of a static map or of a sensor that is seldom read."""
    pieces = np.split(course.x, np.searchsorted(course.times, times))
    travel = [np.ptp(median_filter(piece, FLANK + 1, mode="mirror")) for piece in pieces]
    return bool(np.median(travel) > LARGE * np.median(np.abs(sizes)))


def _unexplained(times: np.ndarray, course: Course, inputs: np.ndarray) -> np.ndarray:
    """Which of an output's jumps answer no input."""
    unexplained = np.ones(len(times), dtype=bool)
    for u in inputs.T:
        unexplained &= ~np.isin(times, _answers_to_steps(course, u))
    # Where it is the output's nature to jump with its inputs, any recent step may be the cause.
    for u in inputs.T if 2 * unexplained.sum() <= len(times) else ():
        steps = steps_of(u)[0]
        unexplained &= np.searchsorted(steps, times - DEAD_TIME) == np.searchsorted(steps, times + 1)
    return unexplained


def _answers_to_steps(course: Course, u: np.ndarray) -> np.ndarray:
    """The samples into which an output may jump in answer to the input `u`."""
    steps, heights = steps_of(u)
    if steps.size and not is_staircase(u):
        # A smooth input breaks off where the output does, if that is a join. A sawtooth's jumps are real, and
        # the output then jumps in proportion to each.
        times, sizes = course.lone_jumps()
        alone = np.minimum(np.diff(steps, prepend=-np.inf), np.diff(steps, append=np.inf)) > SPIKE
        _, here, there = np.intersect1d(times, steps[alone], return_indices=True)
        if len(here) < 2 or not _are_alike(sizes[here] / heights[alone][there]):
            apart = ~np.isin(steps, times[here])
            steps, heights = steps[apart], heights[apart]
    return answers(course, steps, heights, DEAD_TIME)


def _starts_afresh(y: np.ndarray, times: np.ndarray, inputs: np.ndarray) -> bool:
    """Whether every jump lands where the record began, as when each run starts from the same rest."""
    # One jump may land there by chance, so an input must break off at that very sample too.
    if len(times) == 1 and not any(times[0] in steps_of(u)[0] for u in inputs.T):
        return False
    first = y[np.argmax(~np.isnan(y))]
    return bool(np.abs(y[times] - first).max() <= NOISE_LIMIT * noise_level(y) + 1e-3 * robust_range(y))


def _are_own_motion(times: np.ndarray, sizes: np.ndarray, samples: int) -> bool:
    """Whether jumps are those of a relaxation oscillation or a switch: alike, and to and fro or periodic."""
    if len(times) < 2 or not _are_alike(np.abs(sizes)):
        return False
    if sizes.min() < 0 < sizes.max():
        return True
    periods = np.diff(times) / np.diff(times).min()
    periodic = len(times) >= PATTERN and np.abs(periods - np.round(periods)).max() < ALIKE / 2
    return bool(periodic) and not _run_length(times, samples)


def _are_alike(values: np.ndarray) -> bool:
    """Whether three in four values lie near their median."""
    middle = np.median(values)
    return bool(np.quantile(np.abs(values - middle), 0.75) <= ALIKE * abs(middle))


def _run_length(times: np.ndarray, samples: int) -> int:
    """The length of equal runs that fill the record and have these among their joins, or else 0."""
    length = int(np.gcd.reduce(np.r_[times, samples]))
    return length if length >= SHORTEST_RUN and len(times) >= max(2, samples // length / PATTERN) else 0


def _completed(times: np.ndarray, samples: int) -> list[int]:
    """The joins with those that equal runs must have too, where the output happened to go on smoothly."""
    if length := _run_length(times, samples):
        return list(range(length, samples, length))
    lengths = np.diff(np.r_[0, times, samples])
    return times[np.minimum(lengths[:-1], lengths[1:]) >= SHORTEST_RUN].tolist()
