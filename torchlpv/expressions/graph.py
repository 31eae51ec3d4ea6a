"""Plain mathematics as a graph of known operations, which is evaluated and differentiated without `eval`."""

import operator
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from torchlpv.expressions.splines import SPLINE_DEGREE, TensorSpline

BINARY = ("add", "multiply", "divide", "power", "maximum", "minimum")
# `saturation` clips its argument to ±1, and `deadzone` is what that cuts off.
FUNCTIONS = (
    *("sin", "cos", "tan", "exp", "log", "sinh", "cosh", "tanh", "arctan"),
    *("sqrt", "abs", "sign", "saturation", "deadzone"),
)
# Added under a logarithm or to a denominator, so that 0ᵃ log 0 and the slope at a cusp come out as 0.
TINY = 1e-300

_NODES: "WeakValueDictionary[tuple, Expression]" = WeakValueDictionary()
_NODES_LOCK = threading.Lock()


class Expression:
    """An `operation` on `arguments`, or a leaf: a "number", or a "variable" or "parameter" by its position.

    `value` holds a leaf's number or position, and the `TensorSpline` of the operation "spline".
    Expressions never change, and equal ones are the same object, so a shared part is computed once.
    The arithmetic operators build new expressions, and fold numbers, zeros and ones as they go.
    """

    operation: str
    arguments: tuple["Expression", ...]
    value: Any
    varies: bool  # whether it holds a variable

    def __new__(cls, operation: str, arguments: tuple["Expression", ...] = (), value: Any = 0.0) -> Any:
        key = operation, arguments, value
        with _NODES_LOCK:
            node = _NODES.get(key)
            if node is None:
                node = _NODES[key] = super().__new__(cls)
                node.operation, node.arguments, node.value = key
                node.varies = operation == "variable" or any(argument.varies for argument in arguments)
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self.operation, self.arguments, self.value)

    def __repr__(self) -> str:
        return f"{self.operation}({', '.join(map(repr, self.arguments)) or self.value})"

    def __add__(self, other: "Expression | float") -> "Expression":
        return apply("add", self, other)

    def __radd__(self, other: float) -> "Expression":
        return apply("add", other, self)

    def __sub__(self, other: "Expression | float") -> "Expression":
        return self + -other

    def __rsub__(self, other: float) -> "Expression":
        return other + -self

    def __mul__(self, other: "Expression | float") -> "Expression":
        return apply("multiply", self, other)

    def __rmul__(self, other: float) -> "Expression":
        return apply("multiply", other, self)

    def __truediv__(self, other: "Expression | float") -> "Expression":
        return apply("divide", self, other)

    def __rtruediv__(self, other: float) -> "Expression":
        return apply("divide", other, self)

    def __pow__(self, other: "Expression | float") -> "Expression":
        return apply("power", self, other)

    def __neg__(self) -> "Expression":
        return -1.0 * self

    @cached_property
    def variables(self) -> tuple[int, ...]:
        """The positions of its variables, in increasing order."""
        return tuple(sorted(node.value for node in self.nodes() if node.operation == "variable"))

    @cached_property
    def parameters(self) -> tuple[int, ...]:
        """The positions of its parameters, in the order of their appearance, without any spline's weights."""
        return tuple(node.value for node in self.nodes() if node.operation == "parameter")

    def nodes(self) -> list["Expression"]:
        """Every distinct part, each after its own arguments."""
        return self._nodes

    @cached_property
    def _nodes(self) -> list["Expression"]:
        return nodes_of([self])

    def evaluate(self, variables: Any, parameters: Any = (), library: Any = np) -> Any:
        """The value, from arrays by position that broadcast. The `library` is NumPy or torch."""
        return node_values(self.nodes(), variables, parameters, library)[self]

    def substituted(self, kind: str, replacements: "Sequence[Expression | float]") -> "Expression":
        """The same with each "variable" or each "parameter" replaced, by its position."""

        def replacement(node: Expression) -> Expression:
            return as_expression(replacements[node.value])

        return replaced([self], {x: replacement(x) for x in self.nodes() if x.operation == kind})[0]

    def derivative(self, leaf: "Expression") -> "Expression":
        """With respect to a variable or a parameter. A jump and a cusp count as flat."""
        slopes = {leaf: ONE}
        for node in self.nodes():
            inner = [(i, slopes[x]) for i, x in enumerate(node.arguments) if slopes.get(x, ZERO) != ZERO]
            if inner:
                slopes[node] = sum((_partial(node, i) * slope for i, slope in inner), ZERO)
        return slopes.get(self, ZERO)

    @cached_property
    def gradient(self) -> dict["Expression", "Expression"]:
        """The derivatives that are not zero, with respect to each variable, parameter and spline in it.

        This is one sweep of reverse-mode differentiation. A spline's entry, times the spline's own basis
        functions, is the derivative with respect to its weights.
        """
        adjoints = {self: ONE}
        for node in reversed(self.nodes()):
            for i, argument in enumerate(node.arguments if node in adjoints else ()):
                if argument.operation != "number":
                    adjoints[argument] = adjoints.get(argument, ZERO) + adjoints[node] * _partial(node, i)
        kinds = ("variable", "parameter", "spline")
        return {node: x for node, x in adjoints.items() if node.operation in kinds and x != ZERO}


