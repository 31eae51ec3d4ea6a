"""The equation's rows as the prior of a fit to a free run that says too little by itself.

A residual that wanders, as an integrator's does, holds few independent samples, and a fit bends the curves to
follow it. Held-out runs of a repeated motion do not show that. The rows do, since they see the fast detail.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from torchlpv.fitting.output_error import Fit, descend

# Samples that are in both the rows and the run count twice, so what the rows say is widened by this factor.
COUNTED_TWICE = 2.0
# Rows that make the run this many times worse describe something else than it does.
CONTRADICTED = 4.0


def anchored(fit: Fit, gram: np.ndarray, moments: np.ndarray, rows: int) -> Fit | None:
    """The fit with the rows in its prior, where they count for as many independent samples as the run holds.

    `gram` and `moments` are the normal equations of that many `rows`, in the model's first coordinates. None
    if the run holds enough by itself, or contradicts them.
    """
    runs, model, count = fit.runs, fit.runs.model, len(gram)
    weight = float(runs.independent_samples.sum()) / rows
    if weight > COUNTED_TWICE**-2:
        return None
    precision = np.eye(count) + weight * gram
    mean, factor = np.linalg.solve(precision, weight * moments), np.linalg.cholesky(precision)
    root, coordinates = model.prior.root.copy(), model.coordinates.copy()
    root[:, :count] = solve_triangular(factor, root[:, :count].T, lower=True).T
    coordinates[:count] = (coordinates[:count] - mean) @ factor
    prior = replace(model.prior, mean=model.prior.mean + model.prior.root[:, :count] @ mean, root=root)
    found = descend(replace(runs, model=replace(model, prior=prior, coordinates=coordinates)))
    return found if found.usable and found.runs.error < CONTRADICTED * runs.error else None
