"""The one rule behind the word "certain".

A decision is certain if its margin is wide, the model has earned it on held-out samples, and the data could
have shown the opposite.
"""

from collections.abc import Sequence
from dataclasses import replace

from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.result import Decision

# Shares of the output that held-out runs miss. Above the first, beyond the white noise, any effect may hide
# in the misfit, and one that is smaller than the misfit may only imitate it. Above the second, all may.
POOR, WORTHLESS = 0.15, 0.6


def earned(outcome: Outcome, decision: Decision) -> bool:
    """Whether the held-out runs of its output are close enough for a decision to be believed."""
    output = outcome.model.variables.signals.index(decision.output)
    if not outcome.errors[output] <= WORTHLESS:
        return False
    if decision.answer:
        return bool(outcome.unexplained[output] <= max(POOR, decision.effect or 0.0))
    return bool(outcome.unexplained[output] <= POOR and not outcome.held_out.diverged)


def with_certainty(outcome: Outcome, findings: Sequence[Finding]) -> tuple[Decision, ...]:
    return tuple(
        replace(
            decision,
            certain=decision.certain
            and earned(outcome, decision)
            and not any(finding.hides(decision) for finding in findings),
        )
        for decision in outcome.decisions
    )
