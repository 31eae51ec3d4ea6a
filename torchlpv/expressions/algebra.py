"""What can be read off an expression's form: its terms, their coefficients, and where it is nonlinear."""

from collections.abc import Iterable

from torchlpv.expressions.graph import ONE, ZERO, Expression, apply, nodes_of


def summands(expression: Expression) -> list[Expression]:
    """The terms of a sum, with any factor that holds no variable multiplied into them."""
    if expression == ZERO:
        return []
    if not expression.varies or expression.operation not in ("add", "multiply", "divide"):
        return [expression]
    first, last = expression.arguments
    if expression.operation == "add":
        return summands(first) + summands(last)
    if not last.varies:
        return [apply(expression.operation, term, last) for term in summands(first)]
    if not first.varies and expression.operation == "multiply":
        return [first * term for term in summands(last)]
    return [expression]


def factored(term: Expression) -> tuple[Expression, Expression]:
    """A product as a coefficient, which holds no variable, and the rest."""
    if not term.varies:
        return term, ONE
    if term.operation not in ("multiply", "divide"):
        return ONE, term
    (first, left), (last, right) = map(factored, term.arguments)
    return apply(term.operation, first, last), apply(term.operation, left, right)


def variables_in(expressions: Iterable[Expression]) -> set[int]:
    """The positions of the variables that any of the expressions holds."""
    return {node.value for node in nodes_of(expressions) if node.operation == "variable"}


def curved_variables(expressions: Iterable[Expression]) -> set[int]:
    """The positions of the variables that enter any of the expressions other than linearly."""
    return variables_in(node for node in nodes_of(expressions) if _is_curved(node))


def _is_curved(node: Expression) -> bool:
    """Whether the node is a nonlinear function of those of its arguments that hold variables."""
    if not node.arguments or not node.varies or node.operation == "add":
        return False
    if node.operation == "multiply":
        return node.arguments[0].varies and node.arguments[1].varies
    return node.operation != "divide" or node.arguments[1].varies
