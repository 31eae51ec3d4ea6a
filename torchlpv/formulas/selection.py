"""From a detected model to its formula: each curve in turn gives way to a closed form that runs as well."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchlpv.fitting.held_out import HeldOut
from torchlpv.fitting.parts import Closed, Part, Terms, is_constant
from torchlpv.fitting.runs import LOST
from torchlpv.formulas.blocks import FormSearch, polynomial_seeds
from torchlpv.formulas.detected import Detected
from torchlpv.formulas.formula import Formula
from torchlpv.formulas.likelihood import added_misfit, likelihood_of
from torchlpv.formulas.parts import model_of, straight_parts, taken_apart
from torchlpv.formulas.refit import polished, refit, with_deviations
from torchlpv.formulas.search.grammar import Summand, key_of
from torchlpv.formulas.state import (
    PartialFormula,
    constant_part,
    refitted,
    reweighted,
    runs_as_well,
    with_fit,
)
from torchlpv.formulas.whole_equations import rewritten
from torchlpv.formulas.writing import formula_of
from torchlpv.inference.gaussian import plain_breakdowns
from torchlpv.model import Model, Parameters, function
from torchlpv.model.estimates import Estimate
from torchlpv.wording import percent

# The forms of a larger block are too many to search.
LARGEST_BLOCK = 5
# This many of a block's best forms are fitted to the free run before the curve is left to stand.
ATTEMPTS = 3
# A block is searched again once the others' formulas have cut the residual's variance to this share.
CLEARER = 0.8
MOST_SWEEPS = 3
# A summand below this share of f may be a patch, and has the blocks searched in the opposite order too.
PATCH = 0.05
# A constant or a linear term within this many deviations of zero is left out.
SIGNIFICANT = 3.0

TOO_LARGE = f"it has more than {LARGEST_BLOCK} variables"
NO_FIT = "no closed form that was tried fits as well"
NO_RUN = "no closed form that was tried runs as well on held-out samples"
TOO_POOR = "the model's free run is too far off to judge a formula by"
NO_RUNS = "the result holds no free run to judge a formula by"


@torch.no_grad()
@plain_breakdowns()
def find_formula(model: Model, detected: Detected | None, given: Mapping[str, Estimate]) -> Formula:
    """The formula of a detection's `model`. `given` has the parameters that the user named."""
    if detected is None:
        return _as_it_stands(model, (), given, NO_RUNS)
    whole = taken_apart(model_of(detected.runs))
    state = PartialFormula(detected.runs.of(whole))
    if not detected.runs.error < LOST:
        return _as_it_stands(model, whole.parts, given, TOO_POOR)
    curves = {i: part for i, part in enumerate(whole.parts) if isinstance(part, Terms)}
    order = sorted(curves, key=lambda i: len(curves[i].block))
    state, start = _swept(state, {i: curves[i] for i in order}, detected), state
    if _has_patch(state, curves):
        other = _swept(start, {i: curves[i] for i in reversed(order)}, detected)
        state = other if _is_likelier(other, state) else state
    variables = model.variables
    if not (variables.inputs or detected.binding) and len(variables) <= LARGEST_BLOCK:
        state = rewritten(state, detected)
    if state.fitted is None:
        state = refitted(state, model_of(state.runs).parts, detected) or state
    if state.fitted is None:
        error = _error(detected.held_out(detected.runs.horizon))
        return replace(_as_it_stands(model, whole.parts, given, NO_RUN), error=error, curve_error=error)
    return _finished(state, model, detected)


def _swept(state: PartialFormula, curves: Mapping[int, Terms], detected: Detected) -> PartialFormula:
    """The state after searching the curves at these places in turn, and again where that may show more."""
    searched: dict[int, PartialFormula] = {}
    for _ in range(MOST_SWEEPS):
        state = reweighted(state)
        for i, curve in curves.items():
            if i not in searched or _has_moved_on(state, searched[i], i, curves):
                searched[i], state = state, _with_formula(state, i, curve, detected)
    return state


def _has_patch(state: PartialFormula, curves: Mapping[int, Terms]) -> bool:
    """Whether a form has a summand so small that it may only make up for a neighbour's wrong form."""
    whole = model_of(state.runs)
    outputs = [curves[i].output for i in state.chosen]
    return any(
        0 < abs(coefficient) * np.std(values) < PATCH * whole.size_of(output)
        for output, fit in zip(outputs, state.chosen.values(), strict=True)
        for coefficient, values in zip(fit.coefficients, fit.values, strict=True)
        if outputs.count(output) > 1
    )


def _is_likelier(state: PartialFormula, other: PartialFormula) -> bool:
    """Whether its forms for the same blocks, with their misfit, take fewer nats."""
    own, theirs = (sum(fit.length for fit in x.chosen.values()) for x in (state, other))
    return state.chosen.keys() == other.chosen.keys() and own + added_misfit(state.runs, other.runs) < theirs


def _has_moved_on(now: PartialFormula, then: PartialFormula, place: int, curves: Mapping[int, Terms]) -> bool:
    """Whether a new search would see more: the residual has fallen, or a neighbour has another form."""
    others = (i for i, x in curves.items() if i != place and x.output == curves[place].output)
    changed = any(now.chosen.get(i) is not then.chosen.get(i) for i in others)
    return changed or now.runs.error**2 < CLEARER * then.runs.error**2