def number(value: float) -> Expression:
    return Expression("number", (), float(value) + 0.0)


def variable(position: int) -> Expression:
    return Expression("variable", (), int(position))


def parameter(position: int) -> Expression:
    return Expression("parameter", (), int(position))


def spline(shape: TensorSpline, *arguments: Expression) -> Expression:
    """A curve or a surface, with one argument for each of its axes."""
    return ZERO if max(shape.derivatives) > SPLINE_DEGREE else Expression("spline", arguments, shape)


def as_expression(value: Expression | float) -> Expression:
    return value if isinstance(value, Expression) else number(value)


ZERO, ONE = number(0), number(1)


def apply(operation: str, *given: Expression | float) -> Expression:
    """The operation on these arguments, or something simpler that equals it."""
    arguments = tuple(map(as_expression, given))
    first, last = arguments[0], arguments[-1]
    if first.operation == last.operation == "number":
        with np.errstate(all="ignore"):
            return number(_function(operation, np)(*(np.float64(x.value) for x in arguments)))
    if operation == "add" and ZERO in arguments:
        return last if first is ZERO else first
    if operation == "multiply" and ZERO in arguments or operation == "divide" and first is ZERO:
        return ZERO
    if operation == "multiply" and first is ONE:
        return last
    if operation in ("multiply", "divide", "power") and last is ONE:
        return first
    if operation == "power" and last is ZERO:
        return ONE
    return Expression(operation, arguments)


def total(terms: Iterable[Expression]) -> Expression:
    """The sum, added in pairs, so that even thousands of terms make a shallow graph."""
    parts = list(terms) or [ZERO]
    while len(parts) > 1:
        parts = [sum(parts[i : i + 2], ZERO) for i in range(0, len(parts), 2)]
    return parts[0]


def clipped(x: Expression, low: Expression | float, high: Expression | float) -> Expression:
    return apply("minimum", apply("maximum", x, low), high)


def nodes_of(expressions: Iterable[Expression]) -> list[Expression]:
    """Every distinct part of the expressions, each after its own arguments."""
    done: dict[Expression, None] = {}
    waiting = [(expression, False) for expression in expressions][::-1]
    while waiting:
        node, ready = waiting.pop()
        if ready or not node.arguments:
            done[node] = None
        elif node not in done:
            waiting.append((node, True))
            waiting.extend((argument, False) for argument in reversed(node.arguments))
    return list(done)


