"""Variables that move together, so that the data cannot say which of them acts."""

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations

import numpy as np
import torch

from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.result import Diagnostic

# Signals that are correlated beyond this carry the same information.
ALIKE = 0.999


def check(outcome: Outcome) -> Iterator[Finding]:
    equation = outcome.equations[0]
    names = equation.variables.names
    correlation = torch.corrcoef(equation.signals.T).reshape(len(names), -1).nan_to_num().cpu().numpy()
    asked = [d for d in outcome.decisions if d.question == "present"]
    unsure = {d.variables[0] for d in asked if not d.certain} | set(names) - {d.variables[0] for d in asked}
    alike = [
        f"{names[i]} from {names[j]}"
        for i, j in combinations(range(len(names)), 2)
        if abs(correlation[i, j]) > ALIKE and unsure & {names[i], names[j]}
    ]
    absent = set(names) - {d.variables[0] for d in asked if d.answer}
    alike += _replaceable(correlation, names, absent)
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


def _replaceable(correlation: np.ndarray, names: Sequence[str], absent: Collection[str]) -> Iterator[str]:
    """The model's variables that only a sum of absent ones imitates. No margin weighs such an exchange."""
    others = [j for j, name in enumerate(names) if name in absent and correlation[j, j]]
    for i in (i for i, name in enumerate(names) if name not in absent and len(others) > 1):
        own = correlation[i, others]
        weights = np.linalg.lstsq(correlation[np.ix_(others, others)], own, rcond=1 - ALIKE)[0]
        if own @ weights > ALIKE**2 >= (own**2).max():
            yield f"{names[i]} from a sum of {', '.join(names[j] for j in others)}"
