"""The searched models of the pool. A full search is dear, so rough models of each order race for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from torchlpv.detection.candidates.candidate import CONTENDER, FittedEquation, Proposal
from torchlpv.detection.candidates.searched import finish
from torchlpv.detection.hypotheses.first_guess import first_guess
from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.detection.hypotheses.orders import CLEARLY, Orders, gain, is_enough, lowest_orders, raised
from torchlpv.detection.hypotheses.timing import settle_timing
from torchlpv.detection.parallel import for_each_output
from torchlpv.detection.search.choose import Chooser, ChosenStructure
from torchlpv.detection.search.final_fit import FinalFit, without_curves
from torchlpv.detection.search.initial_fit import Regression
from torchlpv.detection.settings import MIN_EFFECT
from torchlpv.fitting.comparison import beats, select, shared_horizon
from torchlpv.fitting.residuals import WHITE
from torchlpv.fitting.stretches import RunData
from torchlpv.model.function import blocks_of
from torchlpv.progress import Event, Progress

# While no model beats the linear one, orders are tried up to this, and up to the linear one's own. Beyond
# it, a model of a hidden state is not pursued.
USUAL_ORDER = 3
# Simpler forms of a model join the pool where its residual holds fewer independent samples than this for each
# nat of its freedom. With more, no simpler form that fits worse could win.
AMPLE = 30.0
# They join too where its held-out error is this many times its fitted one.
BEHIND = 3.0

# The lowest held-out error of each `na` that was tried. It is None where every model diverged.
Errors = dict[Orders, float | None]


def searched_equations(
    problem: Problem, choose: Chooser, baseline: FittedEquation, progress: Progress
) -> tuple[list[FittedEquation], Errors]:
    """The finished models of the given order, or of the orders that are in contention."""
    race = _Race(problem, choose, baseline, progress)
    if not problem.settings.automatic:
        return race.searched(race.started(problem.variables.highest)), race.errors
    sketches = race.sketches()
    leader = race.leader(list(sketches))
    pool = race.searched(sketches[leader])
    # A search can make more of a lower order than its rough model did.
    lower = [x for x in sketches if x.runs.model.equations.order < leader.runs.model.equations.order]
    if lower and (rival := race.leader(lower)).held_out().error < CONTENDER * min(
        x.held_out().error for x in pool
    ):
        pool += race.searched(sketches[rival])
    return pool, race.errors


@dataclass(frozen=True, eq=False)
class _Race:
    problem: Problem
    choose: Chooser
    baseline: FittedEquation  # the best linear model, which shows whether long runs can be followed
    progress: Progress
    errors: Errors = field(default_factory=dict)

    def leader(self, pool: Sequence[FittedEquation]) -> FittedEquation:
        return select(pool, self.problem.least_gain, shared_horizon([*pool, self.baseline]))

    def started(self, highest: Orders) -> Proposal:
        """These orders, with their dead times and hold settled."""
        self.progress(Event(f"Trying na={', '.join(map(str, highest))}"))
        return Proposal(*settle_timing(self.problem, first_guess(self.problem, highest), self.progress), ())

    def sketches(self) -> dict[FittedEquation, Proposal]:
        """Rough models, from the lowest orders that are not hopeless up to where more stop helping."""
        problem, found = self.problem, dict[FittedEquation, Proposal]()
        widest = problem.settings.widest(problem.variables)
        waiting = list(
            dict.fromkeys(problem.settings.knowledge.at_least(x, widest) for x in lowest_orders(problem))
        )
        while waiting:
            orders = waiting.pop(0)
            proposal = self.started(orders)
            fits = zip(proposal.rough.regressions, proposal.rough.major_parts, strict=True)
            chosen = [ChosenStructure(FinalFit(x.weighting, fit, fit.choice), ()) for x, fit in fits]
            sketch = self._finished(replace(proposal, chosen=chosen), problem.recordings.few_runs)
            found[sketch] = proposal
            leader = self.leader(list(found))
            if all(_leaves_nothing(problem, leader, j) for j in range(len(orders))):
                break
            if not waiting and (following := _next_orders(problem, orders, leader, leader is sketch)):
                waiting += [] if following in self.errors else [following]
        return found

    def searched(self, proposal: Proposal) -> list[FittedEquation]:
        """The model of a full search. Where it leaves a misfit, simpler forms of it too.

        Surfaces, fine curves and minor effects can all fit what no f describes, such as a hidden state.
        """
        problem, regressions = self.problem, proposal.rough.widened()
        pool = [self._chosen(proposal, regressions)]
        if self._leaves_misfit(pool[0]) and problem.held is None and _has_plain_inputs(pool[0]):
            # The rows can mistake the hold, since a hold's half sample looks much like other effects.
            other = replace(pool[0].proposal or proposal, other_hold=True)
            if beats(rival := self._finished(other, problem.recordings.runs), pool[0], problem.least_gain):
                pool, proposal = [rival], replace(proposal, other_hold=True)
        if pool[0].binding:
            return pool
        if problem.settings.min_effect < MIN_EFFECT and self._may_overfit(pool[0]):
            pool.append(self._chosen(replace(proposal, min_effect=MIN_EFFECT), regressions))
        has_surfaces = any(len(x) > 1 for each in pool[-1].parameters.equations for x in blocks_of(each))
        if (
            has_surfaces
            and self._may_overfit(pool[-1])
            and not all(x.dictionary.is_plain for x in regressions)
        ):
            plain = [replace(x, dictionary=x.dictionary.plain()) for x in regressions]
            pool.append(self._chosen(pool[-1].proposal or proposal, plain))
        simplest = pool[-1].proposal or proposal
        if self._may_overfit(pool[-1]) and any(x.final.has_curves for x in simplest.chosen):
            pairs = zip(simplest.chosen, regressions, strict=True)
            chosen = [replace(x, final=without_curves(x.final, each.dictionary)) for x, each in pairs]
            if any(new.final is not old.final for new, old in zip(chosen, simplest.chosen, strict=True)):
                pool.append(self._finished(replace(simplest, chosen=chosen), problem.recordings.runs))
        return pool

    def _leaves_misfit(self, candidate: FittedEquation) -> bool:
        """Whether its residual is coloured, and large enough for another model to gain on it."""
        return not candidate.adequate and candidate.runs.error > self.problem.least_gain

    def _may_overfit(self, candidate: FittedEquation) -> bool:
        """Whether a simpler form could win: its misfit holds few samples, or held-out runs fall behind."""
        runs, is_paired = candidate.runs, self.problem.recordings.paired
        if not runs.finished or (candidate.held_out().error > BEHIND * runs.error and not is_paired):
            return True
        return self._leaves_misfit(candidate) and runs.independent_samples.sum() < AMPLE * candidate.freedom

    def _chosen(self, proposal: Proposal, regressions: Sequence[Regression]) -> FittedEquation:
        settings = self.problem.settings
        if proposal.min_effect is not None:
            settings = replace(settings, min_effect=proposal.min_effect)
        # The selectors learn through one kernel and one solver, which threads must not share.
        alone = settings.estimator != "default"
        chosen = for_each_output(
            lambda x, told: self.choose(x, settings, told), regressions, self.progress, alone
        )
        return self._finished(replace(proposal, chosen=chosen), self.problem.recordings.runs)

    def _finished(self, proposal: Proposal, data: RunData) -> FittedEquation:
        self.progress(Event("Fitting the free run"))
        candidate = finish(proposal, data)
        check, highest = candidate.held_out(), candidate.parameters.variables.highest
        errors = (self.errors.get(highest), None if check.diverged else check.error)
        self.errors[highest] = min((x for x in errors if x is not None), default=None)
        self.progress(Event("Ran the model on held-out samples", max(highest), {"order/error": check.error}))
        return candidate


def _has_plain_inputs(candidate: FittedEquation) -> bool:
    """Whether it has no dead time and no input's derivative, either of which could take up a hold."""
    variables = candidate.parameters.variables
    return not variables.delays and candidate.model.equations.used.isdisjoint(variables.input_rates)


