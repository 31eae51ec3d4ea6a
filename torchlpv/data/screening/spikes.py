"""Spikes and bursts: samples that a signal enters by a jump, and leaves by a jump back onto its course.

A step has only one such jump, and a blow or a fast swing fades out, so neither is one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from torchlpv.data.arrays import present
from torchlpv.data.screening.answers import MEMORY, support
from torchlpv.data.screening.scales import MEDIAN_SIZE, noise_level, resolution, span
from torchlpv.data.screening.staircases import is_staircase

# The longest burst, and the longest spike, in samples.
BURST = 64
SPIKE = 3
# The samples on each side that show a signal's course, and the samples that show its local roughness.
FLANK = 8
NEIGHBOURHOOD = 4 * BURST + 1
# A converter flickers by up to two of its steps.
FLICKER = 2.5
# A jump below this share of the range does no harm, and may be a solver's error.
HARMLESS = 1e-3
# What takes more than this share of a record is the signal's own motion.
HABIT = 0.2
# Bursts whose spacings agree within this share are an oscillation.
REGULAR = 0.1
# A spike at an end of the record shows only one jump, which must be this many times as clear.
ONE_SIDED = 5.0
# A large spike can hide a smaller one beside it until it is gone.
PASSES = 3

Span = tuple[int, int]


@dataclass(frozen=True)
class Bar:
    """What a jump must exceed, in multiples of the second differences' deviation and largest nearby."""

    deviations: float
    flanks: float


# In white noise these come to about ten and seven standard deviations. A residual has no motion to protect.
SIGNAL = Bar(3.2, 2.0)
RESIDUAL = Bar(2.6, 1.4)


