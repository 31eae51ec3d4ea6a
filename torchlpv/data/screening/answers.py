"""Which of an output's jumps and kinks answer the steps of an input, and so are the system's own motion.

Feedthrough makes an output jump with each step, and a lag makes it kink, both after the same dead time.
"""

import numpy as np
from scipy.ndimage import median_filter

from torchlpv.data.screening.jumps import FLANK, SPIKE, Course
from torchlpv.data.screening.responses import DEAD_TIME

# An input's step is this many times its usual bend, and at least this share of its range.
ABRUPT = 8.0
SMALLEST_STEP = 0.01
# An answer is spread over these samples around the dead time, which need not be a whole number of them.
AROUND = np.arange(-1, SPIKE)
# The next larger and the next smaller steps, so many of each, show how the output answers one. Their answers
# may be this many times weaker than its own, since a nonlinear system's gain depends on its level.
LIKE_STEPS = 6
GAIN_RANGE = 4.0


def steps_of(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first sample after each abrupt move of an input (N,), and its signed height. A pulse makes two."""
    times = np.flatnonzero(~np.isnan(u))
    if len(times) < FLANK:
        return times[:0], u[:0]
    moves = np.diff(u[times])
    heights = moves - median_filter(moves, 5, mode="mirror")
    least = max(ABRUPT * np.median(np.abs(np.diff(moves))), SMALLEST_STEP * np.ptp(u[times]))
    abrupt = np.abs(heights) > least
    return times[1:][abrupt], heights[abrupt]


def answers(course: Course, steps: np.ndarray, heights: np.ndarray, unconfirmed: int = SPIKE) -> np.ndarray:
    """The samples into which an output jumps or kinks no more than an input's `steps` explain.

    A single step has no other to confirm its dead time, and explains only the next `unconfirmed` samples.
    """
    if not course.edges.size or not steps.size:
        return steps[:0]
    sizes = np.r_[np.abs(course.moves), 0.0]

    def moves_into(samples: np.ndarray) -> np.ndarray:
        """The number of the move into each sample, or across it if it is missing."""
        return np.searchsorted(course.times[1:], samples)

    if np.ptp(steps) <= SPIKE:
        return np.arange(steps[0], steps[-1] + unconfirmed + 1)
    # The root keeps one wild sample from outweighing the answers to all steps.
    lags = np.arange(DEAD_TIME + 1)
    lag = int(np.argmax(np.sqrt(np.abs(heights)) @ np.sqrt(sizes[moves_into(steps[:, None] + lags)])))
    near = moves_into(steps[:, None] + lag + AROUND[lag + AROUND >= 0])
    gains = sizes[near].max(axis=1) / np.abs(heights)
    order = np.argsort(np.abs(heights))
    expected = np.zeros(len(sizes))
    for rank in np.flatnonzero(sizes[near[order]].max(axis=1) >= course.jumps[course.edges].min()):
        step = order[rank]
        like = order[max(rank - LIKE_STEPS, 0) : rank + LIKE_STEPS + 1]
        like = like[np.abs(steps[like] - steps[step]) > SPIKE]
        if like.size:
            expected[near[step]] += np.median(gains[like]) * abs(heights[step])
    return course.times[1:][(sizes < GAIN_RANGE * expected)[:-1]]
