"""A signal's jumps, and the runs of samples that it enters by one and leaves by another, back on course.

A step has only one such jump, and a blow or a fast swing fades out, so neither makes such a run.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from torchlpv.data.screening.scales import MEDIAN_SIZE, resolution, robust_range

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
# A spike at an end of the record shows only one jump, which must be this many times as clear.
ONE_SIDED = 5.0
# Two jumps that cancel within this share of their size belong together, whatever happens between them.
CANCELLING = 0.3
# A bend of this share of a jump, just outside it, belongs to it.
SHOULDER = 0.015
# A discontinuity is this many times the bends beside it. The onset of a lag's step response is less, as long
# as its time constant is over one and a half samples.
DISCONTINUOUS = 3.0

Span = tuple[int, int]


@dataclass(frozen=True)
class Threshold:
    """What a jump must exceed, in multiples of the second differences' deviation and largest nearby."""

    deviations: float
    flanks: float


# In white noise these come to about ten and seven standard deviations. A residual has no motion to protect.
SIGNAL = Threshold(3.2, 2.0)
RESIDUAL = Threshold(2.6, 1.4)


class Course:
    """The samples `x` of a signal that are not missing, at `times`, and its jumps between them.

    `moves[k]` is the part of the move from `x[k]` to `x[k + 1]` that the slopes around it do not explain.
    `jumps[k]` is its size, and `edges` lists the k where that is beyond the signal's noise and roughness.
    """

    def __init__(self, values: np.ndarray, threshold: Threshold) -> None:
        self.times = np.flatnonzero(~np.isnan(values))
        self.x, self._threshold = values[self.times], threshold
        self.moves, self.jumps, self.edges = np.zeros(0), np.zeros(0), np.zeros(0, dtype=int)
        if len(self.x) < 2 * FLANK:
            return
        self._spacing = np.diff(self.times) / np.median(np.diff(self.times))
        slopes = np.diff(self.x) / self._spacing
        self.moves = (slopes - median_filter(slopes, 5, mode="mirror")) * self._spacing
        # A curve strays from its tangent with the square of the time, so a move across a gap counts less.
        self.jumps = np.abs(self.moves) / np.maximum(self._spacing, 1) ** 2
        self._bends = np.abs(np.diff(slopes))
        rough = np.abs(np.diff(self.x, 2)) / MEDIAN_SIZE
        self._least = max(
            threshold.deviations * np.median(rough),
            FLICKER * resolution(self.x),
            HARMLESS * robust_range(self.x),
        )
        edges = np.flatnonzero(self.jumps > self._least)
        if edges.size:
            local = median_filter(rough, min(NEIGHBOURHOOD, len(rough)), mode="mirror")
            self.edges = edges[
                self.jumps[edges] > threshold.deviations * local[edges.clip(max=len(rough) - 1)]
            ]

    def bursts(self, longest: int, ends: bool, explained: np.ndarray) -> list[Span]:
        """The runs of up to `longest` samples between two edges that the course passes by.

        With `ends`, an end of the record may stand for an edge. Edges at the times `explained` do not count.
        """
        edges = self.edges[~np.isin(self.times[self.edges + 1], explained)].tolist()
        edges = [-1, *edges, len(self.jumps)] if ends and edges else edges
        found, done = [], -2
        for i, into in enumerate(edges):
            size = self.jumps[max(into, 0) :][:SPIKE].max(initial=0.0)
            if into <= done or size <= self._threshold.flanks * self._before(into):
                continue
            end = self._end(edges, i, longest)
            if end is None or (into < 0 and self._end(edges, 1, longest) is not None):
                continue
            # A step must not claim the edge that opens a burst after it.
            rival = self._end(edges, end, longest) if edges[end] - into > FLANK else None
            if rival is None or self._mismatch(into, edges[end]) < 2 * self._mismatch(
                edges[end], edges[rival]
            ):
                done = edges[end]
                found.append((int(self.times[into + 1]), int(self.times[done]) + 1))
        return found

    def _end(self, edges: list[int], first: int, longest: int) -> int | None:
        """Which of the edges closes a burst that the `first` opens. It grows while edges follow closely."""
        end = None
        for i in range(first + 1, len(edges)):
            if edges[i] - edges[first] > longest or (end is not None and edges[i] - edges[i - 1] > SPIKE):
                break
            if (end is None or edges[i] < len(self.jumps)) and self._is_burst(edges[first], edges[i]):
                end = i
        return end

    def _mismatch(self, into: int, out: int) -> float:
        """What two jumps leave of each other, as a share of the smaller, with the noise's part added."""
        one, two = self.moves[into], self.moves[min(out, len(self.moves) - 1)]
        return float((abs(one + two) + self._least / SPIKE) / max(min(abs(one), abs(two)), self._least))

    def beside_gaps(self, explained: np.ndarray) -> list[Span]:
        """Single samples next to a gap, where no jump shows, that lie far outside their neighbours' range.

        Those at the times `explained` do not count.
        """
        if not self.jumps.size:
            return []
        wide = self._spacing > 1
        at = np.flatnonzero(np.r_[wide, False] | np.r_[False, wide])
        at = at[(at >= FLANK) & (at < len(self.x) - FLANK) & ~np.isin(self.times[at], explained)]
        around = self.x[at[:, None] + np.r_[-FLANK:0, 1 : FLANK + 1]]
        outside = np.maximum(self.x[at] - around.max(axis=1), around.min(axis=1) - self.x[at])
        wild = outside > np.maximum(self._threshold.flanks * np.ptp(around, axis=1), self._least)
        return [(time, time + 1) for time in self.times[at[wild]].tolist()]

    def steps(self) -> int:
        """How many edges stand alone, as those of a signal that jumps by itself do."""
        flanks = [max(self._before(k), self._after(k)) for k in self.edges.tolist()]
        return int(np.sum(self.jumps[self.edges] > self._threshold.flanks * np.array(flanks)))

    def lone_jumps(self) -> tuple[np.ndarray, np.ndarray]:
        """The sample after each edge where the signal is discontinuous, and its jump's signed size."""
        lone = [
            k
            for k in self.edges.tolist()
            if FLANK <= k < len(self.jumps) - FLANK
            and self._spacing[k] <= 1
            and self.jumps[k] > DISCONTINUOUS * max(self._before(k), self._after(k))
        ]
        return self.times[1:][lone], self.moves[lone]

    def _before(self, edge: int) -> float:
        return float(self._bends[max(edge - 1 - FLANK, 0) : max(edge - 1, 0)].max(initial=0.0))

    def _after(self, edge: int) -> float:
        return float(self._bends[edge + 1 : edge + 1 + FLANK].max(initial=0.0))

    def _is_burst(self, into: int, out: int) -> bool:
        threshold = self._threshold.flanks * max(self._before(into), self._after(out))
        if into < 0 or out == len(self.jumps):
            return out - into <= SPIKE and bool(self.jumps[out if into < 0 else into] > ONE_SIDED * threshold)
        # A burst of noise may begin or end with a sample that happens to lie near the course.
        reach = max(1, min(SPIKE, (out - into) // SPIKE))
        sides = (slice(into, into + reach), slice(out + 1 - reach, out + 1))
        clear, size = (min(np.abs(x[side]).max() for side in sides) for x in (self.jumps, self.moves))
        # A fast swing of the signal itself has a shoulder on each side.
        shoulders = min(self._bends[max(into - 2, 0)], self._bends[min(out + 1, len(self._bends) - 1)])
        if clear <= threshold or (into > 1 and shoulders > max(self._least, SHOULDER * size)):
            return False
        if abs(self.moves[into] + self.moves[out]) < CANCELLING * size and clear > 2 * threshold:
            return True
        before, after = self.x[max(into - FLANK, 0) : into + 1], self.x[out + 1 : out + 2 + FLANK]
        travel = max(np.ptp(before), np.ptp(after)) * self._spacing[into : out + 1].sum() / FLANK
        return bool(abs(after[0] - before[-1]) <= travel + size / 2)
