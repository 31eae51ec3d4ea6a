"""The model with the user's own expression in place of the known terms' free coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from torchlpv.detection.candidates.candidate import FittedEquation
from torchlpv.detection.candidates.comparison import Comparison
from torchlpv.detection.grey_box.choose import GreyBoxStructure
from torchlpv.detection.grey_box.coefficients import Match, matched
from torchlpv.detection.knowledge import OutputKnowledge
from torchlpv.expressions.arrays import parameter_slopes, values_at
from torchlpv.expressions.graph import ONE, ZERO, parameter
from torchlpv.fitting.held_out import fold_models
from torchlpv.fitting.output_error import fit_output_error
from torchlpv.fitting.parts import WIDE, Closed, Part, SumOfParts, Terms, is_constant, single
from torchlpv.formulas.parts import taken_apart
from torchlpv.formulas.refit import polished, with_deviations
from torchlpv.model.estimates import Estimate
from torchlpv.model.weighted_terms import array

# The model first imitates the searched one at about this many points, as if to this share of f at each.
POINTS, CLOSENESS = 1000, 0.01


@dataclass(frozen=True, eq=False)
class GreyBoxEquation(FittedEquation):
    """A model that holds the user's expression, with the `estimates` of its names."""

    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    match: Match | None = None


def with_given_numbers(comparison: Comparison) -> Comparison:
    """The comparison with that model as its answer. `searched` stays the one with free coefficients."""
    free = comparison.searched
    statements, names = comparison.problem.settings.knowledge.under(free.parameters.variables)
    if all(each.terms == ZERO for each in statements):
        return comparison
    assert free.proposal is not None
    equation, apart = free.proposal.rough.equations[0], taken_apart(free.model)
    points = array(equation.centre + equation.scale * equation.trajectory)[
        :: -(-len(equation.time) // POINTS)
    ]
    parts = [part for part in apart.parts if not _is_given(part, statements, apart.parts)]
    chosen = [each for each in free.proposal.chosen if isinstance(each, GreyBoxStructure)]
    match = matched(free.with_bands(), statements, chosen, len(names), points)
    for each in match.further:
        lack, size = each.found - each.given.evaluate((), match.values), abs(each.found) + each.deviation
        parts.append(single(each.output, each.shape, float(lack), size))
    parts.append(_known_part(statements, names, match.values, apart, points))
    fit = polished(fit_output_error(_imitating(apart.with_parts(parts), free.model, points), free.data))
    model, closed = with_deviations(fit)
    known = closed[len(parts) - 1]
    estimates = dict(zip(names, map(Estimate, known.part.values, known.deviations), strict=True))
    answer = GreyBoxEquation(
        fit.runs,
        fold_models(fit),
        fit.usable,
        estimates,
        match,
        with_bands=lambda: model,
        proposal=free.proposal,
    )
    return replace(comparison, answer=answer)


def _is_given(part: Part, statements: Sequence[OutputKnowledge], parts: Sequence[Part]) -> bool:
    """Whether it is a free constant that the known terms replace.

    A name of its own does. So does a number, unless a curve is there, whose level is arbitrary.
    """
    output = part.outputs[0]
    if not is_constant(part, output) or (constant := statements[output].shapes.get(ONE)) is None:
        return False
    others = {
        i for shape, c in statements[output].shapes.items() if shape != ONE for i in (shape * c).parameters
    }
    curved = any(isinstance(each, Terms) and each.output == output for each in parts)
    return bool(set(constant.parameters) - others) or not (constant.parameters or curved)


def _known_part(
    statements: Sequence[OutputKnowledge],
    names: Sequence[str],
    values: np.ndarray,
    apart: SumOfParts,
    points: np.ndarray,
) -> Closed:
    """The user's expressions, from these values of their names."""
    expressions, sizes = {i: x.terms for i, x in enumerate(statements) if x.terms != ZERO}, np.abs(values)
    # A parameter near zero may still move as far as it takes to change f by a part of itself.
    for i in range(len(names)):
        with np.errstate(all="ignore"):
            reach = sum(
                np.nanmean(x.derivative(parameter(i)).evaluate(points.T, values) ** 2)
                / apart.size_of(output) ** 2
                for output, x in expressions.items()
            )
        sizes[i] = max(sizes[i], 0.1 / reach**0.5 if 0 < reach < np.inf else 1.0 * (not sizes[i]))
    return Closed(expressions, values, WIDE * sizes, tuple(names), known=True)


def _imitating(model: SumOfParts, searched: SumOfParts, points: np.ndarray) -> SumOfParts:
    """The model after one Gauss–Newton step towards the searched f, if that brings it closer."""
    sizes = np.array([model.size_of(output) for output in range(len(model.equations.outputs))])
    target, functions = (
        values_at(searched.equations.functions, points, searched.values),
        model.equations.functions,
    )

    def gaps(other: SumOfParts) -> np.ndarray:
        return np.nan_to_num((target - values_at(functions, points, other.values)) / sizes).T.ravel()

    slopes = [
        parameter_slopes(f, points, model.values) @ model.prior.root / x
        for f, x in zip(functions, sizes, strict=True)
    ]
    design = np.concatenate([*slopes, CLOSENESS * np.eye(model.size)])
    step = np.linalg.lstsq(design, np.pad(gaps(model), (0, model.size)), rcond=None)[0]
    return min((model, model.moved(step)), key=lambda each: np.sum(gaps(each) ** 2))
