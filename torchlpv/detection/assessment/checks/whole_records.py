"""Whether a pair's model, whose structure comes from the small signals, also follows the large ones."""

from collections.abc import Iterator

import numpy as np

from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.result import Diagnostic
from torchlpv.detection.settings import MIN_EFFECT
from torchlpv.wording import percent

# One record's noise has at most this many times the variance that is left in the small output.
NOISE = 2.0


def check(outcome: Outcome) -> Iterator[Finding]:
    runs, small = outcome.comparison.answer.runs, outcome.held_out
    if not (outcome.recordings.paired and runs.finished):
        return
    beyond = np.maximum(runs.variances - NOISE * (small.errors * small.deviations) ** 2, 0.0)
    missed = float((np.sqrt(beyond) / runs.data.deviations).max())
    if missed > max(outcome.comparison.problem.settings.min_effect, MIN_EFFECT):
        message = (
            f"The model misses the whole records by {percent(missed)} beyond their noise. So it lacks "
            "something that the perturbation is too noisy to show, or the records drift. Use a larger "
            "perturbation, or record for longer."
        )
        yield Finding(
            Diagnostic("whole records", True, message, missed), lambda decision: not decision.answer
        )
