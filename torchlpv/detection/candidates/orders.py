"""The best searched model: at the given order, or at the lowest that no higher one beats."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from torchlpv.detection.candidates.candidate import CONTENDER, FittedEquation, Proposal
from torchlpv.detection.candidates.drift import with_few_weights
from torchlpv.detection.candidates.plainer import plainest
from torchlpv.detection.candidates.searched import finish
from torchlpv.detection.hypotheses.first_guess import first_guess
from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.detection.hypotheses.orders import CLEARLY, Orders, gain, is_enough, lowest_orders, raised
from torchlpv.detection.hypotheses.timing import settle_timing
from torchlpv.detection.parallel import for_each_output
from torchlpv.detection.search.choose import Chooser, ChosenStructure
from torchlpv.detection.search.final_fit import FinalFit
from torchlpv.detection.search.initial_fit import Regression
from torchlpv.fitting.residuals import WHITE
from torchlpv.fitting.stretches import RunData
from torchlpv.progress import Event, Progress

# While no model beats the linear one, orders are tried up to this, and up to the linear one's own. Beyond
# it, a model of a hidden state is not pursued.
USUAL_ORDER = 3


@dataclass(frozen=True, eq=False)
class Searched:
    """The `best` model, and the held-out error of each `na` that was tried. None is a run that diverged."""

    best: FittedEquation
    errors: dict[Orders, float | None]


def best_searched(problem: Problem, choose: Chooser, progress: Progress) -> Searched:
    """A full search is dear, so rough models say which orders get one."""
    errors: dict[Orders, float | None] = {}

    def model_of(proposal: Proposal, data: RunData) -> FittedEquation:
        progress(Event("Fitting the free run"))
        return noted(finish(proposal, data))

    def noted(candidate: FittedEquation) -> FittedEquation:
        check, highest = candidate.held_out(), candidate.parameters.variables.highest
        errors[highest] = None if check.diverged else check.error
        progress(Event("Ran the model on held-out samples", max(highest), {"order/error": check.error}))
        return candidate

    def started(highest: Orders) -> Proposal:
        progress(Event(f"Trying na={', '.join(map(str, highest))}"))
        rough, dead_times = settle_timing(problem, first_guess(problem, highest), progress)
        return Proposal(rough, dead_times, ())

    def sketched(proposal: Proposal) -> FittedEquation:
        fits = zip(proposal.rough.regressions, proposal.rough.major_parts, strict=True)
        chosen = [
            ChosenStructure(FinalFit(regression.weighting, fit, fit.choice), ()) for regression, fit in fits
        ]
        return model_of(replace(proposal, chosen=chosen), problem.recordings.few_runs)

    def chosen_from(proposal: Proposal, regressions: Sequence[Regression]) -> FittedEquation:
        # The selectors learn through one kernel and one solver, which threads must not share.
        alone = problem.settings.estimator != "default"
        chosen = for_each_output(
            lambda x, told: choose(x, problem.settings, told), regressions, progress, alone
        )
        return model_of(replace(proposal, chosen=chosen), problem.recordings.runs)

    def searched(proposal: Proposal | None, expected: float = np.inf) -> FittedEquation:
        assert proposal is not None
        best = plainest(proposal.rough.widened(), partial(chosen_from, proposal), expected)
        plain = with_few_weights(best, partial(finish, data=best.data))
        return best if plain is best else noted(plain)

    if not problem.settings.automatic:
        return Searched(searched(started(problem.variables.highest)), errors)
    widest = problem.settings.widest(problem.variables)
    orders: Orders | None = problem.settings.knowledge.at_least(lowest_orders(problem), widest)
    contenders = list[FittedEquation]()
    while orders:
        rough = sketched(started(orders))
        better = not contenders or rough.beats(contenders[-1], problem.least_gain)
        contenders += [rough] if better else []
        orders = _next_orders(problem, orders, contenders[-1], better)
    *lower, top = contenders
    best = searched(top.proposal, top.held_out().error)
    if lower and lower[-1].held_out().error < CONTENDER * best.held_out().error:
        simpler = searched(lower[-1].proposal, lower[-1].held_out().error)
        best = best if best.beats(simpler, problem.least_gain) else simpler
    return Searched(best, errors)


def _next_orders(problem: Problem, last: Orders, best: FittedEquation, improved: bool) -> Orders | None:
    """What to try after the `last` orders, which may have `improved` on all before them. None is nothing."""
    wanting = [j for j in range(len(last)) if not _leaves_nothing(problem, best, j)]
    if not wanting:
        return None
    if len(last) > 1:
        output = max(wanting, key=lambda j: gain(problem, last, j))
        return (
            raised(problem, last, output) if improved and gain(problem, last, output) ** 2 > CLEARLY else None
        )
    linear = problem.linear[0].chosen
    assert best.proposal is not None
    improved = improved and not (last[0] + 1 >= USUAL_ORDER and best.proposal.rough.hidden_states[0])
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
