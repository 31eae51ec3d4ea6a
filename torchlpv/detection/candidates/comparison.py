"""Whether the searched model or the linear one is the answer, by held-out runs."""

from dataclasses import dataclass

import numpy as np

from torchlpv.detection.candidates.candidate import FittedEquation
from torchlpv.detection.candidates.drift import wins_on_short_runs
from torchlpv.detection.candidates.linear import best_linear, linear_candidate, on_whole_records
from torchlpv.detection.candidates.orders import Searched
from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.progress import Event, Progress

# Held-out runs of a free response test only extrapolation, and those of a pair only its small signals. There
# a model also stands if its own run is this many times closer than the linear model's.
CLOSER = 2.0


@dataclass(frozen=True, eq=False)
class Comparison:
    """The `answer` is the best `searched` model, unless that is no better than a linear one."""

    problem: Problem
    answer: FittedEquation
    searched: FittedEquation
    baseline: FittedEquation  # the best linear model of any order
    errors: dict[tuple[int, ...], float | None]  # the held-out error of each searched model, by its `na`
    objection: str | None = None  # to the model of the `min_effect` that was asked for, if this is not it


def compare(problem: Problem, found: Searched, progress: Progress) -> Comparison:
    best, errors = found.best, found.errors
    assert best.proposal is not None
    progress(Event("Comparing it with the best linear model"))
    baseline = rival = best_linear(problem)
    if not any(chosen.binding for chosen in best.proposal.chosen) and not _stands(best, baseline, problem):
        if (
            not problem.settings.automatic
            and baseline.parameters.variables.highest != problem.variables.highest
        ):
            orders = zip(problem.linear, problem.variables.highest, strict=True)
            rival = linear_candidate(problem, [fits.best[na + 1] for fits, na in orders])
        if rival is baseline or not _stands(best, rival, problem):
            linear = on_whole_records(problem, rival)
            if not (problem.recordings.paired and _follows_whole_records(best, rival, linear)):
                return Comparison(problem, linear, best, baseline, errors)
    return Comparison(problem, best, best, baseline, errors)


def _stands(searched: FittedEquation, linear: FittedEquation, problem: Problem) -> bool:
    """A nonlinear model must beat the linear one. A linear one may lose by its minor effects."""
    if not problem.recordings.inputs and CLOSER * searched.runs.error < linear.runs.error:
        return True
    if not searched.linear:
        return (
            searched.beats(linear)
            or _loses_one_fold_only(searched, linear)
            or wins_on_short_runs(searched, linear)
        )
    assert searched.proposal is not None
    minor = sum(effect.size for chosen in searched.proposal.chosen for effect in chosen.minor_effects)
    return not linear.beats(searched, max(1.5 * minor, problem.least_gain))


def _follows_whole_records(searched: FittedEquation, small: FittedEquation, whole: FittedEquation) -> bool:
    """Whether a pair's large signals confirm a lead that its small ones leave to chance."""
    horizon = searched.shared_horizon(small)
    ahead = searched.held_out(horizon).error < small.held_out(horizon).error
    return ahead and not searched.linear and CLOSER * searched.runs.error < whole.runs.error


def _loses_one_fold_only(searched: FittedEquation, linear: FittedEquation) -> bool:
    """Whether only it leaves white noise, and wins but for one fold, which may hold a lone excursion."""
    if not searched.adequate or linear.adequate:
        return False
    own, theirs = (x.held_out(searched.shared_horizon(linear)) for x in (searched, linear))
    worst = own.folds[np.nanargmax(own.squares) // own.squares.shape[1]]
    return own.without(worst).beats(theirs.without(worst))
