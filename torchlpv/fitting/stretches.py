"""The data that free runs are fitted to, and the folds that are held out of it in turn."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from torchlpv.fitting.parametric import ParametricModel
from torchlpv.model.simulation.plant import Plant, SampledInputs, sampled

# The integrator's least error in one step, far below any sensor's noise and any perturbation's size.
TOLERANCE = 1e-7
# A trial model that needs more steps a sample than this is too stiff to be the answer.
EFFORT = 40
# More samples than this hardly change the weights, so longer data is cut to this many evenly spaced pieces.
MOST_SAMPLES, PIECES = 66_000, 8
FOLDS = 4
# A fold's length counts this much beside its share of the output's motion, so that none is all rest.
LENGTH_WEIGHT = 0.25
# Motion counts up to this many times its mean, so that one sharp transient does not take several folds.
LIVELIEST = 3.0
# A run's starting state is fitted to this share of the longest stretch, within these numbers of samples.
STATE_SHARE, STATE_SAMPLES = 1 / 12, (12, 50)


@dataclass(frozen=True, eq=False)
class Stretch:
    """Samples with a known input `u` (N, inputs). The outputs `y` (N, outputs) are NaN where missing.

    The records of a pair share one `experiment`, and `sign` is each one's weight in their small signals.
    The stretch begins `offset` samples into the `record` of that number.
    """

    u: np.ndarray
    y: np.ndarray
    fs: float
    start_time: float = 0.0
    experiment: int = 0
    sign: float = 1.0
    record: int = 0
    offset: int = 0
    _inputs: list[SampledInputs] = field(default_factory=list, repr=False)  # shared by copies with the same u

    def __len__(self) -> int:
        return len(self.y)

    def cut(self, part: slice, experiment: int) -> "Stretch":
        first = part.start or 0
        return Stretch(
            *(self.u[part], self.y[part], self.fs, self.start_time + first / self.fs),
            *(experiment, self.sign, self.record, self.offset + first),
        )

    def with_inputs(self, u: np.ndarray) -> "Stretch":
        return replace(self, u=u, _inputs=[])

    def plant(self, model: ParametricModel, tolerance: float = TOLERANCE) -> Plant:
        """The model under this stretch's input."""
        if not self._inputs:
            self._inputs.append(sampled(self.u, self.fs))
        values = (
            model.prior.values(model.coordinates, self.record) if model.prior.record_roots else model.values
        )
        return Plant(model.equations, values, self._inputs[0], model.held, tolerance, EFFORT)


class Window(NamedTuple):
    """Samples of one stretch that one run covers."""

    stretch: int
    start: int
    stop: int


@dataclass(frozen=True, eq=False)
class RunData:
    """Stretches, with the fold that each of their samples belongs to."""

    stretches: tuple[Stretch, ...]
    folds: tuple[np.ndarray, ...]  # for each stretch: (N,), rising
    # For each stretch: (N, outputs), the typical noise over that of each sample. Empty if all are alike.
    noise_weights: tuple[np.ndarray, ...] = ()

    @cached_property
    def deviations(self) -> np.ndarray:
        """(outputs,): the outputs' standard deviations."""
        return np.nanstd(np.concatenate([stretch.y for stretch in self.stretches]), axis=0)

    @property
    def longest(self) -> int:
        return max(map(len, self.stretches))

    @property
    def state_samples(self) -> int:
        return int(np.clip(STATE_SHARE * self.longest, *STATE_SAMPLES))

    def without(self, fold: int) -> "RunData":
        """The same with one fold's outputs missing."""
        masks = [(folds == fold)[:, None] for folds in self.folds]
        hidden = (
            replace(x, y=np.where(mask, np.nan, x.y)) for x, mask in zip(self.stretches, masks, strict=True)
        )
        return replace(self, stretches=tuple(hidden))

    def small(self) -> "RunData":
        """A pair's small signals as one stretch, in the same folds. Single records stay as they are."""
        parts: dict[int, tuple[Stretch, np.ndarray]] = {}
        for stretch, folds in zip(self.stretches, self.folds, strict=True):
            u, y = stretch.sign * stretch.u, stretch.sign * stretch.y
            if stretch.experiment in parts:
                u, y = u + parts[stretch.experiment][0].u, y + parts[stretch.experiment][0].y
            if stretch.sign:
                parts[stretch.experiment] = (
                    Stretch(u, y, stretch.fs, stretch.start_time, stretch.experiment),
                    folds,
                )
        return self if len(parts) == len(self.stretches) else RunData(*zip(*parts.values(), strict=True))

    def windows(self, horizon: int) -> list[Window]:
        """The stretches, cut into runs of at most `horizon` samples."""
        found = []
        for i, stretch in enumerate(self.stretches):
            edges = np.linspace(0, len(stretch), -(-len(stretch) // horizon) + 1).astype(int).tolist()
            found += [Window(i, start, stop) for start, stop in zip(edges, edges[1:], strict=False)]
        return [w for w in found if np.isfinite(self.measured(w)).any(0).all()]

    def measured(self, window: Window) -> np.ndarray:
        return self.stretches[window.stretch].y[window.start : window.stop]


def run_data(stretches: Sequence[Stretch], most: int = MOST_SAMPLES, folds_in_each: bool = False) -> RunData:
    """At most `most` samples of the stretches, in folds with equal shares of the output's motion.

    With `folds_in_each`, every stretch is cut into all the folds.
    """
    stretches = _limited(stretches, most)
    if folds_in_each:
        return RunData(tuple(stretches), tuple(run_data([stretch], most).folds[0] for stretch in stretches))
    leaders = {stretch.experiment: stretch for stretch in stretches}
    size = np.nanstd(np.concatenate([stretch.y for stretch in stretches]), axis=0)
    motion = np.concatenate(
        [_motion(stretch.y / np.where(size > 0, size, 1.0)) for stretch in leaders.values()]
    )
    for _ in range(FOLDS):
        motion = np.minimum(motion, LIVELIEST * motion.mean())
    shares = np.cumsum(motion + (LENGTH_WEIGHT * motion.mean() or 1.0))
    folds = np.minimum((FOLDS * shares / shares[-1]).astype(int), FOLDS - 1)
    parts = np.split(folds, np.cumsum([len(stretch) for stretch in leaders.values()])[:-1])
    by_experiment = dict(zip(leaders, parts, strict=True))
    return RunData(tuple(stretches), tuple(by_experiment[stretch.experiment] for stretch in stretches))


def _motion(y: np.ndarray) -> np.ndarray:
    """(N,): the outputs' standard deviation near each sample."""
    known, width = np.isfinite(y), max(len(y) // (4 * FOLDS), 2)
    count = np.maximum(uniform_filter1d(known.astype(float), width, axis=0), 1 / width)
    mean, square = (uniform_filter1d(np.where(known, y, 0.0) ** n, width, axis=0) / count for n in (1, 2))
    return np.sqrt(np.maximum(square - mean**2, 0.0).sum(1))


def _limited(stretches: Sequence[Stretch], most: int) -> list[Stretch]:
    share = most / sum(map(len, stretches))
    if share >= 1:
        return list(stretches)
    pieces, count = [], -(-PIECES // len({stretch.experiment for stretch in stretches}))
    for stretch in stretches:
        length = max(int(share * len(stretch) / count), min(len(stretch), 4 * STATE_SAMPLES[1]))
        starts = np.unique(np.linspace(0, len(stretch) - length, count).astype(int)).tolist()
        pieces += [
            stretch.cut(slice(s, s + length), count * stretch.experiment + i) for i, s in enumerate(starts)
        ]
    return pieces
