"""Two scheduling signals that are only ever set together cannot be told apart."""

from collections.abc import Iterator
from functools import partial
from itertools import permutations

import numpy as np

from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.result import Decision, Diagnostic


def check(outcome: Outcome) -> Iterator[Finding]:
    variables, declared = outcome.model.variables, outcome.comparison.problem.settings.scheduling
    inputs = np.concatenate([record.inputs for record in outcome.recordings.records])
    inputs = inputs[np.isfinite(inputs).all(1)]
    # For each scheduling signal that dwells on a few levels: which of those each sample is at.
    settings = {
        name: np.abs(inputs[:, i, None] - levels).argmin(1)
        for i, levels in outcome.recordings.levels.items()
        if (name := variables.signals[variables.outputs + i]) in declared and len(levels) > 1
    }
    for (first, own), (second, other) in permutations(settings.items(), 2):
        if len(np.unique(np.column_stack([own, other]), axis=0)) == len(np.unique(own)):
            message = (
                f"Each setting of {first} was recorded with only one setting of {second}, so a curve in "
                f"{first} can imitate any dependence on {second}. Record runs that change one at a time."
            )
            yield Finding(Diagnostic("scheduling", True, message), partial(_about, {first, second}))
            return


def _about(names: set[str], decision: Decision) -> bool:
    return not names.isdisjoint(decision.variables)
