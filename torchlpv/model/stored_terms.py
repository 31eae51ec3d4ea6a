"""Each kind of basis function as JSON values, and back. An expression is a tree of lists, and never text."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from torchlpv.bases import Basis, Factor, Power, Spline, Term
from torchlpv.bases.closed_forms import ClosedForm
from torchlpv.bases.powers import UNLIMITED
from torchlpv.bases.ridges import Ridge
from torchlpv.expressions.graph import BINARY, FUNCTIONS, Expression, number, variable

# Far above the cubics that detection fits. It keeps a mistaken file from stalling the integrator.
MAX_POWER = 64


def describe(term: Basis) -> Any:
    """A product is the list of its factors, and any other kind a dict."""
    if isinstance(term, ClosedForm):
        units = {"centre": list(term.centre), "scale": list(term.scale)}
        return {"expression": _tree(term.expression), **units, "known": term.known}
    if isinstance(term, Ridge):
        return {
            "variables": list(map(int, term.variables)),
            "direction": list(map(float, term.direction)),
            "knots": list(map(float, term.knots)),
            "tilts": [list(map(float, tilt)) for tilt in term.tilts],
        }
    assert isinstance(term, Term)
    return [_describe_factor(factor) for factor in term.factors]


def rebuild(description: Any) -> Basis:
    if isinstance(description, list):
        return Term(tuple(map(_rebuild_factor, description)))
    if "expression" in description:
        centre, scale = (tuple(map(float, description[key])) for key in ("centre", "scale"))
        return ClosedForm(_expression(description["expression"]), centre, scale, bool(description["known"]))
    direction, knots = (tuple(map(float, description[key])) for key in ("direction", "knots"))
    tilts = tuple(tuple(map(float, tilt)) for tilt in description["tilts"])
    return Ridge(tuple(map(int, description["variables"])), direction, knots, tilts)


def in_first_format(description: Any) -> bool:
    return isinstance(description, list) and not any("limits" in factor for factor in description)


def usable(term: Basis) -> bool:
    """Whether the term's own numbers make sense."""
    if isinstance(term, ClosedForm):
        numbers = (*term.centre, *term.scale, *(x.value for x in term.expression.nodes()))
        complete = max(term.variables, default=0) < len(term.centre) == len(term.scale)
        return complete and all(map(math.isfinite, numbers))
    if isinstance(term, Ridge):
        directions = (term.direction, *term.tilts)
        complete = all(0 < len(each) == len(term.variables) for each in directions)
        return complete and bool(np.isfinite(directions).all()) and _usable_factor(term.spline)
    return isinstance(term, Term) and all(map(_usable_factor, term.factors))


def _usable_factor(factor: Factor) -> bool:
    if isinstance(factor, Power):
        return 0 <= factor.degree <= MAX_POWER and factor.limits[0] < factor.limits[1]
    return len(factor.knots) > 1 and bool(np.isfinite(factor.knots).all() and np.diff(factor.knots).min() > 0)


def _describe_factor(part: Factor) -> dict[str, Any]:
    if isinstance(part, Power):
        limits = [None if math.isinf(limit) else limit for limit in part.limits]
        limited = {} if part.limits == UNLIMITED else {"limits": limits}
        return {"variable": int(part.variable), "degree": int(part.degree), **limited}
    return {"variable": int(part.variable), "knots": [float(knot) for knot in part.knots]}


def _rebuild_factor(part: Mapping[str, Any]) -> Factor:
    if "knots" in part:
        return Spline(int(part["variable"]), tuple(float(knot) for knot in part["knots"]))
    given = zip(part.get("limits", UNLIMITED), UNLIMITED, strict=True)
    low, high = (float(default if limit is None else limit) for limit, default in given)
    return Power(int(part["variable"]), int(part["degree"]), (low, high))


def _tree(expression: Expression) -> list[Any]:
    return [
        expression.operation,
        *(map(_tree, expression.arguments) if expression.arguments else [expression.value]),
    ]


def _expression(tree: Any) -> Expression:
    operation, *arguments = tree
    if operation in ("number", "variable") and len(arguments) == 1:
        return number(arguments[0]) if operation == "number" else variable(arguments[0])
    if operation not in {1: FUNCTIONS, 2: BINARY}.get(len(arguments), ()):
        raise ValueError(f"there is no operation {str(operation)[:40]!r} of {len(arguments)} arguments")
    return Expression(operation, tuple(map(_expression, arguments)))
