"""The best searched model: at the given order, or at the lowest that no higher one beats."""

from dataclasses import dataclass, replace

from torchlpv.detection.candidates.candidate import Candidate, Origin
from torchlpv.detection.candidates.searched import finish
from torchlpv.detection.hypotheses.first_guess import first_guess
from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.detection.hypotheses.timing import settle_timing
from torchlpv.detection.search.best_structure import major_part
from torchlpv.detection.search.choose import Chooser, ChosenStructure
from torchlpv.detection.search.final_fit import FinalFit
from torchlpv.fitting.linear import HIGHEST_ORDER
from torchlpv.progress import Event, Progress
from torchlpv.variables import MAX_VARIABLES

# While no model beats the linear one, orders are tried up to this, and up to the linear one's own.
USUAL_ORDER = 3
# An order is not tried if its linear fit is this many times further off than the next order's.
HOPELESS = 3.0
# A lower order's rough model within this factor of the best one may still win once both are searched.
CONTENDER = 1.5

Orders = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Searched:
    """The `best` model, and the held-out error of each `na` that was tried. None is a run that diverged."""

    best: Candidate
    errors: dict[Orders, float | None]


def best_searched(problem: Problem, choose: Chooser, progress: Progress) -> Searched:
    """A full search is dear, so rough models say which orders get one."""
    errors: dict[Orders, float | None] = {}

    def model_of(origin: Origin) -> Candidate:
        progress(Event("Fitting the free run"))
        candidate = finish(origin)
        check, highest = candidate.held_out(), candidate.parameters.variables.highest
        errors[highest] = None if check.diverged else check.error
        progress(Event("Ran the model on held-out samples", max(highest), {"order/error": check.error}))
        return candidate

    def started(highest: Orders) -> Origin:
        progress(Event(f"Trying na={', '.join(map(str, highest))}"))
        rough, dead_times = settle_timing(problem, first_guess(problem, highest), progress)
        return Origin(rough, dead_times, ())

    def sketched(origin: Origin) -> Candidate:
        fits = [(stage.weighting, major_part(stage, problem.settings)) for stage in origin.rough.stages]
        return model_of(
            replace(origin, chosen=[ChosenStructure(FinalFit(w, fit, fit.choice), ()) for w, fit in fits])
        )

    def searched(origin: Origin | None) -> Candidate:
        assert origin is not None
        chosen = [choose(stage, problem.settings, progress) for stage in origin.rough.stages]
        return model_of(replace(origin, chosen=chosen))

    if not problem.settings.automatic:
        return Searched(searched(started(problem.variables.highest)), errors)
    (linear,), contenders = problem.linear, list[Candidate]()
    for order in range(1, min(HIGHEST_ORDER, MAX_VARIABLES - len(problem.variables) + 1) + 1):
        own = [linear.best[n].held_out.error for n in (order, order + 1) if n in linear.best]
        if len(own) == 2 and own[0] > HOPELESS * own[1] and order + len(problem.variables) <= MAX_VARIABLES:
            continue
        rough = sketched(started((order - 1,)))
        better = not contenders or rough.beats(contenders[-1], problem.least_gain)
        contenders += [rough] * better
        ahead = contenders[-1].held_out().error < linear.chosen.held_out.error
        if leaves_nothing(contenders[-1], problem) or (
            not better and (ahead or order >= max(USUAL_ORDER, linear.chosen.order))
        ):
            break
    *lower, top = contenders
    best = searched(top.origin)
    if lower and lower[-1].held_out().error < CONTENDER * top.held_out().error:
        simpler = searched(lower[-1].origin)
        best = best if best.beats(simpler, problem.least_gain) else simpler
    return Searched(best, errors)


def leaves_nothing(candidate: Candidate, problem: Problem) -> bool:
    """Whether no higher order could beat it: beyond the white noise, it misses less than a gain must be."""
    assert candidate.origin is not None
    runs, equations = candidate.runs, candidate.origin.rough.equations
    if problem.recordings.paired:
        check = candidate.held_out()
        missed, deviations = check.error**2 * check.deviations**2, check.deviations
    else:
        missed, deviations = runs.variances, runs.data.deviations
    floors = [equation.floors[equation.variables.output] for equation in equations]
    near = (
        candidate.held_out().error < CONTENDER * max(runs.error, problem.least_gain)
        or problem.recordings.paired
    )
    return near and (
        candidate.adequate or bool(((missed - floors) / deviations**2).max() < problem.least_gain**2)
    )
