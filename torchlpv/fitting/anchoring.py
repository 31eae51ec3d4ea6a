"""The equation's rows as the prior of a fit to a free run that says too little by itself.

A residual that wanders, as an integrator's does, holds few independent samples, and a fit bends the curves to
follow it. Held-out runs of a repeated motion do not show that. The rows do, since they see the fast detail.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from torchlpv.fitting.families import WeightedSum
from torchlpv.fitting.output_error import NormalEquations, descend

# Samples that are in both the rows and the run count twice, so what the rows say is widened by this factor.
COUNTED_TWICE = 2.0
# Rows that make the run this many times worse describe something else than it does.
CONTRADICTED = 4.0


def anchored(
    fitted: NormalEquations, gram: np.ndarray, moments: np.ndarray, rows: int
) -> NormalEquations | None:
    """The fit with the rows in its prior, where they count for as many independent samples as the run holds.

    `gram` and `moments` are the normal equations of that many `rows`, in the draft's coordinates. None if
    the run holds enough by itself, or contradicts them.
    """
    runs, draft = fitted.runs, fitted.runs.draft
    weight = float(runs.independent_samples.sum()) / rows
    if weight > COUNTED_TWICE**-2:
        return None
    assert isinstance(family := draft.family, WeightedSum)
    precision = np.eye(len(gram)) + weight * gram
    mean, factor = np.linalg.solve(precision, weight * moments), np.linalg.cholesky(precision)
    root = family.root @ family.root.new_tensor(solve_triangular(factor, np.eye(len(gram)), lower=True).T)
    start = replace(
        draft, family=WeightedSum(family.parameters(mean), root), theta=(draft.theta - mean) @ factor
    )
    found = descend(replace(runs, draft=start))
    return found if found and found.runs.error < CONTRADICTED * runs.error else None
