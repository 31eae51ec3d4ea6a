"""The one rule behind the word "certain".

A decision is certain if its margin is wide, the model has earned it on held-out samples, and the data could
have shown the opposite.
"""

from collections.abc import Sequence
from dataclasses import replace

from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.result import Decision

# Shares of the output that held-out runs miss. Above the first, beyond the white noise, any effect may hide
# in the misfit, so no "no" is earned. Above the second, no "yes" is either.
POOR, WORTHLESS = 0.15, 0.6


def earned(outcome: Outcome, output: int, answer: bool) -> bool:
    """Whether one output's held-out runs are close enough for such an answer to be believed."""
    if answer:
        return bool(outcome.errors[output] <= WORTHLESS)
    return bool(
        outcome.errors[output] <= WORTHLESS
        and outcome.unexplained[output] <= POOR
        and not outcome.held_out.diverged
    )


def with_certainty(outcome: Outcome, findings: Sequence[Finding]) -> tuple[Decision, ...]:
    signals = outcome.model.variables.signals
    return tuple(
        replace(
            decision,
            certain=decision.certain
            and earned(outcome, signals.index(decision.output), decision.answer)
            and not any(finding.hides(decision) for finding in findings),
        )
        for decision in outcome.decisions
    )
