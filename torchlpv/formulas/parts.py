"""A detected model taken apart: a curve for each subfunction, each linear term, and the constant."""

from collections.abc import Sequence

import numpy as np

from torchlpv.bases import Term, basis_values
from torchlpv.bases.closed_forms import is_known
from torchlpv.expressions.graph import ONE, variable
from torchlpv.fitting.parts import Closed, Part, SumOfParts, Terms, single
from torchlpv.fitting.runs import Runs
from torchlpv.model import function
from torchlpv.model.parameters import Parameters
from torchlpv.model.weighted_terms import array, placed

# A direction of a curve's prior that is below this share of the widest one is rounding.
ROUNDING = 1e-12


def model_of(runs: Runs) -> SumOfParts:
    """The model of runs that a detection made."""
    if not isinstance(runs.model, SumOfParts):
        raise TypeError("These runs are not of an equation in y.")
    return runs.model


def taken_apart(model: SumOfParts) -> SumOfParts:
    """The model as one part for each curve, linear term and constant. Known terms with free weights go."""
    parts = list[Part]()
    for part in model.parts:
        if isinstance(part, Closed) or part.block:
            parts.append(part)
            continue
        found = model.parameters.equations[part.output].found
        parts += [_curve(part, block, found) for block in function.blocks_of(found)]
        parts += straight_parts(part.output, found)
    return model.with_parts(parts)


def straight_parts(output: int, equation: Parameters) -> list[Closed]:
    """The linear terms and the constant of one f, whose subfunctions are zero at the reference point."""
    linear = list(function.linear_variables(equation))
    slopes = array(function.slope_vector(equation))
    size = equation.target_scale
    point = function.reference_point(equation).clone()
    point[linear] = 0.0
    constant = function.mean(equation, point[None]).item()
    reach = size * (1 + (equation.centre / equation.scale).abs().sum().item())
    lines = [single(output, variable(j), slopes[j], size / equation.scale[j].item()) for j in linear]
    return [*lines, single(output, ONE, constant, reach)]


def _curve(whole: Terms, block: Sequence[int], equation: Parameters) -> Terms:
    """The terms of one block, with a constant that makes them zero at the reference point."""
    prior = np.column_stack([whole.mean, whole.root])
    own = {
        term: prior[first : first + term.size]
        for term, first in placed(whole.terms)
        if term.variables and set(term.variables) <= set(block) and not is_known(term)
    }
    terms = [term for term, rows in own.items() if rows.any()]
    both = np.concatenate([prior[:0], *(own[term] for term in terms)])
    origin = (function.reference_point(equation) - equation.centre) / equation.scale
    both = np.concatenate([-array(basis_values(terms, origin[None])) @ both, both])
    left, sizes, right = np.linalg.svd(both[:, 1:], full_matrices=False)
    kept = sizes > ROUNDING * sizes[0]
    root = left[:, kept] * sizes[kept]
    coordinates = right[kept] @ whole.coordinates
    return Terms(whole.output, (Term(), *terms), both[:, 0], root, coordinates, tuple(block))
