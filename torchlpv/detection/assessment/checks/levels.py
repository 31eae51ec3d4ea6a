"""An input on k levels shows only k points of its curve."""

from collections.abc import Iterator
from functools import partial

from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.result import Decision, Diagnostic

# A cubic passes through any this many points, so they cannot tell one curve from another.
TOO_FEW = 4


def check(outcome: Outcome) -> Iterator[Finding]:
    variables = outcome.model.variables
    for i, levels in outcome.recordings.levels.items():
        name = variables.signals[variables.outputs + i]
        if 1 < len(levels) <= TOO_FEW:
            words = {2: "two", 3: "three", 4: "four"}[len(levels)]
            message = (
                f"The input {name} takes only {words} levels ({len(levels)} in all: "
                f"{', '.join(f'{level:.3g}' for level in levels)}), which cannot tell how it acts between or "
                "beyond them. Record steps on at least six levels, or a sweep."
            )
            yield Finding(
                Diagnostic("levels", True, message, float(len(levels))), partial(_about_shape, name)
            )


def _about_shape(name: str, decision: Decision) -> bool:
    return decision.question in ("nonlinear", "interacts") and name in decision.variables
