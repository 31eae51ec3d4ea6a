"""Whether a pair's perturbation is small enough to be linear, and large enough to be seen."""

from collections.abc import Iterator

from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.assessment.small_output import check_amplitude
from torchlpv.detection.hypotheses.hypothesis import Hypothesis


def check(outcome: Outcome) -> Iterator[Finding]:
    if outcome.recordings.paired and outcome.model.variables.outputs == 1:
        model, equation = outcome.model, outcome.equations[0]
        if outcome.comparison.answer.proposal is None:
            (equation,) = outcome.comparison.problem.equations(Hypothesis(model.variables, model.held))
        yield Finding(check_amplitude(model, equation))
