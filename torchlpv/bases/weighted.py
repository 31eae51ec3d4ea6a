"""A term's weighted sum of basis functions as an expression, which is how a model holds it."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from torchlpv.bases.basis import Basis
from torchlpv.bases.closed_forms import ClosedForm
from torchlpv.bases.powers import UNLIMITED, Power
from torchlpv.bases.products import Term
from torchlpv.bases.ridges import Ridge
from torchlpv.bases.splines import Spline
from torchlpv.errors import SettingError
from torchlpv.expressions.graph import ONE, Expression, apply, parameter, spline, total, variable
from torchlpv.expressions.splines import TensorSpline


def weighted(term: Basis, first: int, centre: Sequence[float], scale: Sequence[float]) -> Expression:
    """The term's functions, with the parameters from the position `first` on as their weights.

    The expression's variables are in the user's units, and the term sees them as (x − centre) / scale.
    """
    standard = {j: (variable(j) - centre[j]) * (1 / scale[j]) for j in term.variables}
    if isinstance(term, ClosedForm):
        if all(term.centre[j] == centre[j] and term.scale[j] == scale[j] for j in standard):
            return parameter(first) * term.expression
        seen = [standard.get(j, ONE) for j in range(len(centre))]
        return parameter(first) * term.standardised.substituted("variable", seen)
    if isinstance(term, Ridge):
        along, *across = (
            total(share * standard[j] for j, share in zip(term.variables, direction, strict=True))
            for direction in (term.direction, *term.tilts)
        )
        curve = TensorSpline((term.spline.axis,), first)
        return total(
            spline(replace(curve, first=first + i * curve.size), along) * factor
            for i, factor in enumerate([ONE, *across])
        )
    if not isinstance(term, Term):
        raise SettingError(f"A model cannot hold a {type(term).__name__}. Add it to bases/weighted.py.")
    splines = [factor for factor in term.factors if isinstance(factor, Spline)]
    product = parameter(first)
    if splines:
        shape = TensorSpline(tuple(factor.axis for factor in splines), first)
        product = spline(shape, *(standard[factor.variable] for factor in splines))
    for factor in term.factors:
        if isinstance(factor, Power):
            product = product * _power(factor, standard[factor.variable])
    return product


def _power(power: Power, x: Expression) -> Expression:
    if power.limits == UNLIMITED:
        return x**power.degree
    low, high = power.limits
    inside = x if low == -inf else apply("maximum", x, low)
    inside = inside if high == inf else apply("minimum", inside, high)
    return inside**power.degree + power.degree * inside ** max(power.degree - 1, 0) * (x - inside)
