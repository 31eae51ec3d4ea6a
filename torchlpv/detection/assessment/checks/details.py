"""Whether a `min_effect` below the default was followed."""

from collections.abc import Iterator

from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.result import Diagnostic


def check(outcome: Outcome) -> Iterator[Finding]:
    proposal = outcome.comparison.answer.proposal
    if proposal is not None and proposal.min_effect is not None:
        message = (
            "The data holds too few independent samples to bear out the smaller effects, so they might not "
            f"carry over to another input. This is the model of the default min_effect, "
            f"{proposal.min_effect:g}. To resolve more, record a test with a broadband input that does not "
            "repeat itself."
        )
        yield Finding(Diagnostic("minor effects", True, message))
