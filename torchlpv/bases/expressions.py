"""Plain mathematics as a tree of known operations, which is evaluated and differentiated without `eval`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

BINARY = ("add", "multiply", "divide", "power", "maximum", "minimum")
# `saturation` clips its argument to ±1, and `deadzone` is what that cuts off.
FUNCTIONS = (
    *("sin", "cos", "tan", "exp", "log", "sinh", "cosh", "tanh", "arctan"),
    *("sqrt", "abs", "sign", "saturation", "deadzone"),
)
# Added under a logarithm, so that 0ᵃ log 0 comes out as its limit, 0.
TINY = 1e-300


@dataclass(frozen=True)
class Expression:
    """An operation on `arguments`, or a leaf whose `value` is a number or a position.

    The arithmetic operators build new expressions, and fold numbers, zeros and ones as they go.
    """

    operation: str
    arguments: tuple["Expression", ...] = ()
    value: float = 0.0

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
        return tuple(sorted({int(x.value) for x in self.nodes() if x.operation == "variable"}))

    @cached_property
    def parameters(self) -> tuple[int, ...]:
        """In the order of their first appearance."""
        return tuple(dict.fromkeys(int(x.value) for x in self.nodes() if x.operation == "parameter"))

    def nodes(self) -> Iterator["Expression"]:
        """Every part, each after its own arguments."""
        for argument in self.arguments:
            yield from argument.nodes()
        yield self

    def evaluate(self, variables: Any, parameters: Any = (), library: Any = np) -> Any:
        """The value, from arrays by position that broadcast. The `library` is NumPy or torch."""
        match self.operation:
            case "number":
                return np.float64(self.value) if library is np else variables[0].new_tensor(self.value)
            case "variable":
                return variables[int(self.value)]
            case "parameter":
                return parameters[int(self.value)]
        values = [argument.evaluate(variables, parameters, library) for argument in self.arguments]
        own = _ARITHMETIC.get(self.operation)
        return own(*values) if own else getattr(library, self.operation)(*values)

    def substituted(self, kind: str, replacements: "Sequence[Expression | float]") -> "Expression":
        """The same with each "variable" or each "parameter" replaced, by its position."""
        if self.operation == kind:
            return _expression(replacements[int(self.value)])
        if not self.arguments:
            return self
        return apply(self.operation, *(x.substituted(kind, replacements) for x in self.arguments))

    def derivative(self, leaf: "Expression") -> "Expression":
        """With respect to a variable or a parameter. A jump counts as flat."""
        if not self.arguments:
            return ONE if self == leaf else ZERO
        total = ZERO
        for i, argument in enumerate(self.arguments):
            if (inner := argument.derivative(leaf)) != ZERO:
                total = total + _partial(self, i) * inner
        return total


def number(value: float) -> Expression:
    return Expression("number", (), float(value))


def variable(position: int) -> Expression:
    return Expression("variable", (), int(position))


def parameter(position: int) -> Expression:
    return Expression("parameter", (), int(position))


ZERO, ONE = number(0), number(1)


def apply(operation: str, *given: Expression | float) -> Expression:
    """The operation on these arguments, or something simpler that equals it."""
    arguments = tuple(map(_expression, given))
    whole, first, last = Expression(operation, arguments), arguments[0], arguments[-1]
    if all(argument.operation == "number" for argument in arguments):
        with np.errstate(all="ignore"):
            return number(whole.evaluate(()))
    if operation in ("multiply", "divide") and first == ZERO or operation == "multiply" and last == ZERO:
        return ZERO
    if (operation, first) in (("add", ZERO), ("multiply", ONE)):
        return last
    if (operation, last) in (("add", ZERO), ("multiply", ONE), ("divide", ONE), ("power", ONE)):
        return first
    return ONE if (operation, last) == ("power", ZERO) else whole


def summands(expression: Expression) -> list[Expression]:
    """The terms of a sum, with any factor that holds no variable multiplied into them."""
    if not expression.variables or expression.operation not in ("add", "multiply", "divide"):
        return [expression] * (expression != ZERO)
    first, last = expression.arguments
    if expression.operation == "add":
        return summands(first) + summands(last)
    if not last.variables:
        return [apply(expression.operation, term, last) for term in summands(first)]
    if not first.variables and expression.operation == "multiply":
        return [first * term for term in summands(last)]
    return [expression]


def factored(term: Expression) -> tuple[Expression, Expression]:
    """A product as a coefficient, which holds no variable, and the rest."""
    if not term.variables:
        return term, ONE
    if term.operation not in ("multiply", "divide"):
        return ONE, term
    (first, left), (last, right) = map(factored, term.arguments)
    return apply(term.operation, first, last), apply(term.operation, left, right)


def _expression(value: Expression | float) -> Expression:
    return value if isinstance(value, Expression) else number(value)


_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: a + b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "power": lambda a, b: a**b,
    "saturation": lambda a: a.clip(-1.0, 1.0),
    "deadzone": lambda a: a - a.clip(-1.0, 1.0),
}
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
    "sqrt": lambda _, f: 0.5 / f,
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
        case "power":
            return whole * apply("log", other + TINY) if i else other * own ** (other - 1)
        case "maximum":
            return _step(own - other)
        case "minimum":
            return _step(other - own)
    return _SLOPES[whole.operation](own, whole)
