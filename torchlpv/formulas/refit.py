"""Fitting all of a model's parts together to the free run, and the uncertainty that this leaves."""

from collections.abc import Sequence

import numpy as np

from torchlpv.fitting.bands import spread_of
from torchlpv.fitting.output_error import Fit, descend
from torchlpv.fitting.parts import Closed, Part
from torchlpv.fitting.runs import Runs
from torchlpv.formulas.parts import model_of
from torchlpv.model.parameters import Parameters
from torchlpv.model.tails import with_safe_tails


def refit(parts: Sequence[Part], like: Runs) -> Fit | None:
    """The sum of the parts, fitted from the states of other runs. None if it diverges."""
    fit = descend(like.of(model_of(like).with_parts(parts)))
    return fit if fit.usable else None


def polished(fit: Fit) -> Fit:
    """After one more step. A fit stops within about a deviation of its optimum, too far off for intervals."""
    closer = fit.last.after(fit.last.step()[0]) if fit.usable else None
    return Fit(closer, fit.status, fit.steps + 1) if closer and closer.usable else fit


def with_deviations(fit: Fit) -> tuple[Parameters, list[tuple[Closed, np.ndarray]]]:
    """The fitted model with its bands, and each closed part with its parameters' deviations."""
    model, spread = model_of(fit.runs), spread_of(fit.last)
    deviations = np.linalg.norm(model.prior.root @ spread, axis=1)
    parts = zip(model.parts, model.rows, strict=True)
    closed = [(part, deviations[rows]) for part, rows in parts if isinstance(part, Closed)]
    return with_safe_tails(model.with_bands(spread)), closed
