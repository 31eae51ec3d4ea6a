"""Expressions in SymPy. Importing SymPy takes a while, so import this module only where it is used."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy

from torchlpv.expressions.graph import Expression

# The operations that SymPy does not know under the same name.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: a + b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "power": lambda a, b: a**b,
    "maximum": sympy.Max,
    "minimum": sympy.Min,
    "arctan": sympy.atan,
    "abs": sympy.Abs,
    "saturation": lambda a: sympy.Max(-1, sympy.Min(1, a)),
    "deadzone": lambda a: a - sympy.Max(-1, sympy.Min(1, a)),
}


def symbolic(
    expression: Expression,
    variables: Sequence[Any],
    parameters: Sequence[Any],
    curves: Mapping[int, Callable[..., Any]] | None = None,
) -> sympy.Expr:
    """The expression in SymPy, built node by node, so that no text is evaluated.

    `variables` and `parameters` give each leaf's symbol or number, by position. `curves` gives the function
    that stands for each spline, such as `sympy.Function("f1")`, by the position of its first weight.
    """
    built: dict[Expression, Any] = {}
    for node in expression.nodes():
        arguments = [built[argument] for argument in node.arguments]
        match node.operation:
            case "number" if node.value.is_integer() and abs(node.value) < 1e9:
                built[node] = sympy.Integer(int(node.value))
            case "number":
                built[node] = sympy.Float(node.value)
            case "variable":
                built[node] = variables[node.value]
            case "parameter":
                built[node] = parameters[node.value]
            case "spline":
                built[node] = (curves or {})[node.value.first](*arguments)
            case name:
                built[node] = (_OPERATIONS.get(name) or getattr(sympy, name))(*arguments)
    return built[expression]
