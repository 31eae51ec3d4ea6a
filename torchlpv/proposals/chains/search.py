"""Growing a chain: race the moves, keep the one with the best evidence, prune, and go on while that pays."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from math import sqrt

import numpy as np

from torchlpv.fitting.residuals import WHITE, inflation
from torchlpv.progress import Event, Progress
from torchlpv.proposals.chains import moves
from torchlpv.proposals.chains.chain import Placed
from torchlpv.proposals.chains.moves import Move
from torchlpv.proposals.chains.pruning import without_idle_terms
from torchlpv.proposals.chains.trials import Trial, ranked

MOST_ROUNDS = 12
# A chain has at most this many elements more than inputs. A longer row of curves can imitate any short
# record down to its noise, and then runs wild under another input.
SPARE_ELEMENTS = 2
# Every move gets one step, and this many of them get a few. Each heat is then (how many go on, their steps).
QUALIFYING = 14
FIRST_STEPS, HEATS = 3, ((6, 4), (3, 8), (1, 15))
# This many of the best trials are remembered, as rivals of the answer.
REMEMBERED = 12
# A linear move that leaves less than this share of the error is taken at once.
DECISIVE = 0.75
# A move must gain this many nats, which is more than unfinished fits differ by.
LEAST_LEAD = 1.0
# A trial that trails by this many nats after the first heat will not win.
HOPELESS = 30.0
# White noise gives a τ below this. There is then nothing left for a larger chain to explain.
PURE_NOISE = 1.3


@dataclass(eq=False)
class Search:
    """What the search may change, and the `finished` trials that it has seen."""

    finds_delays: bool
    finds_hold: bool
    min_effect: float  # an element that moves the output by less than this share of it is left out
    progress: Progress
    label: str  # the output's name
    finished: list[Trial] = field(default_factory=list)
    minor: dict[str, float] = field(default_factory=dict)  # the effect of each kind of element left out
    steps: int = 0

    def grown(self, seeds: Sequence[Trial]) -> Trial:
        """The best chain that grows from any of these fitted ones."""
        best, parents = ranked(seeds)[0], list(seeds)
        self._report(best)
        for _ in range(MOST_ROUNDS):
            child = None if _leaves_only_noise(best) else self._larger(best, parents)
            child = child or self._better(best, self._exchanges(best))
            if child is None:
                break
            best = self.simplified(child)
            parents = [best]
            self._report(best)
        return self.simplified(best)

    def simplified(self, trial: Trial) -> Trial:
        """Without the elements, sections and inputs that the evidence does not ask for."""
        while True:
            found = ranked([move.start().descended(FIRST_STEPS) for move in moves.simplifications(trial)])
            found = ranked([each.refined(HEATS[1][1]) for each in found[:2]])
            if not found or not (found[0].lead(trial) > 0 or self._is_minor(trial, found[0])):
                return trial
            trial = found[0]

    def tidied(self, trial: Trial) -> Trial:
        """With overdamped sections as lags, and without the terms that it does not need."""
        while (move := moves.factorised(trial)) and (plain := finished(move)).lead(trial) > -2 * LEAST_LEAD:
            trial = plain
        kept = frozenset[str]()
        most = None
        while move := without_idle_terms(trial, kept, most):
            if (plain := finished(move)).lead(trial) > -LEAST_LEAD:
                trial = plain
            elif most is None:
                most = 1  # The linearisation has misjudged one of them, so try them singly.
            else:
                kept |= move.chain.dropped
        return trial

    def _larger(self, best: Trial, parents: Sequence[Trial]) -> Trial | None:
        """Linear moves are few and quick, so they race first. Elements race unless one is decisive."""
        plain = self._better(best, (move for parent in parents for move in self._linear_moves(parent)))
        if plain and best.chain.elements and plain.error < DECISIVE * best.error:
            return plain
        if best.error < self.min_effect:  # No element could then have that effect.
            return plain
        growing = [x for x in parents if len(x.chain.elements) < len(x.chain.branches) + SPARE_ELEMENTS]
        curved = self._better(best, chain(*map(moves.new_elements, growing), *map(moves.splits, growing)))
        return next(iter(ranked([trial for trial in (plain, curved) if trial])), None)

    def _linear_moves(self, trial: Trial) -> Iterator[Move]:
        yield from moves.linear_growth(trial)
        yield from moves.timing(trial, self.finds_delays, self.finds_hold)

    def _exchanges(self, trial: Trial) -> Iterator[Move]:
        """Each element for any other. The first choices were made while the rest of the chain was missing."""
        for placed in trial.chain.elements:
            if (bare := moves.without(trial, placed.element).start()).runs.finished:
                others = moves.new_elements(bare)
                yield from (
                    move for move in others if _form(move.chain.elements) != _form(trial.chain.elements)
                )

    def _better(self, best: Trial, tried: Iterable[Move]) -> Trial | None:
        """The winner of a race among the moves, if it is better than the `best` so far."""
        racing = list[Trial]()
        for move in tried:
            racing = ranked([*racing, move.start().descended(1)], hopeful=True)[:QUALIFYING]
        racing = ranked([trial.descended(FIRST_STEPS - 1) for trial in racing], hopeful=True)[: HEATS[0][0]]
        for heat, (count, steps) in enumerate(HEATS):
            # After the first heat, only those go on that have caught up with the best so far.
            going = [trial for trial in racing[:count] if not heat or trial.lead(best) > -HOPELESS]
            racing = ranked([trial.refined(steps) if trial in going else trial for trial in racing])
        self.finished = ranked(self.finished + racing)[:REMEMBERED]
        for trial in racing:
            if trial.lead(best) > LEAST_LEAD and not self._is_minor(trial, best):
                return trial
        return None

    def _is_minor(self, larger: Trial, smaller: Trial) -> bool:
        """Whether one chain has an element more than the other, and too little to show for it."""
        added = [x for x in larger.chain.elements if x not in smaller.chain.elements]
        if (
            len(larger.chain.elements) <= len(smaller.chain.elements)
            or effect(larger, smaller) >= self.min_effect
        ):
            return False
        if larger.lead(smaller) > LEAST_LEAD:
            self.minor[added[0].kind] = effect(larger, smaller)
        return True

    def _report(self, trial: Trial) -> None:
        self.steps += 1
        kinds = ", ".join(placed.kind for placed in trial.chain.elements) or "no element"
        scalars = {"error": trial.error, "evidence": trial.evidence(trial.inflation)}
        self.progress(
            Event(
                f"Growing the chain of {self.label}: {trial.chain.order} linear states, {kinds}",
                self.steps,
                {f"chain/{self.label}/{name}": value for name, value in scalars.items()},
            )
        )


def finished(move: Move) -> Trial:
    """The move's chain, fitted to the end."""
    return move.start().descended(HEATS[1][1]).refined(HEATS[2][1])


def effect(larger: Trial, smaller: Trial) -> float:
    """The share of the output that the larger chain explains, and the smaller one does not."""
    return sqrt(max(min(smaller.error, 1.0) ** 2 - larger.error**2, 0.0))


def _leaves_only_noise(trial: Trial) -> bool:
    """Whether its residual is white. That says nothing where the output itself is nearly white."""
    output = trial.runs.measured[:, 0]
    return trial.inflation < PURE_NOISE and inflation(output - np.nanmean(output), output) > 2 * WHITE


def _form(elements: Sequence[Placed]) -> list[tuple[str, str]]:
    return sorted((type(element).__name__, place) for element, place in elements)
