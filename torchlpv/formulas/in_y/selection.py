"""The steps from a detected equation in y to its formula."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from torchlpv.fitting.output_error import Fit
from torchlpv.fitting.parts import Closed, Part, Terms
from torchlpv.fitting.runs import LOST
from torchlpv.formulas.detected import Detected
from torchlpv.formulas.formula import Formula
from torchlpv.formulas.in_y.blocks import constant_part
from torchlpv.formulas.in_y.sweeps import LARGEST_BLOCK, Sweeps
from torchlpv.formulas.in_y.whole_equations import with_whole_forms
from torchlpv.formulas.in_y.writing import formula_of, text_of
from torchlpv.formulas.origins import origins, rest_point
from torchlpv.formulas.partial_formula import NO_RUN, NO_RUNS, TOO_POOR, PartialFormula, error_of
from torchlpv.formulas.parts import model_of, straight_parts, taken_apart
from torchlpv.formulas.refit import EstimatedPart, polished, refit, with_deviations
from torchlpv.model import Model, Parameters, function
from torchlpv.model.estimates import Estimate

# A constant or a linear term within this many deviations of zero is left out.
SIGNIFICANT = 3.0


def formula_in_y(model: Model, detected: Detected | None, given: Mapping[str, Estimate]) -> Formula:
    """The formula of a detection's `model`. `given` has the parameters that the user named."""
    if detected is None:
        return _as_it_stands(model, (), given, NO_RUNS)
    apart = taken_apart(model_of(detected.runs))
    if not detected.runs.error < LOST:
        return _as_it_stands(model, apart.parts, given, TOO_POOR)
    fitted, variables = model._fitted(), model.variables
    about = origins(rest_point(fitted), fitted.lower, fitted.upper)
    curves = {place: part for place, part in enumerate(apart.parts) if isinstance(part, Terms)}

    partial = Sweeps(detected, curves, about).run(PartialFormula(detected.runs.of(apart)))
    if not variables.inputs and not detected.binding and len(variables) <= LARGEST_BLOCK:
        partial = with_whole_forms(partial, detected, about)
    if partial.fitted is None:
        partial = _refitted(partial, model_of(partial.runs).parts, detected)

    curve_error = error_of(detected.held_out(detected.runs.horizon))
    if partial.fitted is None:
        formula = _as_it_stands(model, apart.parts, given, NO_RUN)
        return replace(formula, error=curve_error, curve_error=curve_error)
    return replace(_finished(partial, partial.fitted, model, detected), curve_error=curve_error)


def _refitted(partial: PartialFormula, parts: Sequence[Part], detected: Detected) -> PartialFormula:
    """The model with these parts, fitted. It stays as it is if they do not run as well."""
    fitted = refit(parts, partial.runs)
    if fitted and (trial := partial.with_fit(fitted)).runs_as_well(detected):
        return trial
    return partial


def _finished(partial: PartialFormula, fit: Fit, model: Model, detected: Detected) -> Formula:
    """The formula of the last `fit`, without the constants and linear terms that are not significant."""
    fit = polished(fit)
    partial = replace(partial, runs=fit.runs)
    definition, closed = with_deviations(fit)
    needless = [i for i, each in closed.items() if i not in partial.chosen and _is_insignificant(each)]
    if needless:
        parts = list(model_of(fit.runs).parts)
        for place in needless:
            parts[place] = constant_part(parts[place].outputs[0], None)
        plainer = _refitted(partial, parts, detected)
        if plainer is not partial and plainer.fitted:
            partial = plainer
            definition, closed = with_deviations(polished(plainer.fitted))

    definition = replace(definition, lower=model.lower, upper=model.upper, labels=model.labels)
    reasons = {
        (part.output, part.block): partial.reasons[place]
        for place, part in enumerate(model_of(partial.runs).parts)
        if isinstance(part, Terms)
    }
    formula = formula_of(Model(definition), list(closed.values()), reasons)
    restructured = [
        name
        for output, (name, structure) in enumerate(model.structures.items())
        if output in partial.rewritten and not structure.matches(formula.model.structures[name])
    ]
    runners_up = [
        replace(rival, chosen=text_of(closed[place], model.variables.names))
        for place, rival in partial.runners_up.items()
        if rival
    ]
    return replace(
        formula,
        restructured=tuple(restructured),
        runners_up=tuple(runners_up),
        error=error_of(partial.held_out),
    )


def _is_insignificant(estimated: EstimatedPart) -> bool:
    part = estimated.part
    return not part.known and bool(np.any(np.abs(part.values) < SIGNIFICANT * estimated.deviations))


def _as_it_stands(model: Model, parts: Sequence[Part], given: Mapping[str, Estimate], reason: str) -> Formula:
    """The model itself, with its known terms, its linear terms and its constants written out."""
    closed, reasons = list[EstimatedPart](), dict[tuple[int, tuple[int, ...]], str]()
    for part in parts:
        if isinstance(part, Closed) and part.known:
            deviations = np.array([given[name].deviation for name in part.names])
            closed.append(EstimatedPart(part, deviations, deviations))
    for output, equation in enumerate(each.found for each in model.definition.equations):
        closed += [_with_band(x, equation) for x in straight_parts(output, equation) if x.values.any()]
        reasons |= {(output, block): reason for block in function.blocks_of(equation)}
    return formula_of(model, closed, reasons)


def _with_band(part: Closed, equation: Parameters) -> EstimatedPart:
    """A linear term or the constant of an `equation`, with the deviations that the equation's bands give."""
    model, point = Model(equation), function.reference_point(equation).clone()
    point[list(function.linear_variables(equation))] = 0.0
    # Rounding a number must not move f at the centre of the data by more than f's own deviation there.
    at_centre = model.evaluate(equation.centre[None]).deviation
    if not part.block:
        deviation = model.evaluate(point[None]).deviation
        return EstimatedPart(part, deviation, np.minimum(deviation, at_centre))
    deviation = model.coefficients(point).deviation[list(part.block)]
    lever = abs(equation.centre[part.block[0]].item()) + 1e-300
    return EstimatedPart(part, deviation, np.minimum(deviation, at_centre / lever))
