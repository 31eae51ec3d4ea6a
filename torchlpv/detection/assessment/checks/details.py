"""Whether a `min_effect` below the default was followed."""

from collections.abc import Iterator

from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.result import Diagnostic


def check(outcome: Outcome) -> Iterator[Finding]:
    if objection := outcome.comparison.objection:
        message = (
            f"The model with the smaller effects {objection}. So this is the model of the default "
            f"min_effect, {outcome.comparison.problem.settings.min_effect:g}. To resolve more, record a test "
            "with a broadband input that does not repeat itself."
        )
        yield Finding(Diagnostic("minor effects", True, message))