def _with_formula(state: PartialFormula, place: int, curve: Terms, detected: Detected) -> PartialFormula:
    """The state with the best closed form at `place`, where `curve` first stood, or with why none is."""
    parts, output, reason = model_of(state.runs).parts, curve.output, TOO_LARGE
    constant = next((i for i, part in enumerate(parts) if is_constant(part, output)), None)
    # While another curve stays, it may need the constant whatever this block is.
    last = not any(isinstance(x, Terms) and x.output == output for i, x in enumerate(parts) if i != place)
    replaced = [place, constant] if last and constant is not None else [place]
    if len(curve.block) <= LARGEST_BLOCK:
        likelihood, reason = likelihood_of(state.runs, output, curve.block, replaced), NO_FIT
    if len(curve.block) > LARGEST_BLOCK or likelihood is None:
        return replace(state, reasons={**state.reasons, place: reason})
    whole = model_of(state.runs)
    earlier, present = state.chosen.get(place), parts[place]
    seeds = [*polynomial_seeds(curve), *([earlier.form] if earlier else [])]
    standing = [present] if isinstance(present, Terms) else []
    # A curve needs its constant, where a form may do without.
    beside = (Summand(),) * (len(replaced) > 1) * len(standing)
    forms = FormSearch(output, whole.size_of(output), likelihood, seeds, standing, beside)
    losers = list[PartialFormula]()
    for fit in forms.ranked[:ATTEMPTS]:
        trial, (part, level) = list(parts), forms.part(fit)
        trial[place] = part
        if constant is not None and last:
            trial[constant] = constant_part(output, level, forms.size)
        elif constant is not None:
            whole_level = parts[constant].mean.sum() + (level or 0.0) + forms.offset(fit)
            trial[constant] = constant_part(output, whole_level, forms.size)
        same = earlier is not None and key_of(earlier.form) == key_of(fit.form)
        fitted = None if same else refit(trial, state.runs)
        better = with_fit(state, fitted) if fitted else state
        if same or (fitted and runs_as_well(better, detected)):
            rival = forms.runner_up(fit, whole.template.variables)
            fit = earlier if same and earlier else fit
            return replace(
                better, chosen={**state.chosen, place: fit}, runners_up={**state.runners_up, place: rival}
            )
        reason = NO_RUN
        losers += [better] * bool(fitted and _error(better.held_out))
    if losers:
        reason += _near_miss(min(losers, key=lambda each: _error(each.held_out) or 0.0), forms, replaced)
    return replace(state, reasons={**state.reasons, place: reason})


def _near_miss(state: PartialFormula, forms: FormSearch, places: Sequence[int]) -> str:
    """Words on a form that lost on held-out runs. `places` are its own, and any of its constant."""
    form, *constant = (part for i in places if isinstance(part := model_of(state.runs).parts[i], Closed))
    level = sum(float(part.values.sum()) for part in constant)
    text, error = forms.text(form, level, model_of(state.runs).template.variables), _error(state.held_out)
    return f". The closest, {text}, is off by {percent(error or 0.0)}"


def _finished(state: PartialFormula, model: Model, detected: Detected) -> Formula:
    assert state.fitted is not None
    fitted = polished(state.fitted)
    definition, closed = with_deviations(fitted)
    parts = list(model_of(fitted.runs).parts)
    places = [i for i, part in enumerate(parts) if isinstance(part, Closed)]
    needless = [
        (i, part)
        for i, (part, deviations) in zip(places, closed, strict=True)
        if i not in state.chosen
        and not (part.names or part.known)
        and (abs(part.values) < SIGNIFICANT * deviations).any()
    ]
    for i, part in needless:
        parts[i] = constant_part(part.outputs[0], None, 0.0)
    if needless and (plainer := refitted(replace(state, runs=fitted.runs), parts, detected)):
        assert plainer.fitted is not None
        state, (definition, closed) = plainer, with_deviations(polished(plainer.fitted))
    definition = replace(definition, lower=model.lower, upper=model.upper, labels=model.labels)
    curves = {(x.output, x.block): state.reasons[i] for i, x in enumerate(parts) if isinstance(x, Terms)}
    formula = formula_of(Model(definition), closed, curves)
    pairs = enumerate(zip(model.structures.items(), formula.model.structures.values(), strict=True))
    return replace(
        formula,
        restructured=tuple(y for i, ((y, own), x) in pairs if i in state.rewritten and not own.matches(x)),
        runners_up=tuple(filter(None, state.runners_up.values())),
        error=_error(state.held_out),
        curve_error=_error(detected.held_out(detected.runs.horizon)),
    )


def _error(runs: HeldOut | None) -> float | None:
    return None if runs is None or runs.diverged else runs.error


def _as_it_stands(model: Model, parts: Sequence[Part], given: Mapping[str, Estimate], reason: str) -> Formula:
    """The model itself, with its linear terms and its constants written out."""
    known = [part for part in parts if isinstance(part, Closed) and part.known]
    closed, curves = (
        [(x, np.array([given[name].deviation for name in x.names])) for x in known],
        dict[tuple[int, tuple[int, ...]], str](),
    )
    for output, equation in enumerate(each.found for each in model.definition.equations):
        point = function.reference_point(equation).clone()
        point[list(function.linear_variables(equation))] = 0.0
        for part in straight_parts(output, equation):
            if part.values.any():
                closed.append((part, _deviation(equation, point, part.block)))
        curves |= {(output, block): reason for block in function.blocks_of(equation)}
    return formula_of(model, closed, curves)


def _deviation(equation: Parameters, point: Tensor, wrt: Sequence[int]) -> np.ndarray:
    """(1,): the deviation of f at the point, or that of its slope in the one variable of `wrt`."""
    model = Model(equation)
    return model.coefficients(point).deviation[list(wrt)] if wrt else model.evaluate(point[None]).deviation