def spikes(y: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Which samples of the output (N,) and the inputs (N, m) are spikes or bursts, as (N, 1 + m)."""
    courses = [Course(u, SIGNAL) for u in inputs.T]
    steps = [course.times[course.edges + 1] for course in courses]
    found = [_mask(len(y), [x for x in _glitches(y, SIGNAL) if not any(_follows(x, at) for at in steps)])]
    clean = np.where(found[0], np.nan, y)
    for index, (u, course) in enumerate(zip(inputs.T, courses, strict=True)):
        doubtful = _bursts(u, SIGNAL, ends=False) if course.edges.size else []
        found.append(_mask(len(y), _unanswered(doubtful, u, clean, np.delete(inputs, index, axis=1))))
    return np.column_stack(found)


def outliers(residual: np.ndarray) -> np.ndarray:
    """Which samples of a model's residual (N,) are spikes or bursts. Missing samples are not."""
    residual = np.asarray(residual, dtype=float)
    return _mask(len(residual), _glitches(residual, RESIDUAL)) & ~np.isnan(residual)


class Course:
    """The samples `x` of a signal that are not missing, at `times`, and its jumps between them.

    `jumps[k]` is the move from `x[k]` to `x[k + 1]` that the slopes around it do not explain, and `edges`
    lists the k where that is beyond the signal's noise and roughness.
    """

    def __init__(self, values: np.ndarray, bar: Bar) -> None:
        self.times = np.flatnonzero(~np.isnan(values))
        self.x, self._bar = values[self.times], bar
        self.jumps, self.edges = np.zeros(0), np.zeros(0, dtype=int)
        if len(self.x) < 2 * FLANK:
            return
        spacing = np.diff(self.times) / np.median(np.diff(self.times))
        slopes = np.diff(self.x) / spacing
        # A curve strays from its tangent with the square of the time, so a move across a gap counts less.
        self._signed = (slopes - median_filter(slopes, 5, mode="mirror")) / np.maximum(spacing, 1)
        self.jumps = np.abs(self._signed)
        self._bends = np.abs(np.diff(slopes))
        rough = np.abs(np.diff(self.x, 2))
        least = max(bar.deviations * np.median(rough) / MEDIAN_SIZE, FLICKER * resolution(self.x))
        edges = np.flatnonzero(self.jumps > max(least, HARMLESS * span(self.x)))
        if edges.size:
            local = median_filter(rough, min(NEIGHBOURHOOD, len(rough)), mode="mirror") / MEDIAN_SIZE
            self.edges = edges[self.jumps[edges] > bar.deviations * local[edges.clip(max=len(rough) - 1)]]

    def bursts(self, ends: bool) -> list[Span]:
        """The runs between two edges that the signal's course passes by, in the record's samples."""
        last, found, done = len(self.x) - 1, [], -2
        edges = self.edges.tolist()
        edges = [-1, *edges, last] if ends and edges else edges
        for i, into in enumerate(edges):
            size = self.jumps[max(into, 0) :][:SPIKE].max(initial=0.0)
            if into <= done or size <= self._bar.flanks * self._before(into):
                continue
            for out in edges[i + 1 : i + 1 + BURST]:
                if out - into > BURST or into < done < out - SPIKE:
                    break
                if self._is_burst(into, out):
                    done = out
            if done > into:
                found.append((int(self.times[into + 1]), int(self.times[done]) + 1))
        return found

    def steps(self) -> int:
        """How many edges stand alone, as those of a signal that jumps by itself do."""
        flanks = [max(self._before(k), self._after(k)) for k in self.edges.tolist()]
        return int(np.sum(self.jumps[self.edges] > self._bar.flanks * np.array(flanks)))

    def _before(self, edge: int) -> float:
        return float(self._bends[max(edge - 1 - FLANK, 0) : max(edge - 1, 0)].max(initial=0.0))

    def _after(self, edge: int) -> float:
        return float(self._bends[edge + 1 : edge + 1 + FLANK].max(initial=0.0))

    def _is_burst(self, into: int, out: int) -> bool:
        bar = self._bar.flanks * max(self._before(into), self._after(out))
        if into < 0 or out == len(self.jumps):
            return out - into <= SPIKE and bool(self.jumps[out if into < 0 else into] > ONE_SIDED * bar)
        # A burst of noise may begin or end with a sample that happens to lie near the course.
        reach = max(1, min(SPIKE, (out - into) // SPIKE))
        size = min(self.jumps[into : into + reach].max(), self.jumps[out + 1 - reach : out + 1].max())
        if size <= bar:
            return False
        if abs(self._signed[into] + self._signed[out]) < size / SPIKE and size > 2 * bar:
            return True
        before, after = self.x[max(into - FLANK, 0) : into + 1], self.x[out + 1 : out + 2 + FLANK]
        travel = max(np.ptp(before), np.ptp(after)) * max(1, (out - into) / FLANK)
        return bool(abs(after[0] - before[-1]) <= travel + size / 2)


def _bursts(values: np.ndarray, bar: Bar, ends: bool) -> list[Span]:
    found: list[Span] = []
    for _ in range(PASSES):
        more = Course(_without(values, found), bar).bursts(ends)
        if not more:
            break
        found += more
    return sorted(found)


def _glitches(values: np.ndarray, bar: Bar) -> list[Span]:
    """An output's bursts, without those that are its own motion, as in a relaxation oscillation."""
    found = _bursts(values, bar, ends=True)
    spacing = np.median(np.diff(np.flatnonzero(~np.isnan(values)))) if found else 1
    long = [(start, stop) for start, stop in found if stop - start > SPIKE * spacing]
    if long:
        rest = _without(values, found)
        periods = np.diff([start for start, _ in long])
        if len(long) > 3 and periods.std() < REGULAR * periods.mean():
            found = [burst for burst in found if burst not in long]
        elif Course(rest, bar).steps() > 1 or _mask(len(values), long).mean() > HABIT:
            found = [burst for burst in found if burst not in long or _is_outside(values, burst, rest)]
    return found if _mask(len(values), found).mean() <= HABIT else []


def _follows(burst: Span, steps: np.ndarray) -> bool:
    """Whether an output's burst begins and ends just after two of an input's steps.

    A spike in both at the very same samples is interference.
    """
    least = int(burst[1] - burst[0] <= SPIKE)
    into, out = (steps[(edge - steps >= least) & (edge - steps <= SPIKE)] for edge in burst)
    return bool(into.size and out.size and into[0] < out[-1])


def _unanswered(doubtful: list[Span], u: np.ndarray, y: np.ndarray, others: np.ndarray) -> list[Span]:
    """The bursts of an input that never reached the system."""
    if not doubtful:
        return []
    rest = _without(u, doubtful)
    evidence = support(y, others, u, rest)
    # Where the output cannot tell, a pulse is trusted if the input steps anyway, or does nothing else.
    noise = noise_level(rest)
    stepping = is_staircase(rest) or Course(rest, SIGNAL).steps() > 1
    idle = np.nanstd(rest) <= 2 * noise and support(y, others, rest, np.zeros(len(u))).sum() < 1
    found = []
    for start, stop in doubtful:
        answer = evidence[start : stop + MEMORY].sum()
        trusted = idle or (stepping and not _is_outside(u, (start, stop), rest))
        if trusted and stop - start > SPIKE and _is_dwell(u, (start, stop), noise):
            continue
        if answer < (-1 if trusted else 1):
            found.append((start, stop))
    return found if _mask(len(u), found).mean() <= HABIT else []


def _is_dwell(u: np.ndarray, burst: Span, noise: float) -> bool:
    """Whether these samples of an input that steps are smooth, and not one level that interrupts another."""
    before, inside, after = (present(part) for part in np.split(u, burst))
    interrupts = max(np.ptp(inside), abs(after[0] - before[-1])) <= FLANK * noise
    return not interrupts and noise_level(inside, 1) < max(FLANK * noise, span(u) / BURST)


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
