"""Keeping a model from pushing itself away once a run leaves the data.

A cubic that stands in for a sine or a saturation reverses its slope not far outside the range that it was
fitted on. A spline goes on along its last tangent, which a few samples decide. Either can blow a run up.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from math import inf

import torch
from torch import Tensor

from torchlpv.bases import Basis, Power, Spline, Term
from torchlpv.model.function import slopes
from torchlpv.model.parameters import Parameters, coupled

# A power follows its tangent from where the slope has fallen to this share of its value at the data's edge.
WEAKEST = 0.5
# That place is sought at this many points, up to this many times the data's range beyond its edge.
POINTS, REACH = 200, 4.0
# A curve's slope starts to turn this share of the data's range beyond its edge, and takes as much again.
TURN = 0.1


@torch.no_grad()
def with_safe_tails(parameters: Parameters) -> Parameters:
    """The same model within its data, whose powers and curves do not repel a run that leaves it.

    A power that only steepens, as a hardening spring's does, is left as it is. Where the damping fades, only
    the terms that make up the damping go straight on.
    """
    return _with_level_ends(_with_straight_powers(parameters))


def _with_level_ends(parameters: Parameters) -> Parameters:
    """The model with a further spline wherever a curve of an output's own state ends by repelling it.

    The spline is zero within the data. Beyond, it turns the slope to zero, or to the mean if that repels too.
    """
    equations = []
    for equation in parameters.equations:
        splined = {
            f.variable
            for x in equation.terms
            if isinstance(x, Term)
            for f in x.factors
            if isinstance(f, Spline)
        }
        own = range(len(equation.variables))[equation.variables.own]
        ends = [end for j in sorted(splined.intersection(own)) for end in _level_ends(equation, j)]
        weights = torch.cat([equation.weights, *(weights for _, weights in ends)])
        spread = torch.nn.functional.pad(equation.spread, (0, 0, 0, len(weights) - len(equation.weights)))
        equations.append(
            replace(
                equation, terms=(*equation.terms, *(term for term, _ in ends)), weights=weights, spread=spread
            )
        )
    return replace(coupled(equations), spread=torch.cat([each.spread for each in equations]))


def _level_ends(equation: Parameters, j: int) -> Iterator[tuple[Term, Tensor]]:
    """For each end of one variable's range at which f's slope must be turned: the term and its weights."""
    low, high = float(equation.lower[j]), float(equation.upper[j])
    points = equation.centre.repeat(POINTS, 1)
    points[:, j] = low + (high - low) * points.new_tensor(range(POINTS)) / (POINTS - 1)
    safe = max(float(slopes(equation, points)[:, j].mean()), 0.0)
    centre, scale, width = float(equation.centre[j]), float(equation.scale[j]), TURN * (high - low)
    for side, edge in ((-1, low), (1, high)):
        points[0, j] = edge + 2 * side * width
        excess = float(slopes(equation, points[:1])[0, j]) - safe
        if excess > 0 and width > 0:
            knots = sorted((edge + k * side * width - centre) / scale for k in (1, 2))
            # These weights give a parabola that starts flat at the inner knot, and ends with a slope of 1.
            weights = points.new_tensor([0.0, 0.0, width / 6, width / 2][::side]) * side
            yield Term((Spline(j, tuple(knots)),)), -excess * weights / equation.target_scale


def _with_straight_powers(parameters: Parameters) -> Parameters:
    terms: list[Basis] = []
    for equation in parameters.equations:
        limits, damped = cache(partial(_limits, equation)), equation.variables.own.stop - 1
        for term in equation.terms:
            if isinstance(term, Term):
                factors = (
                    replace(f, limits=limits(f.variable, damped in term.variables))
                    if isinstance(f, Power) and f.degree > 1
                    else f
                    for f in term.factors
                )
                term = Term(tuple(factors))
            terms.append(term)
    return replace(parameters, terms=tuple(terms))  # type: ignore[arg-type]


def _limits(equation: Parameters, variable: int, damps: bool) -> tuple[float, float]:
    return _limit(equation, variable, damps, -1), _limit(equation, variable, damps, 1)


def _limit(equation: Parameters, variable: int, damps: bool, side: int) -> float:
    """The standardised value at which the tangent takes over on one side, which may be infinite."""
    variables, (low, high) = equation.variables, (equation.lower[variable], equation.upper[variable])
    beyond = low.new_tensor(range(POINTS)) * REACH / (POINTS - 1) * (high - low)
    points = equation.centre.repeat(POINTS, 1)
    points[:, variable] = high + beyond if side > 0 else low - beyond
    found = slopes(equation, points)
    # The output's own terms must go on restoring and damping it. Any other must keep the sign that it has.
    own = variable in range(len(variables))[variables.own]
    watched = torch.stack(
        [
            -found[:, variable] if own else found[:, variable] * found[0, variable].sign(),
            -found[:, variables.own.stop - 1],
        ]
    )[: 1 + damps]
    start = watched[:, :1]
    turned = (watched < torch.minimum(WEAKEST * start, start - 1e-9 * start.abs())).any(0)
    if not turned.any():
        return side * inf
    place = points[int(turned.nonzero()[0]) - 1, variable]
    return float((place - equation.centre[variable]) / equation.scale[variable])