def node_values(
    nodes: Sequence[Expression], variables: Any, parameters: Any = (), library: Any = np
) -> dict[Expression, Any]:
    """The value of each node. Each must come after its own arguments, as from `nodes_of`."""
    values: dict[Expression, Any] = {}
    for node in nodes:
        if node.operation == "number":
            values[node] = np.float64(node.value) if library is np else variables[0].new_tensor(node.value)
        elif node.operation == "variable":
            values[node] = variables[node.value]
        elif node.operation == "parameter":
            values[node] = parameters[node.value]
        elif node.operation == "spline":
            found = node.value.evaluate([values[x] for x in node.arguments], parameters)
            values[node] = found.numpy() if library is np else found
        else:
            values[node] = _function(node.operation, library)(*[values[x] for x in node.arguments])
    return values


def rewritten(
    expressions: Sequence[Expression], rule: Callable[[Expression], Expression]
) -> list[Expression]:
    """The expressions with the `rule` applied to each node, after its arguments have been rewritten."""
    new: dict[Expression, Expression] = {}
    for node in nodes_of(expressions):
        new[node] = rule(_with_arguments(node, new))
    return [new[expression] for expression in expressions]


def replaced(expressions: Sequence[Expression], changes: Mapping[Expression, Expression]) -> list[Expression]:
    """The expressions with some of their parts exchanged, all at once."""
    new = dict(changes)
    for node in nodes_of(expressions):
        if node not in new:
            new[node] = _with_arguments(node, new)
    return [new[expression] for expression in expressions]


def _with_arguments(node: Expression, new: Mapping[Expression, Expression]) -> Expression:
    arguments = tuple(new[argument] for argument in node.arguments)
    if arguments == node.arguments:
        return node
    return spline(node.value, *arguments) if node.operation == "spline" else apply(node.operation, *arguments)


_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "saturation": lambda a: a.clip(-1.0, 1.0),
    "deadzone": lambda a: a - a.clip(-1.0, 1.0),
}


def _function(operation: str, library: Any) -> Callable[..., Any]:
    return _ARITHMETIC.get(operation) or getattr(library, operation)


# Each function's derivative, from its argument and its own value.
_SLOPES: dict[str, Callable[[Expression, Expression], Expression]] = {
    "sin": lambda x, _: apply("cos", x),
    "cos": lambda x, _: -apply("sin", x),
    "tan": lambda _, f: 1 + f * f,
    "exp": lambda _, f: f,
    "log": lambda x, _: 1 / x,
    "sinh": lambda x, _: apply("cosh", x),
    "cosh": lambda x, _: apply("sinh", x),
    "tanh": lambda _, f: 1 - f * f,
    "arctan": lambda x, _: 1 / (1 + x * x),
    "sqrt": lambda x, f: 0.5 * f / (x + TINY),
    "abs": lambda x, _: apply("sign", x),
    "sign": lambda *_: ZERO,
    "saturation": lambda x, _: _step(1 - apply("abs", x)),
    "deadzone": lambda x, _: _step(apply("abs", x) - 1),
}


def _step(x: Expression) -> Expression:
    return 0.5 + 0.5 * apply("sign", x)


def _partial(whole: Expression, i: int) -> Expression:
    """The derivative of an operation with respect to its own argument `i`."""
    own, other = whole.arguments[i], whole.arguments[-1 - i]
    match whole.operation:
        case "add":
            return ONE
        case "multiply":
            return other
        case "divide":
            return -whole / own if i else 1 / other
        case "power" if i:
            return whole * apply("log", other + TINY)
        case "power" if other.operation == "number" and not 0 < other.value < 1:
            return other * own ** (other - 1)
        case "power":
            return other * whole / (own + TINY)
        case "maximum":
            return _step(own - other)
        case "minimum":
            return _step(other - own)
        case "spline":
            return spline(whole.value.differentiated(i), *whole.arguments)
    return _SLOPES[whole.operation](own, whole)
