"""Expressions as CasADi's scalar graphs, which it differentiates to any order.

CasADi's own B-splines are zero outside their knots. Ours are therefore given as their polynomial pieces, with
the straight lines that continue them.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from torchlpv.errors import MissingExtraError
from torchlpv.expressions.graph import Expression, nodes_of
from torchlpv.expressions.splines import SPLINE_DEGREE, Knots, TensorSpline

try:
    import casadi
except ImportError as error:
    raise MissingExtraError(
        "The export needs CasADi. Run `pip install casadi`, or install torchlpv's extra [casadi]."
    ) from error

# Added under a root, so that its first and second derivatives stay finite where its argument is cut off at 0.
ROOT_FLOOR = 1e-100


def _saturation(x: Any) -> Any:
    return casadi.fmin(casadi.fmax(x, -1.0), 1.0)


# Any other operation is CasADi's function of the same name.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": lambda x, n: x**n if n.is_integer() else (x + ROOT_FLOOR) ** n,
    "sqrt": lambda x: casadi.sqrt(x + ROOT_FLOOR),
    "maximum": casadi.fmax,
    "minimum": casadi.fmin,
    "arctan": casadi.atan,
    "abs": casadi.fabs,
    "saturation": _saturation,
    "deadzone": lambda x: x - _saturation(x),
}


def to_casadi(expressions: Sequence[Expression], variables: Any, parameters: np.ndarray) -> Any:
    """The expressions as one SX column. `variables` is an SX column too."""
    found: dict[Expression, Any] = {}
    for node in nodes_of(expressions):
        arguments = [found[argument] for argument in node.arguments]
        match node.operation:
            case "number":
                found[node] = casadi.SX(node.value)
            case "parameter":
                found[node] = casadi.SX(float(parameters[node.value]))
            case "variable":
                found[node] = variables[node.value]
            case "spline":
                found[node] = (_curve if len(arguments) == 1 else _surface)(node.value, arguments, parameters)
            case operation:
                found[node] = (_OPERATIONS.get(operation) or getattr(casadi, operation))(*arguments)
    return casadi.vertcat(casadi.SX(0, 1), *(found[expression] for expression in expressions))


def _located(knots: Knots, x: Any) -> tuple[Any, Any]:
    """A column with a 1 for the piece that holds x, and the powers 0 to 3 of x's offset in that piece."""
    passed = casadi.vertcat(1.0, *(x >= place for place in knots.places), 0.0)
    within = passed[:-1] - passed[1:]
    offset = x - casadi.dot(casadi.SX(knots.origins), within)
    return within, casadi.vertcat(*(offset**k for k in range(SPLINE_DEGREE + 1)))


def _curve(shape: TensorSpline, arguments: Sequence[Any], parameters: np.ndarray) -> Any:
    within, powers = _located(shape.axes[0], arguments[0])
    return casadi.dot(casadi.mtimes(casadi.SX(shape.polynomials(parameters).T), within), powers)


def _surface(shape: TensorSpline, arguments: Sequence[Any], parameters: np.ndarray) -> Any:
    """The weights, summed against the B-splines of each axis in turn, from the last to the first."""
    value = casadi.SX(parameters[shape.weights])
    for knots, derivative, x in reversed(list(zip(shape.axes, shape.derivatives, arguments, strict=True))):
        (within, powers), basis = _located(knots, x), casadi.SX.zeros(knots.size)
        for piece, (first, table) in enumerate(
            zip(knots.first.tolist(), knots.pieces(derivative), strict=True)
        ):
            basis[first : first + SPLINE_DEGREE + 1] += within[piece] * casadi.mtimes(
                casadi.SX(table.T), powers
            )
        value = casadi.mtimes(casadi.reshape(value, knots.size, -1).T, basis)
    return value
