"""Reading the mathematics that a user wrote.

The parser walks Python's syntax tree and admits only numbers, names, arithmetic and the listed functions.
Nothing is evaluated as code.
"""

import ast
import keyword
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate

from torchlpv.errors import SettingError
from torchlpv.expressions.graph import FUNCTIONS, ZERO, Expression, apply, number, parameter, variable

SYNONYMS = {"atan": "arctan", "ln": "log", "Abs": "abs", "sgn": "sign", "sat": "saturation"}
PAIRWISE = {"max": "maximum", "min": "minimum", "Max": "maximum", "Min": "minimum"}
RESERVED = frozenset({*FUNCTIONS, *SYNONYMS, *PAIRWISE, "pi"})
# Far beyond any equation that is typed, and short enough that no tree or derivative grows too deep.
MOST_CHARACTERS, MOST_NODES = 2000, 200
_OPERATORS = {ast.Add: "add", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
# Signs from print, as Python spells them. Python would take a middle dot for a letter of a name.
_SPELLINGS = {"^": "**", "−": "-", "·": "*", "⋅": "*", "×": "*"}


class NotMathematics(Exception):
    """The text cannot be read. `cause` says why, and `column` counts the characters before the place."""

    def __init__(self, cause: str, column: int = 0) -> None:
        super().__init__(cause)
        self.cause, self.column = cause, column


@dataclass(frozen=True)
class Source:
    """One right side's syntax `tree`, and the `text` that it was read from."""

    text: str
    tree: ast.expr

    def column(self, node: ast.expr) -> int:
        """How many characters of the text come before this node."""
        return _own_column(self.text, len(_as_python(self.text).encode()[: node.col_offset].decode()))


def parse(text: str) -> Source:
    """The syntax tree of a right side that is on one line, and starts with no space."""
    if len(text) > MOST_CHARACTERS:
        raise NotMathematics(f"it has over {MOST_CHARACTERS} characters")
    try:
        tree = ast.parse(_as_python(text), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise _unreadable(text, _own_column(text, (getattr(error, "offset", None) or 1) - 1)) from None
    if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > MOST_NODES:
        raise NotMathematics("it has too many terms")
    return Source(text, tree.body)


def _as_python(text: str) -> str:
    return text.translate(str.maketrans(_SPELLINGS))


def _own_column(text: str, column: int) -> int:
    """The place in the user's text of a place in its Python spelling."""
    ends = accumulate(len(_as_python(character)) for character in text)
    return sum(end <= column for end in ends)


def _unreadable(text: str, column: int) -> NotMathematics:
    """Why Python's parser stopped at this column, as far as that can be told."""
    for word in re.finditer(r"\w+", text):
        if keyword.iskeyword(word[0]):
            return NotMathematics(f"{word[0]} is a reserved word. Give it another name", word.start())
    for place, character in enumerate(text):
        if not _as_python(character).isascii() and not f"a{character}".isidentifier():
            return NotMathematics(
                f"{character!r} is no letter, digit or operator. Write x**2 for a power, and x1 for an index",
                place,
            )
    if text.endswith((*"+-*/(,\\", "...", *_SPELLINGS)):
        return NotMathematics(
            "it ends too early. Keep it on one line, or give a part of it a name", len(text) - 1
        )
    return NotMathematics("an operator such as * is missing, or a bracket or a sign is out of place", column)


def build(
    source: Source,
    named: Callable[[ast.Name], Expression],
    called: Callable[[ast.Call], Expression] | None = None,
    part: ast.expr | None = None,
) -> Expression:
    """The expression of the source, or of a `part` of it.

    `named` gives the meaning of each name, and `called` that of a call of anything but a listed function.
    """

    def built(node: ast.expr) -> Expression:
        try:
            found = unchecked(node)
        except OverflowError:
            raise NotMathematics("a number is too large", source.column(node)) from None
        if found.operation == "number" and not math.isfinite(found.value):
            raise NotMathematics("a number is infinite or undefined", source.column(node))
        return found

    def unchecked(node: ast.expr) -> Expression:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return number(value)
            case ast.Name(id="pi"):
                return number(math.pi)
            case ast.Name(id=name) if name in RESERVED:
                raise NotMathematics(f"the function {name} has no argument", source.column(node))
            case ast.Name():
                return named(node)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return -built(operand) if isinstance(sign, ast.USub) else built(operand)
            case ast.BinOp(left=left, op=ast.Sub(), right=right):
                return built(left) - built(right)
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                first, last = built(left), built(right)
                if isinstance(operator, ast.Div) and _is_zero(last):
                    raise NotMathematics("it divides by zero", source.column(right))
                return apply(_OPERATORS[type(operator)], first, last)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in RESERVED - {"pi"}:
                operation, count = (PAIRWISE[name], 2) if name in PAIRWISE else (SYNONYMS.get(name, name), 1)
                if len(arguments) != count:
                    wanted = "one argument" if count == 1 else "two arguments"
                    raise NotMathematics(f"{name} takes {wanted}", source.column(node))
                return apply(operation, *map(built, arguments))
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if called is None:
                    raise NotMathematics(f"there is no function {name[:40]}", source.column(node))
                return called(node)
        raise NotMathematics(f"it holds {ast.unparse(node)[:40]!r}", source.column(node))

    return built(source.tree if part is None else part)


def _is_zero(expression: Expression) -> bool:
    """Whether it is 0, or something less itself."""
    return (
        expression == ZERO
        or expression.operation == "add"
        and expression.arguments[1] == -expression.arguments[0]
    )


def read(text: str, variables: Sequence[str], parameters: list[str]) -> Expression:
    """One right side. Any name but one of `variables` is a parameter, and new ones join `parameters`."""

    def named(node: ast.Name) -> Expression:
        if node.id in variables:
            return variable(variables.index(node.id))
        if node.id not in parameters:
            parameters.append(node.id)
        return parameter(parameters.index(node.id))

    try:
        return build(parse(" ".join(text.split())), named)
    except NotMathematics as fault:
        raise SettingError(
            f"{text[:80]!r} is not plain mathematics: {fault.cause}. Give only the right side, with numbers, "
            f"names, + - * / ** and the functions {', '.join(FUNCTIONS)}, min and max, "
            "as in '-k*sin(y) + 3*u'."
        ) from None
