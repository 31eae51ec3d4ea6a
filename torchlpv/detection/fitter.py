"""`fit`: the steps of a fit of the user's own equations, in order."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from math import isfinite
from typing import Literal

import torch

from torchlpv.data.screening.screen import REPAIRS
from torchlpv.detection.assessment.written import assess_written
from torchlpv.detection.candidates.linear import best_linear
from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.detection.recordings import screened
from torchlpv.detection.result import Result
from torchlpv.detection.settings import Settings
from torchlpv.equations.experiments import Data, experiments_of, records_of
from torchlpv.inference.gaussian import plain_breakdowns
from torchlpv.progress import Event, Progress, silent
from torchlpv.proposals.written.reading import read_equations
from torchlpv.proposals.written.search import best_fit
from torchlpv.proposals.written.task import checked_task


@torch.no_grad()
@plain_breakdowns()
def fit(
    equations: str,
    data: Data,
    *,
    start: Mapping[str, float] | None = None,
    bounds: Mapping[str, Sequence[float | None]] | None = None,
    per_record: Collection[str] | None = None,
    hold: bool | Literal["auto"] = "auto",
    repairs: Collection[str] = REPAIRS,
    progress: Progress = silent,
) -> Result:
    """Fit the parameters and the unknown functions of your own state equations to the free run's error.

    Args:
        equations: one statement to a line. `dx = …` makes x a state, and `d2x = …` makes x and dx states. Any
            other line defines a name. The outputs are y, or y1, y2, …, and the inputs u, or u1, u2, …. A name
            that no line defines is a parameter, and a function that is not known is learned as a curve.
            `u(t - lag)` is a late input, and `x(0) = 1` fixes a state at the start of each record.
        data: a Record or a list of them. A Pair counts as its records.
        start: rough values by name, of parameters and of hidden states at the start of a record.
        bounds: (lowest, highest) by parameter, with None for no limit.
        per_record: the parameters that have a value of their own in each record.
        hold: whether the inputs are constant between samples. "auto" asks the data.
        repairs: which of "spikes", "wraps" and "rest" may be set aside or mended.
        progress: called with an Event at each step.
    """
    settings = Settings(na="auto", hold=hold, repairs=repairs)
    records = [record for item in experiments_of(data, any_rates=True) for record in records_of(item)]
    signals = records[0].outputs.shape[1], records[0].inputs.shape[1]
    written = read_equations(equations, *signals, start if isinstance(start, Mapping) else ())

    progress(Event("Screening the records"))
    recordings = replace(
        screened(records, repairs), folds_in_each=bool(per_record), keeps_starts=bool(written.first_values)
    )
    problem = Problem(recordings, settings)
    task = checked_task(written, recordings.few_runs, bool(problem.held), start, bounds, per_record)
    found = best_fit(task, recordings.runs, problem.held is not None, progress)

    progress(Event("Comparing it with the best linear model"))
    given = {
        "equations": written.text,
        "start": dict(task.start),
        "bounds": {name: [x if isfinite(x) else None for x in ends] for name, ends in task.bounds.items()},
        "per_record": list(task.per_record),
        "repairs": list(repairs),
    }
    return assess_written(found, best_linear(problem), recordings, given)
