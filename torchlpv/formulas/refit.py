"""Fitting all of a model's parts together to the free run, and the uncertainty that this leaves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from torchlpv.fitting.bands import spread_of
from torchlpv.fitting.output_error import Fit, descend
from torchlpv.fitting.parts import Closed, Part
from torchlpv.fitting.runs import Runs
from torchlpv.formulas.notation import conditional_deviations
from torchlpv.formulas.parts import model_of
from torchlpv.model.parameters import Parameters
from torchlpv.model.tails import with_safe_tails


@dataclass(frozen=True, eq=False)
class EstimatedPart:
    """A closed `part` with its parameters' `deviations`, and with those while all others are held fixed."""

    part: Closed
    deviations: np.ndarray
    conditional: np.ndarray


def refit(parts: Sequence[Part], like: Runs) -> Fit | None:
    """The sum of the parts, fitted from the starting states of the runs `like` it. None if it diverges."""
    fit = descend(like.of(model_of(like).with_parts(parts)))
    return fit if fit.usable else None


def polished(fit: Fit) -> Fit:
    """The fit after one more step. It stopped within about a deviation of its optimum, which skews bands."""
    closer = fit.last.after(fit.last.step()[0]) if fit.usable else None
    return Fit(closer, fit.status, fit.steps + 1) if closer and closer.usable else fit


def with_deviations(fit: Fit) -> tuple[Parameters, dict[int, EstimatedPart]]:
    """The fitted model with its bands, and its closed parts by their places."""
    model, spread = model_of(fit.runs), spread_of(fit.last)
    of_parameters, closed = model.prior.root @ spread, {}
    for place, (part, rows) in enumerate(zip(model.parts, model.rows, strict=True)):
        if isinstance(part, Closed):
            conditional = conditional_deviations(of_parameters, range(rows.start, rows.stop))
            closed[place] = EstimatedPart(part, np.linalg.norm(of_parameters[rows], axis=1), conditional)
    return with_safe_tails(model.with_bands(spread)), closed
