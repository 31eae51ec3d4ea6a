"""The pool of equations in y: the linear models and the searched ones of each order, and its winner."""

from collections.abc import Sequence
from dataclasses import dataclass

from torchlpv.detection.candidates.candidate import CONTENDER, FittedEquation
from torchlpv.detection.candidates.linear import best_linear, linear_candidate, linearised, on_whole_records
from torchlpv.detection.candidates.orders import searched_equations
from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.detection.search.choose import Chooser
from torchlpv.fitting.comparison import select, shared_horizon
from torchlpv.progress import Event, Progress


@dataclass(frozen=True, eq=False)
class Comparison:
    """The `answer` that the `pool` gives, beside its best `searched` model, which may be the same."""

    problem: Problem
    pool: Sequence[FittedEquation]
    answer: FittedEquation
    searched: FittedEquation
    baseline: FittedEquation  # the best linear model of any order
    errors: dict[tuple[int, ...], float | None]  # the held-out error of each searched model, by its `na`


def compare_equations(problem: Problem, choose: Chooser, progress: Progress) -> Comparison:
    """Fill the pool, with structures from `choose`, and take the simplest model that is as good as any."""
    progress(Event("Fitting linear models"))
    baseline = best_linear(problem)
    searched, errors = searched_equations(problem, choose, baseline, progress)
    progress(Event("Comparing the models"))
    best = select(searched, problem.least_gain, shared_horizon([*searched, baseline]))
    pool = [*searched, *_linear_rivals(problem, best, baseline)]
    if best.runs.finished and best.horizon < baseline.horizon and not problem.recordings.paired:
        unstable = linearised(problem, best)
        pool, baseline = (
            pool if best.binding else [*pool, unstable],
            select([baseline, unstable], 0.0, best.horizon),
        )
    return Comparison(problem, pool, select(pool, problem.least_gain), best, baseline, errors)


def _linear_rivals(
    problem: Problem, searched: FittedEquation, baseline: FittedEquation
) -> list[FittedEquation]:
    """The linear model that the settings allow. There is none if the user or the selectors chose the form."""
    if searched.binding:
        return []
    rival, highest = baseline, problem.variables.highest
    if not problem.settings.automatic and baseline.parameters.variables.highest != highest:
        rival = linear_candidate(
            problem, [x.best[na + 1] for x, na in zip(problem.linear, highest, strict=True)]
        )
    if not problem.recordings.paired:
        return [rival]
    # A pair's linear model knows only the small signals. It gets the whole records if it is in contention.
    in_contention = rival.held_out(searched.horizon).error < CONTENDER * searched.held_out().error
    return [on_whole_records(problem, rival)] if in_contention else []
