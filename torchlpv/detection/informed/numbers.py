"""The model with the user's own expression in place of the known terms' free coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from torchlpv.bases.expressions import ONE, ZERO, parameter
from torchlpv.detection.candidates.candidate import Candidate
from torchlpv.detection.candidates.comparison import Comparison
from torchlpv.detection.informed.choose import Informed
from torchlpv.detection.informed.coefficients import Match, matched
from torchlpv.detection.knowledge import Statement
from torchlpv.fitting.families import Draft
from torchlpv.fitting.held_out import fold_drafts
from torchlpv.fitting.output_error import fit_output_error
from torchlpv.fitting.runs import run_windows
from torchlpv.fitting.stretches import FOLDS
from torchlpv.formulas.parts import WIDE, Assembly, Closed, Curve, Part, assembly_of, is_constant, single
from torchlpv.formulas.refit import polished, with_deviations
from torchlpv.model import function
from torchlpv.model.function import Estimate
from torchlpv.model.simulation.field import array

# The model first imitates the searched one at about this many points, as if to this share of f at each.
POINTS, CLOSENESS = 1000, 0.01


@dataclass(frozen=True, eq=False)
class WithNumbers(Candidate):
    """A model that holds the user's expression, with the `estimates` of its names."""

    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    match: Match | None = None


def with_given_numbers(comparison: Comparison) -> Comparison:
    """The comparison with that model as its answer. `searched` stays the one with free coefficients."""
    free = comparison.searched
    statements, names = comparison.problem.settings.knowledge.under(free.parameters.variables)
    if all(each.terms == ZERO for each in statements):
        return comparison
    assert free.origin is not None
    equation, assembly = free.origin.rough.equations[0], assembly_of(free.runs.draft)
    points = array(equation.centre + equation.scale * equation.trajectory)[
        :: -(-len(equation.time) // POINTS)
    ]
    parts = [part for part in assembly.parts if not _is_given(part, statements, assembly.parts)]
    chosen = [each for each in free.origin.chosen if isinstance(each, Informed)]
    match = matched(free.with_bands(), statements, chosen, len(names), points)
    for each in match.further:
        lack, size = each.found - each.given.evaluate((), match.values), abs(each.found) + each.deviation
        parts.append(single(each.output, each.shape, float(lack), size))
    parts.append(_known_part(statements, names, match.values, assembly, points))
    start = _imitating(Assembly(assembly.template, tuple(parts)).draft(free.runs.draft), free, points)
    if fitted := fit_output_error(start, free.data):
        fitted = polished(fitted)
        runs, folds = fitted.runs, [draft.parameters for draft in fold_drafts(fitted)]
        model, (*_, (known, deviations)) = with_deviations(fitted)
    else:
        runs = run_windows(start, free.data, [run.window for run in free.runs.traces])
        model, folds, known = start.parameters, [start.parameters] * FOLDS, start.family.at(start.theta)[-1]  # type: ignore[attr-defined]
        deviations = known.widths
    estimates = dict(zip(names, map(Estimate, known.values, deviations), strict=True))
    answer = WithNumbers(runs, folds, free.data, lambda: model, bool(fitted), free.origin, estimates, match)
    return replace(comparison, answer=answer)


def _is_given(part: Part, statements: Sequence[Statement], parts: Sequence[Part]) -> bool:
    """Whether it is a free constant that the known terms replace.

    A name of its own does. So does a number, unless a curve is there, whose level is arbitrary.
    """
    output = part.outputs[0]
    if not is_constant(part, output) or (constant := statements[output].shapes.get(ONE)) is None:
        return False
    others = {
        i for shape, c in statements[output].shapes.items() if shape != ONE for i in (shape * c).parameters
    }
    curved = any(isinstance(each, Curve) and each.output == output for each in parts)
    return bool(set(constant.parameters) - others) or not (constant.parameters or curved)


def _known_part(
    statements: Sequence[Statement],
    names: Sequence[str],
    values: np.ndarray,
    assembly: Assembly,
    points: np.ndarray,
) -> Closed:
    """The user's expressions, from these values of their names."""
    expressions, sizes = {i: x.terms for i, x in enumerate(statements) if x.terms != ZERO}, np.abs(values)
    # A parameter near zero may still move as far as it takes to change f by a part of itself.
    for i in range(len(names)):
        with np.errstate(all="ignore"):
            reach = sum(
                np.nanmean(x.derivative(parameter(i)).evaluate(points.T, values) ** 2)
                / assembly.size(output) ** 2
                for output, x in expressions.items()
            )
        sizes[i] = max(sizes[i], 0.1 / reach**0.5 if 0 < reach < np.inf else 1.0 * (not sizes[i]))
    return Closed(expressions, values, WIDE * sizes, tuple(names), known=True)


def _imitating(draft: Draft, free: Candidate, points: np.ndarray) -> Draft:
    """The draft after one Gauss–Newton step towards the searched f, if that brings it closer."""
    model = free.parameters
    at = model.scale.new_tensor(points)

    def gaps(other: Draft) -> np.ndarray:
        pairs = zip(model.equations, other.parameters.equations, strict=True)
        return np.nan_to_num(
            [array(function.mean(x, at) - function.mean(y, at)) / x.target_scale for x, y in pairs]
        )

    design = np.zeros((len(model.equations), len(points), len(draft.theta)))
    for family in (draft.family, *draft.family.echoes):
        slopes = array(family.derivatives(draft.theta, (at - model.centre) / model.scale))
        design[family.owners, :, np.arange(len(draft.theta))] += slopes.T
    design = np.concatenate([*design, CLOSENESS * np.eye(len(draft.theta))])
    step = np.linalg.lstsq(design, np.pad(gaps(draft).ravel(), (0, len(draft.theta))), rcond=None)[0]
    moved = replace(draft, theta=draft.theta + step)
    return min((draft, moved), key=lambda each: np.sum(gaps(each) ** 2))
