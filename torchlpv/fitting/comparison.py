"""The one comparison: of a pool of candidates, the simplest that is as good as the best.

A candidate's *error* is the geometric mean of two errors of its free run. One is on held-out samples, which
is too harsh where a fold holds motion that the others lack. The other is on the fitted samples, with any slow
drift taken out, which is too kind. Its *cost*, in nats, is

    independent samples × log(error) + freedom,

where the freedom counts its parameters and starting states, the choices that its search made, and whether it
blows up.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from torchlpv.fitting.candidate import Candidate
from torchlpv.fitting.held_out import DIVERGED
from torchlpv.fitting.runs import LOST

# Errors are taken in this many blocks of the data. Their scatter says what is chance.
BLOCKS = 16
# The prior odds against a model that blows up under an input like the recorded one, in nats.
BLOW_UP_COST = 30.0
# A model is far closer than another if its held-out error is this many times smaller.
FAR_CLOSER = 3.0

C = TypeVar("C", bound=Candidate)


@dataclass(frozen=True, eq=False)
class Score:
    """One candidate's standing in a pool."""

    errors: np.ndarray  # (1 + blocks, outputs): its error from all the blocks, and then without each of them
    samples: np.ndarray  # (outputs,): how many independent samples the pool's data holds
    freedom: float  # nats

    def costs(self, allowed: float = 0.0) -> np.ndarray:
        """(1 + blocks,): its cost, if it also missed the share `allowed` of each output."""
        return np.log(np.hypot(self.errors, allowed)) @ self.samples + self.freedom

    @property
    def cost(self) -> float:
        return float(self.costs()[0])

    def is_as_good_as(self, best: "Score", allowed: float) -> bool:
        """Whether it trails by at most one standard error, beyond missing the share `allowed` of each output.

        This is the one-standard-error rule (Hastie, Tibshirani and Friedman, The Elements of Statistical
        Learning, section 7.10), with the jackknife's standard error over the blocks.
        """
        gaps = self.costs() - best.costs(allowed)
        return bool(gaps[0] <= np.sqrt((len(gaps) - 2) * gaps[1:].var()))


def select(pool: Sequence[C], least_gain: float = 0.0, horizon: int | None = None) -> C:
    """The candidate with the least freedom among those that are as good as the one of the lowest cost.

    More freedom must remove the share `least_gain` of the output from the error, and what the simpler
    candidate has `omitted` on purpose. Of equally simple ones, the earliest in the pool is taken.
    """
    if len(pool) == 1:
        return pool[0]
    found = dict(zip(pool, scores(pool, horizon), strict=True))
    best = min(found.values(), key=lambda score: score.cost)
    as_good = [x for x in pool if found[x].is_as_good_as(best, max(least_gain, x.omitted))]
    return min(as_good, key=lambda candidate: round(found[candidate].freedom))


def beats(candidate: Candidate, other: Candidate, least_gain: float = 0.0) -> bool:
    """Whether the other one is not as good, whichever of the two is simpler."""
    own, theirs = scores([candidate, other])
    return not theirs.is_as_good_as(own, least_gain)


def scores(pool: Sequence[Candidate], horizon: int | None = None) -> list[Score]:
    """The scores of candidates that were fitted to the same samples, by default on their shared horizon."""
    horizon = horizon or shared_horizon(pool)
    # Neighbouring errors are alike. The closest fit shows best how many of them count as one.
    closest = min(pool, key=lambda candidate: (candidate.horizon < horizon, candidate.runs.error))
    samples = _independent_samples(closest)
    found = []
    for candidate in pool:
        squares = candidate.held_out(horizon).squares
        roots = np.sqrt(_block_errors(squares))
        held_out = np.vstack([roots.mean(0), (roots.sum(0) - roots) / max(len(roots) - 1, 1)]) ** 2
        # A fit on shorter runs than the pool's is closer by its nature, and so says nothing.
        fitted = held_out if candidate.horizon < horizon else _fitted_error(candidate)
        starting_states = len(candidate.runs.windows) * candidate.runs.model.equations.order
        freedom = candidate.freedom + starting_states + (BLOW_UP_COST if candidate.blows_up else 0.0)
        found.append(Score(np.sqrt(held_out * fitted) + 1e-12, samples, freedom))
    return found


def shared_horizon(pool: Sequence[Candidate]) -> int:
    """How long the runs are that compare the candidates: the longest that any of them can follow.

    An unstable or chaotic system cannot be followed for long. So a model keeps its shorter runs if it is far
    closer on them than those that seem to follow longer ones, as a controller's inverse can.
    """
    following = [x for x in pool if x.held_out().error < LOST]
    horizons = sorted({x.horizon for x in following} or {min(x.horizon for x in pool)})
    for horizon in horizons[:-1]:
        own = min(x.held_out().error for x in following if x.horizon == horizon)
        if all(FAR_CLOSER * own < x.held_out(horizon).error for x in following if x.horizon > horizon):
            return horizon
    return horizons[-1]


def _independent_samples(candidate: Candidate) -> np.ndarray:
    """(outputs,): how many its residual is worth."""
    runs = candidate.runs
    if not runs.finished:
        return np.ones(len(runs.data.deviations))
    if runs.horizon < runs.data.longest and not candidate.adequate:
        # The state of each short run has taken up the slow misfit, which makes the rest look independent.
        return np.minimum(runs.independent_samples, len(runs.windows) * runs.model.equations.order)
    return runs.independent_samples


def _block_errors(squares: np.ndarray) -> np.ndarray:
    """(blocks, outputs): the RMS in each block, from the squared errors (M, outputs), which may be NaN."""
    columns = [column[np.isfinite(column)] for column in squares.T]
    count = max(min(BLOCKS, *map(len, columns)), 1)
    return np.sqrt([[x.mean() if x.size else 1.0 for x in np.array_split(each, count)] for each in columns]).T


def _fitted_error(candidate: Candidate) -> np.ndarray:
    """(outputs,): the fitted runs' RMS error about each block's mean, as a share of the output."""
    runs, found = candidate.runs, []
    if not runs.finished:
        return np.full(len(runs.data.deviations), DIVERGED)
    for column in (runs.residual / runs.data.deviations).T:
        blocks = np.array_split(column[np.isfinite(column)], BLOCKS)
        found.append(np.mean([block.var() for block in blocks if block.size]))
    return np.sqrt(found)