def _next_orders(problem: Problem, last: Orders, best: FittedEquation, improved: bool) -> Orders | None:
    """What to try after the `last` orders, which may have `improved` on all before them. None is nothing."""
    wanting = [j for j in range(len(last)) if not _leaves_nothing(problem, best, j)]
    if len(last) > 1:
        output = max(wanting, key=lambda j: gain(problem, last, j))
        return (
            raised(problem, last, output) if improved and gain(problem, last, output) ** 2 > CLEARLY else None
        )
    linear = problem.linear[0].chosen
    hidden = best.proposal is not None and best.proposal.rough.hidden_states[0]
    improved = improved and not (last[0] + 1 >= USUAL_ORDER and hidden)
    behind = best.held_out().error >= linear.held_out.error and last[0] + 1 < max(USUAL_ORDER, linear.order)
    return raised(problem, last, 0) if improved or behind else None


def _leaves_nothing(problem: Problem, candidate: FittedEquation, output: int) -> bool:
    """Whether no higher order could beat it: beyond the white noise, it misses less than a gain must be."""
    assert candidate.proposal is not None
    runs, check = candidate.runs, candidate.held_out()
    floor = candidate.proposal.rough.equations[output].floors[output] / check.deviations[output] ** 2
    held_out = float(np.nanmean(check.squares[:, output]))
    missed = held_out if problem.recordings.paired else runs.variances[output] / check.deviations[output] ** 2
    if not (runs.finished and runs.inflations[output] < WHITE) and not missed - floor < problem.least_gain**2:
        return False
    # A flexible model of too low an order can fit its own samples that well, but not the held-out ones.
    near = held_out < CONTENDER**2 * max(missed, problem.least_gain**2)
    return near or is_enough(problem, candidate.parameters.variables.highest, output)
