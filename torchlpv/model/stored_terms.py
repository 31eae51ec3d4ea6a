"""Each kind of basis function as JSON values, and back. An expression is a tree of lists, and never text."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from torchlpv.bases import Basis, Factor, Power, Spline, Term
from torchlpv.bases.closed_forms import ClosedForm
from torchlpv.bases.expressions import BINARY, FUNCTIONS, Expression, number, variable
from torchlpv.bases.powers import UNLIMITED
from torchlpv.bases.ridges import Ridge

# Far above the cubics that detection fits. It keeps a mistaken file from stalling the integrator.
MAX_POWER = 64


def describe(term: Basis) -> Any:
    """A product is the list of its factors, and any other kind a dict."""
    if isinstance(term, ClosedForm):
        return {"expression": _tree(term.expression), "known": term.known}
    if isinstance(term, Ridge):
        return {
            "variables": list(map(int, term.variables)),
            "direction": list(map(float, term.direction)),
            "knots": list(map(float, term.knots)),
        }
    assert isinstance(term, Term)
    return [_describe_factor(factor) for factor in term.factors]


def rebuild(description: Any) -> Basis:
    if isinstance(description, list):
        return Term(tuple(map(_rebuild_factor, description)))
    if "expression" in description:
        return ClosedForm(_expression(description["expression"]), bool(description["known"]))
    direction, knots = (tuple(map(float, description[key])) for key in ("direction", "knots"))
    return Ridge(tuple(map(int, description["variables"])), direction, knots)


def in_first_format(description: Any) -> bool:
    return isinstance(description, list) and not any("limits" in factor for factor in description)


def usable(term: Basis) -> bool:
    """Whether the term's own numbers make sense."""
    if isinstance(term, ClosedForm):
        expression = term.expression
        return not expression.parameters and all(math.isfinite(x.value) for x in expression.nodes())
    if isinstance(term, Ridge):
        complete = 0 < len(term.direction) == len(term.variables)
        return complete and all(map(math.isfinite, term.direction)) and _usable_factor(term.spline)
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
