"""Expressions as plain text: reading what a user wrote, and writing one for a reader.

Reading walks Python's syntax tree and admits only numbers, names, arithmetic and the listed functions.
Nothing is evaluated as code.
"""

import ast
import math
import re
from collections.abc import Sequence

from torchlpv.bases.expressions import FUNCTIONS, Expression, apply, number, parameter, variable
from torchlpv.errors import SettingError

SYNONYMS = {"atan": "arctan", "ln": "log", "Abs": "abs", "sgn": "sign", "sat": "saturation"}
PAIRWISE = {"max": "maximum", "min": "minimum", "Max": "maximum", "Min": "minimum"}
# Far beyond any equation that is typed, and short enough that no tree or derivative grows too deep.
MOST_CHARACTERS, MOST_NODES = 2000, 200
_OPERATORS = {ast.Add: "add", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
# How tightly a piece of text holds together.
_SUM, _PRODUCT, _POWER, _ATOM = range(4)


def read(text: str, variables: Sequence[str], parameters: list[str]) -> Expression:
    """Any name but one of `variables`, a function or `pi` is a parameter. New ones join `parameters`."""

    def refusal(cause: str) -> SettingError:
        return SettingError(
            f"{text[:80]!r} is not plain mathematics: {cause}. Write numbers, names, + - * / ** and the "
            f"functions {', '.join(FUNCTIONS)}, min and max, as in '-k*sin(y) + 3*u'."
        )

    def built(node: ast.expr) -> Expression:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return number(value)
            case ast.Name(id=name) if name in variables:
                return variable(variables.index(name))
            case ast.Name(id="pi"):
                return number(math.pi)
            case ast.Name(id=name):
                if name in (*FUNCTIONS, *SYNONYMS, *PAIRWISE):
                    raise refusal(f"the function {name} has no argument")
                if name not in parameters:
                    parameters.append(name)
                return parameter(parameters.index(name))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return -built(operand) if isinstance(sign, ast.USub) else built(operand)
            case ast.BinOp(left=left, op=ast.Sub(), right=right):
                return built(left) - built(right)
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                return apply(_OPERATORS[type(operator)], built(left), built(right))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                operation, count = (PAIRWISE[name], 2) if name in PAIRWISE else (SYNONYMS.get(name, name), 1)
                if count == 1 and operation not in FUNCTIONS:
                    raise refusal(f"there is no function {name[:40]}")
                if len(arguments) != count:
                    raise refusal(f"{name} takes {'one argument' if count == 1 else 'two arguments'}")
                return apply(operation, *map(built, arguments))
        raise refusal(f"it holds {ast.unparse(node)[:40]!r}")

    if len(text) > MOST_CHARACTERS:
        raise refusal(f"it has over {MOST_CHARACTERS} characters")
    try:
        tree = ast.parse(" ".join(text.replace("^", "**").replace("−", "-").split()), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refusal("give only the right side, with every * written and every bracket closed") from None
    if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > MOST_NODES:
        raise refusal("it has too many terms")
    try:
        expression = built(tree.body)
    except OverflowError:
        raise refusal("a number is too large") from None
    if not all(math.isfinite(node.value) for node in expression.nodes()):
        raise refusal("a number is infinite or undefined")
    return expression


def write(
    expression: Expression, variables: Sequence[str], parameters: Sequence[str] = (), latex: bool = False
) -> str:
    """For example `-4.00 sin(y) + 3 u`. Each of `parameters` is a name, or a number as it is to be shown."""

    def enclosed(text: str) -> str:
        return rf"\left({text}\right)" if latex else f"({text})"

    def whole(part: Expression) -> str:
        negative, text, _ = signed(part)
        return "-" * negative + text

    def bracketed(part: Expression, least: int) -> str:
        negative, text, binding = signed(part)
        return enclosed("-" * negative + text) if negative or binding < least else text

    def factor(part: Expression, least: int) -> tuple[bool, str]:
        negative, text, binding = signed(part)
        if binding == _SUM:
            return False, enclosed("-" * negative + text)
        return negative, enclosed(text) if binding < least else text

    def signed(part: Expression) -> tuple[bool, str, int]:
        """Whether a minus sign comes first, the text after it, and how tightly that binds."""
        if part.operation == "variable":
            return False, variables[int(part.value)], _ATOM
        if not part.arguments:
            text = f"{part.value:.10g}" if part.operation == "number" else parameters[int(part.value)]
            if latex and (tens := re.fullmatch(r"-?([\d.]+)e([+-]\d+)", text)):
                return text.startswith("-"), rf"{tens[1]} \cdot 10^{{{int(tens[2])}}}", _PRODUCT
            return text.startswith("-"), text.removeprefix("-"), _ATOM
        first, last = part.arguments[0], part.arguments[-1]
        if part.operation == "add":
            (negative, left, _), (minus, right, _) = signed(first), signed(last)
            return negative, f"{left} {'-' if minus else '+'} {right}", _SUM
        if part.operation == "multiply":
            (negative, left), (minus, right) = factor(first, _PRODUCT), factor(last, _PRODUCT)
            between = ((" ", " * "), (r"\,", r" \cdot "))[latex][right[0].isdigit() or " / " in left]
            return negative != minus, right if left == "1" else left + between + right, _PRODUCT
        if part.operation == "divide" and latex:
            negative, left, binding = signed(first)
            above = whole(first) if binding == _SUM else left
            return negative and binding != _SUM, rf"\frac{{{above}}}{{{whole(last)}}}", _PRODUCT
        if part.operation == "divide":
            (negative, left), (minus, right) = factor(first, _PRODUCT), factor(last, _POWER)
            return negative != minus, f"{left} / {right}", _PRODUCT
        if part.operation == "power":
            exponent = f"{{{whole(last)}}}" if latex else bracketed(last, _ATOM)
            return False, f"{bracketed(first, _ATOM)}^{exponent}", _POWER
        name, inner = part.operation.removesuffix("imum"), ", ".join(map(whole, part.arguments))
        if latex and name in ("sqrt", "abs"):
            return False, rf"\sqrt{{{inner}}}" if name == "sqrt" else rf"\left|{inner}\right|", _ATOM
        return False, (rf"\operatorname{{{name}}}" if latex else name) + enclosed(inner), _ATOM

    return whole(expression)
