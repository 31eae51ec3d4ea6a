"""The steps from a fit of written equations to its formula."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from torchlpv.expressions.text import write
from torchlpv.fitting.bands import spread_of
from torchlpv.fitting.output_error import Fit, descend
from torchlpv.fitting.runs import LOST, Runs
from torchlpv.formulas.detected import Detected
from torchlpv.formulas.form_search import FormSearch, StandingCurves
from torchlpv.formulas.formula import Formula
from torchlpv.formulas.origins import origins, rest_point
from torchlpv.formulas.partial_formula import (
    MOST_SWEEPS,
    NO_FIT,
    NO_RUNS,
    TOO_POOR,
    PartialFormula,
    error_of,
    with_best_form,
)
from torchlpv.formulas.search.fits import FormFit
from torchlpv.formulas.search.grammar import Atom, Summand
from torchlpv.formulas.written.likelihood import likelihood_of
from torchlpv.formulas.written.substitution import names_for, with_form, with_own_constant
from torchlpv.formulas.written.writing import formula_of, shown_numbers
from torchlpv.model.estimates import Estimate
from torchlpv.model.state_model import StateModel
from torchlpv.proposals.written.answer import estimates_of, state_model
from torchlpv.proposals.written.search import CLOSELY, STEPS, model_in


def written_formula(model: StateModel, detected: Detected | None, given: Mapping[str, Estimate]) -> Formula:
    """The formula of a fit's `model`, whose named parameters have the estimates `given`."""
    functions = list(model.subfunctions)
    if detected is None:
        return formula_of(model, given, dict.fromkeys(functions, NO_RUNS))
    if not detected.runs.error < LOST:
        return formula_of(model, given, dict.fromkeys(functions, TOO_POOR))

    partial, rest = PartialFormula(detected.runs), rest_point(model._fitted())
    # The model from which each function was last searched, and the search.
    searches: dict[int, tuple[Runs, FormSearch | None]] = {}
    for place, name in list(enumerate(functions)) * MOST_SWEEPS:
        # A curve that stayed is searched again once another has become a form, which sharpens the data.
        if place not in partial.chosen and (place not in searches or searches[place][0] is not partial.runs):
            search = _search_for(partial.runs, name, rest)
            searches[place] = partial.runs, search
            partial = _with_form(partial, place, search, detected)

    curve_error = error_of(detected.held_out(detected.runs.horizon))
    reasons = {name: partial.reasons[i] for i, name in enumerate(functions) if i not in partial.chosen}
    if partial.fitted is None:
        return replace(formula_of(model, given, reasons), error=curve_error, curve_error=curve_error)
    spread = spread_of(partial.fitted.last)
    closed, estimates = (
        state_model(partial.fitted, spread, model.labels),
        estimates_of(partial.fitted, spread),
    )
    shown, runners_up = shown_numbers(closed, estimates), []
    for place, rival in partial.runners_up.items():
        before, search = searches[place]
        if rival and search:
            form = with_own_constant(search.parametric(partial.chosen[place]), search.size)
            digits = [shown[name] for name in names_for(model_in(before).task.written, form)]
            runners_up.append(replace(rival, chosen=write(form.expression, search.variables, digits)))
    return replace(
        formula_of(closed, estimates, reasons),
        runners_up=tuple(runners_up),
        error=error_of(partial.held_out),
        curve_error=curve_error,
    )


def _search_for(runs: Runs, name: str, rest: np.ndarray) -> FormSearch | None:
    """The search for the unknown function `name`. `rest` has the model's variables at its equilibrium."""
    likelihood = likelihood_of(runs, name)
    if likelihood is None:
        return None
    model = model_in(runs)
    curve = model.present.curves[name]
    arguments = next(each.arguments for each in model.equations.curves if each.name == name)
    at_rest = model.arguments(rest[None])[name][0]
    smooth = model.coordinates[model.columns[name]][curve.straight_count :]
    line = (Summand(), *(Summand((Atom(j),)) for j in likelihood.block))
    return FormSearch(
        name=name,
        variables=arguments,
        size=curve.size,
        likelihood=likelihood,
        origins=origins(at_rest, likelihood.nodes.min(0), likelihood.nodes.max(0)),
        seeds=[line],
        curves=StandingCurves(smooth, hyperparameters=1 + len(arguments)),
        beside=line,
    )


def _with_form(
    partial: PartialFormula, place: int, search: FormSearch | None, detected: Detected
) -> PartialFormula:
    if search is None:
        return partial.with_reason(place, NO_FIT)

    def fitted_with(fit: FormFit) -> Fit | None:
        form = with_own_constant(search.parametric(fit), search.size)
        model = with_form(model_in(partial.runs), search.name, form)
        if model is None:
            return None
        fitted = descend(partial.runs.of(model), STEPS, CLOSELY)
        return fitted if fitted.usable else None

    return with_best_form(partial, place, search, fitted_with, detected, constant_apart=False)
