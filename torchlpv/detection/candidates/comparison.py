"""Which candidate is the answer: the simplest that no other beats on held-out runs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from torchlpv.detection.candidates.candidate import Candidate
from torchlpv.detection.candidates.linear import linear_candidate, on_whole_records
from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.detection.hypotheses.orders import least_gain
from torchlpv.fitting.linear import LinearFits
from torchlpv.progress import Event, Progress


@dataclass(frozen=True, eq=False)
class Comparison:
    """The `answer` is the best `searched` model, unless that is no better than a linear one."""

    problem: Problem
    answer: Candidate
    searched: Candidate
    yardstick: Candidate  # the best linear model of any order
    linear: Sequence[LinearFits]  # for each output
    errors: dict[tuple[int, ...], float | None]  # the held-out error of each searched model, by its `na`


def compare(
    problem: Problem, candidates: Iterable[Candidate], linear: Sequence[LinearFits], progress: Progress
) -> Comparison:
    """`candidates` come from the lowest order up, and are made only as they are asked for."""
    best, errors = None, {}
    for step, candidate in enumerate(candidates):
        check, highest = candidate.held_out(), candidate.parameters.variables.highest
        errors[highest] = None if check.diverged else check.error
        progress(Event("Ran the model on held-out samples", step, {"order/error": check.error}))
        if best is None or candidate.beats(best, least_gain(problem)):
            best = candidate
        if best.adequate or best.runs.error < least_gain(problem):
            break
    assert best is not None and best.origin is not None
    progress(Event("Comparing it with the best linear model"))
    yardstick = rival = linear_candidate(problem, [fits.chosen for fits in linear])
    if not any(chosen.binding for chosen in best.origin.chosen) and not _stands(best, yardstick, problem):
        if (
            not problem.settings.automatic
            and yardstick.parameters.variables.highest != problem.variables.highest
        ):
            orders = zip(linear, problem.variables.highest, strict=True)
            rival = linear_candidate(problem, [fits.best[na + 1] for fits, na in orders])
        if rival is yardstick or not _stands(best, rival, problem):
            return Comparison(problem, on_whole_records(problem, rival), best, yardstick, linear, errors)
    return Comparison(problem, best, best, yardstick, linear, errors)


def _stands(searched: Candidate, linear: Candidate, problem: Problem) -> bool:
    """A nonlinear model must beat the linear one. A linear one may lose by its minor effects."""
    if not searched.linear:
        return searched.beats(linear)
    assert searched.origin is not None
    minor = sum(effect.size for chosen in searched.origin.chosen for effect in chosen.minor_effects)
    return not linear.beats(searched, max(1.5 * minor, least_gain(problem)))
