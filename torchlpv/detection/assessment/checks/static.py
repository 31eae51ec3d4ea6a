"""Whether an output follows its inputs at once. A differential equation is then only its derivative."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np
import torch

from torchlpv.bases import Spline, Term, basis_values
from torchlpv.detection.assessment.findings import Finding, Outcome
from torchlpv.detection.result import Decision, Diagnostic
from torchlpv.wording import percent

# The map is a curve of each input and a surface of each pair, with these knots, fitted to about this many
# samples.
CURVE_KNOTS, SURFACE_KNOTS, SAMPLES = 12, 5, 2000
# Beyond this many inputs it has only the curves.
MOST_FOR_SURFACES = 3
# It must miss less than this share of the output, and at most this many times what the model does.
CLOSE, AS_GOOD = 0.2, 1.1


def check(outcome: Outcome) -> Iterator[Finding]:
    stretches, variables = outcome.recordings.runs.stretches, outcome.model.variables
    u, y = (np.concatenate([getattr(each, name) for each in stretches]) for name in "uy")
    moving = [i for i, column in enumerate(u.T) if np.ptp(column) > 0]
    if not moving or outcome.recordings.paired:
        return
    stride = -(-len(u) // SAMPLES)
    points = torch.from_numpy((u[::stride] - u.min(0)) / np.ptp(u, axis=0).clip(1e-300))
    curve, surface = (tuple(np.linspace(0, 1, n).tolist()) for n in (CURVE_KNOTS, SURFACE_KNOTS))
    terms = [Term((Spline(i, curve),)) for i in moving]
    if len(moving) <= MOST_FOR_SURFACES:
        terms += [Term((Spline(i, surface), Spline(j, surface))) for i, j in combinations(moving, 2)]
    design = basis_values(terms, points).numpy()
    for name, values, own in zip(variables.signals, y[::stride].T, outcome.errors, strict=False):
        known = np.isfinite(values)
        missed = _cross_validated(design[known], (values[known] - values[known].mean()) / values[known].std())
        if missed < min(CLOSE, AS_GOOD * own):
            inputs = ", ".join(variables.signals[variables.outputs + i] for i in moving)
            message = (
                f"The data shows no dynamics in {name}: a static map of {inputs} misses {percent(missed)} "
                "of it, which is as close as the differential equation. Do not read that equation as "
                f"physics. Fit the map with fit('{name} = f({inputs})', data), or sample faster to see a "
                "lag."
            )
            yield Finding(Diagnostic("static", True, message, missed), partial(_about, name))


def _cross_validated(design: np.ndarray, values: np.ndarray) -> float:
    """The RMS error of least squares on samples that are left out one at a time."""
    inverse = np.linalg.inv(design.T @ design + 1e-4 * np.eye(design.shape[1]))
    leverages = np.einsum("ti,ti->t", design @ inverse, design)
    errors = (values - design @ (inverse @ (values @ design))) / (1 - leverages).clip(0.1)
    return float(np.sqrt(np.mean(errors**2)))


def _about(output: str, decision: Decision) -> bool:
    return decision.output == output
