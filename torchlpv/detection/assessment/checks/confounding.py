"""Variables that move together, so that the data cannot say which of them acts."""

from collections.abc import Iterator
from itertools import combinations

import torch

from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.result import Diagnostic

# Signals that are correlated beyond this carry the same information.
ALIKE = 0.999


def check(outcome: Outcome) -> Iterator[Finding]:
    equation = outcome.equations[0]
    names = equation.variables.names
    correlation = torch.corrcoef(equation.signals.T).reshape(len(names), -1).nan_to_num().abs()
    asked = [d for d in outcome.decisions if d.question == "present"]
    unsure = {d.variables[0] for d in asked if not d.certain} | set(names) - {d.variables[0] for d in asked}
    alike = [
        f"{names[i]} from {names[j]}"
        for i, j in combinations(range(len(names)), 2)
        if correlation[i, j] > ALIKE and unsure & {names[i], names[j]}
    ]
    if alike:
        message = (
            f"The data cannot tell {', or '.join(alike)}: they move together. "
            "Record a test with more frequencies, or with each input moved apart."
        )
        yield Finding(Diagnostic("confounding", True, message))
    else:
        yield Finding(
            Diagnostic("confounding", False, "No variable of the model moves in step with another.")
        )
