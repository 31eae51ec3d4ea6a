"""The model with the user's own expression in place of the known terms' free coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import ceil

import numpy as np

from torchlpv.detection.candidates.candidate import FittedEquation
from torchlpv.detection.candidates.pool import Comparison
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

# Before its fit to the free run, the model is fitted to the searched f at about this many points, as if that
# were data with noise of this share of f.
POINTS, CLOSENESS = 1000, 0.01


@dataclass(frozen=True, eq=False)
class GreyBoxEquation(FittedEquation):
    """A model that holds the user's expression, with the `estimates` of its names."""

    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    match: Match | None = None


def with_given_numbers(comparison: Comparison) -> Comparison:
    """The comparison with the user's own expression in its answer, fitted to the free run.

    Its `searched` model stays the one in which each known term has a free coefficient.
    """
    free = comparison.searched
    statements, names = comparison.problem.settings.knowledge.under(free.parameters.variables)
    if all(each.terms == ZERO for each in statements):
        return comparison
    if free.proposal is None:
        raise TypeError("Known terms need the model of a search.")
    equation, apart = free.proposal.rough.equations[0], taken_apart(free.model)
    stride = ceil(len(equation.time) / POINTS)
    points = array(equation.centre + equation.scale * equation.trajectory)[::stride]
    parts = [part for part in apart.parts if not _is_given(part, statements, apart.parts)]
    chosen = [each for each in free.proposal.chosen if isinstance(each, GreyBoxStructure)]
    match = matched(free.with_bands(), statements, chosen, len(names), points)
    for each in match.further:
        lack = float(each.found - each.given.evaluate((), match.values))
        parts.append(single(each.output, each.shape, lack, abs(each.found) + each.deviation))
    parts.append(_known_part(statements, names, match.values, apart, points))
    fit = polished(fit_output_error(_imitating(apart.with_parts(parts), free.model, points), free.data))
    model, closed = with_deviations(fit)
    known = closed[len(parts) - 1]
    estimates = dict(zip(names, map(Estimate, known.part.values, known.deviations), strict=True))
    answer = GreyBoxEquation(
        fit.runs,
        fold_models(fit),
        estimates,
        match,
        with_bands=lambda: model,
        proposal=free.proposal,
        freedom=free.freedom,
    )
    return replace(comparison, answer=answer)


def _is_given(part: Part, statements: Sequence[OutputKnowledge], parts: Sequence[Part]) -> bool:
    """Whether the part is a free constant, whose place a constant among the known terms takes.

    A known constant does so if it has a name that no other term uses. A plain number does so too, unless the
    equation has a curve, whose level is arbitrary.
    """
    output = part.outputs[0]
    if not is_constant(part, output) or (constant := statements[output].shapes.get(ONE)) is None:
        return False
    others = {
        i for shape, c in statements[output].shapes.items() if shape != ONE for i in (shape * c).parameters
    }
    curved = any(isinstance(each, Terms) and each.output == output for each in parts)
    return bool(set(constant.parameters) - others) if constant.parameters else not curved


def _known_part(
    statements: Sequence[OutputKnowledge],
    names: Sequence[str],
    values: np.ndarray,
    apart: SumOfParts,
    points: np.ndarray,
) -> Closed:
    """The user's expressions as one part, whose named parameters start from these `values`."""
    expressions = {output: each.terms for output, each in enumerate(statements) if each.terms != ZERO}
    sizes = np.abs(values)
    # A parameter near zero may still move as far as it takes to change f by a part of itself.
    for i in range(len(names)):
        with np.errstate(all="ignore"):
            reach = sum(
                np.nanmean(x.derivative(parameter(i)).evaluate(points.T, values) ** 2)
                / apart.size_of(output) ** 2
                for output, x in expressions.items()
            )
        if 0 < reach < np.inf:
            sizes[i] = max(sizes[i], 0.1 / reach**0.5)
        elif not sizes[i]:
            sizes[i] = 1.0
    return Closed(expressions, values, WIDE * sizes, tuple(names), known=True)


def _imitating(model: SumOfParts, searched: SumOfParts, points: np.ndarray) -> SumOfParts:
    """The model after one Gauss–Newton step towards the searched f, if that brings it closer."""
    sizes = np.array([model.size_of(output) for output in range(len(model.equations.outputs))])
    target = values_at(searched.equations.functions, points, searched.values)
    functions = model.equations.functions

    def gaps(other: SumOfParts) -> np.ndarray:
        return np.nan_to_num((target - values_at(functions, points, other.values)) / sizes).T.ravel()

    slopes = [
        parameter_slopes(f, points, model.values) @ model.prior.root / x
        for f, x in zip(functions, sizes, strict=True)
    ]
    design = np.concatenate([*slopes, CLOSENESS * np.eye(model.size)])
    step = np.linalg.lstsq(design, np.pad(gaps(model), (0, model.size)), rcond=None)[0]
    return min((model, model.moved(step)), key=lambda each: np.sum(gaps(each) ** 2))
