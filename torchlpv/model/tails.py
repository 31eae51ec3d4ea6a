"""Keeping polynomial terms from turning round beyond the data.

A cubic that stands in for a sine or a saturation reverses its slope not far outside the range that it was
fitted on, and a run that gets there blows up. Splines already end in straight lines.
"""

from dataclasses import replace
from functools import cache, partial
from math import inf

import torch

from torchlpv.bases import Basis, Power, Term
from torchlpv.model.function import slopes
from torchlpv.model.parameters import Parameters

# A power follows its tangent from where the slope has fallen to this share of its value at the data's edge.
WEAKEST = 0.5
# That place is sought at this many points, up to this many times the data's range beyond its edge.
POINTS, REACH = 200, 4.0


@torch.no_grad()
def with_safe_tails(parameters: Parameters) -> Parameters:
    """The same model within its data, whose powers go straight on wherever they would turn round.

    A power that only steepens, as a hardening spring's does, is left as it is. Where the damping fades, only
    the terms that make up the damping go straight on.
    """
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
