"""The steps from a detected equation in y to its formula."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from torchlpv.expressions.graph import parameter, variable
from torchlpv.fitting.output_error import Fit
from torchlpv.fitting.parts import WIDE, Closed, Part, SumOfParts, Terms
from torchlpv.fitting.runs import LOST
from torchlpv.formulas.detected import Detected
from torchlpv.formulas.formula import Formula
from torchlpv.formulas.in_y.blocks import constant_part
from torchlpv.formulas.in_y.sweeps import LARGEST_BLOCK, Sweeps
from torchlpv.formulas.in_y.whole_equations import with_whole_forms
from torchlpv.formulas.in_y.writing import OutputAndBlock, formula_of, text_of
from torchlpv.formulas.origins import origins, rest_point
from torchlpv.formulas.partial_formula import NO_FIT, NO_RUNS, TOO_POOR, PartialFormula, error_of
from torchlpv.formulas.parts import model_of, straight_parts, taken_apart
from torchlpv.formulas.refit import EstimatedPart, polished, refit, with_deviations
from torchlpv.model import Model, Parameters, function
from torchlpv.model.estimates import Estimate

# A constant or a linear term within this many deviations of zero is left out.
SIGNIFICANT = 3.0


def formula_in_y(model: Model, detected: Detected | None, given: Mapping[str, Estimate]) -> Formula:
    """The formula of a detection's `model`. `given` has the parameters that the user named."""
    if detected is None:
        return _as_it_stands(model, (), given, lambda _: NO_RUNS)
    apart = taken_apart(model_of(detected.runs))
    if not detected.runs.error < LOST:
        return _as_it_stands(model, apart.parts, given, lambda _: TOO_POOR)
    fitted, variables = model._fitted(), model.variables
    about = origins(rest_point(fitted), fitted.lower, fitted.upper)
    curves = {place: part for place, part in enumerate(apart.parts) if isinstance(part, Terms)}

    partial = Sweeps(detected, curves, about).run(PartialFormula(detected.runs.of(apart)))
    if not variables.inputs and not detected.binding and len(variables) <= LARGEST_BLOCK:
        partial = with_whole_forms(partial, detected, about)
    # Curves that all stayed are not fitted again, which could take longer than the detection did.
    if partial.fitted is None and not curves:
        partial = _refitted(partial, apart.parts, detected)

    curve_error = error_of(detected.held_out(detected.runs.horizon))
    if partial.fitted is None:
        reasons = _reasons(partial)
        formula = _as_it_stands(model, apart.parts, given, lambda block: reasons.get(block, NO_FIT))
        return replace(formula, error=curve_error, curve_error=curve_error)
    return replace(_finished(partial, partial.fitted, model, detected, about[0]), curve_error=curve_error)


def _refitted(partial: PartialFormula, parts: Sequence[Part], detected: Detected) -> PartialFormula:
    """The model with these parts, fitted. It stays as it is if they do not run as well."""
    fitted = refit(parts, partial.runs)
    if fitted and (trial := partial.with_fit(fitted)).runs_as_well(detected):
        return trial
    return partial


def _finished(
    partial: PartialFormula, fit: Fit, model: Model, detected: Detected, origin: np.ndarray
) -> Formula:
    """The formula of the last `fit`, with its linear terms and constants in their plainest form."""
    fit = polished(fit)
    partial = replace(partial, runs=fit.runs)
    definition, closed = with_deviations(fit)
    straight = {i: x for i, x in closed.items() if i not in partial.chosen and not x.part.known}
    if changes := _plainer_parts(straight, origin, model_of(fit.runs)):
        parts = dict(enumerate(model_of(fit.runs).parts)) | changes
        plainer = _refitted(partial, list(parts.values()), detected)
        if plainer is not partial and plainer.fitted:
            partial = plainer
            definition, closed = with_deviations(polished(plainer.fitted))

    definition = replace(definition, lower=model.lower, upper=model.upper, labels=model.labels)
    formula = formula_of(Model(definition), list(closed.values()), _reasons(partial))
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


def _reasons(partial: PartialFormula) -> dict[OutputAndBlock, str]:
    """Why each of the model's curves stayed."""
    parts = enumerate(model_of(partial.runs).parts)
    return {(part.output, part.block): partial.reasons[i] for i, part in parts if isinstance(part, Terms)}


def _plainer_parts(
    straight: Mapping[int, EstimatedPart], origin: np.ndarray, model: SumOfParts
) -> dict[int, Closed]:
    """What should take the places of some of these linear terms and constants.

    One that is not significant is left out. And −3 y + 303975 becomes −3 (y − 101325), if y is the one linear
    variable of its equation that lies so far from zero as to have another `origin`.
    """
    changes, kept = {}, {}
    for place, estimated in straight.items():
        part = estimated.part
        if np.any(np.abs(part.values) < SIGNIFICANT * estimated.deviations):
            changes[place] = constant_part(part.outputs[0], None)
        elif len(part.values):
            kept[place] = part
    for place, constant in kept.items():
        (output,) = constant.outputs
        far = [i for i, x in kept.items() if x.outputs == (output,) and x.block and origin[x.block[0]]]
        if not constant.block and len(far) == 1:
            (j,), (slope,) = kept[far[0]].block, kept[far[0]].values
            changes[far[0]] = Closed(
                {output: parameter(0) * (variable(j) - parameter(1))},
                np.array([slope, -constant.values[0] / slope]),
                WIDE * np.array([abs(slope), model.equations.scales.scale[j]]),
            )
            changes[place] = constant_part(output, None)
    return changes


def _as_it_stands(
    model: Model,
    parts: Sequence[Part],
    given: Mapping[str, Estimate],
    reason: Callable[[OutputAndBlock], str],
) -> Formula:
    """The model itself, with its known terms, its linear terms and its constants written out."""
    closed, reasons = list[EstimatedPart](), dict[OutputAndBlock, str]()
    for part in parts:
        if isinstance(part, Closed) and part.known:
            deviations = np.array([given[name].deviation for name in part.names])
            closed.append(EstimatedPart(part, deviations, deviations))
    for output, equation in enumerate(each.found for each in model.definition.equations):
        closed += [_with_band(x, equation) for x in straight_parts(output, equation) if x.values.any()]
        reasons |= {(output, block): reason((output, block)) for block in function.blocks_of(equation)}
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
