"""The user's text, cut into statements that know where they stand."""

import ast
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from torchlpv.errors import SettingError
from torchlpv.expressions.graph import FUNCTIONS, Expression
from torchlpv.expressions.parser import RESERVED, NotMathematics, Source, build, parse
from torchlpv.model.labels import printable

# Far beyond any model that is typed.
MOST_STATEMENTS = 200
HOW_TO_WRITE = f"Write numbers, names, + - * / ** and the functions {', '.join(FUNCTIONS)}, min and max."
_LEFT_SIDE = re.compile(r"\s*([^\W\d]\w*)\s*(\(\s*0\s*\)\s*=|=|~)\s*")


@dataclass(frozen=True)
class Place:
    """A `column` in a `line` of the text, whose `number` counts from 1."""

    number: int
    line: str
    column: int

    def error(self, cause: str, remedy: str, further: int = 0) -> SettingError:
        """An error that points at this place, or that many characters `further` on."""
        column = self.column + further
        indent = min(len(self.line) - len(self.line.lstrip()), column)
        words = f"Line {self.number} of the equations, column {column + 1}: {cause}. {remedy}".rstrip()
        return SettingError(f"{words}\n    {printable(self.line[indent:])}\n    {' ' * (column - indent)}^")


@dataclass(frozen=True)
class Statement:
    """`name = …` is a "definition", `name(0) = …` a state's "first value", and `name ~ …` a "guess"."""

    kind: Literal["definition", "first value", "guess"]
    name: str
    source: Source  # of the right side
    left: Place
    right: Place

    @property
    def text(self) -> str:
        sign = {"definition": " = ", "first value": "(0) = ", "guess": " ~ "}[self.kind]
        return self.name + sign + self.source.text

    @property
    def names(self) -> set[str]:
        """The names on the right side."""
        return {node.id for node in ast.walk(self.source.tree) if isinstance(node, ast.Name)}

    def error(self, node: ast.expr, cause: str, remedy: str) -> SettingError:
        """An error that points at a part of the right side."""
        return self.right.error(cause, remedy, self.source.column(node))

    def build(self, named: Any, called: Any = None, part: ast.expr | None = None) -> Expression:
        """The right side's expression, or that of a `part` of it. See `parser.build`."""
        try:
            return build(self.source, named, called, part)
        except NotMathematics as fault:
            remedy = "Mend the denominator." if "divides" in fault.cause else HOW_TO_WRITE
            if "%" in self.source.text or "//" in self.source.text:
                remedy += " A comment starts with #."
            raise self.right.error(fault.cause, remedy, fault.column) from None

    def number(self) -> float:
        """The right side, which must hold no name."""

        def refuse(node: ast.Name) -> Expression:
            raise self.error(
                node, f"{node.id} is no number", f"Give the {self.kind} of {self.name} as a number."
            )

        return float(self.build(refuse).value)


def statements_of(text: Any) -> list[Statement]:
    """A statement ends at a semicolon or at the end of its line, and a comment starts with #."""
    if not isinstance(text, str):
        raise SettingError(
            f"The equations are a {type(text).__name__}. Give their text, such as 'dy = -a*y + b*u'. For a "
            "file, give Path(name).read_text()."
        )
    if re.fullmatch(r"[^=~#\n]*\.\w+", text):
        raise SettingError(
            f"The equations are {printable(text)[:80]!r}, which looks like a file's name. Give their text, "
            "as Path(name).read_text() does."
        )
    # Python's parser takes µ and μ for one letter. So they are here, spelled as the user first spelled them.
    spellings = {_normal(word): word for word in reversed(re.findall(r"\w+", re.sub("#.*", "", text)))}
    spellings = {normal: word for normal, word in spellings.items() if not normal.isascii()}
    found = []
    for number, line in enumerate(text.removeprefix("\ufeff").expandtabs(4).splitlines(), start=1):
        for part in re.finditer(r"[^;\s][^;]*", line.partition("#")[0]):
            found.append(_statement(part[0].rstrip(), Place(number, line, part.start()), spellings))
    if not 0 < len(found) <= MOST_STATEMENTS:
        raise SettingError(
            f"The equations have {len(found)} statements. Give from 1 to {MOST_STATEMENTS}, such as "
            "'dy = -a*y + b*u'."
        )
    return found


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", name)


def _statement(text: str, place: Place, spellings: Mapping[str, str]) -> Statement:
    left = _LEFT_SIDE.match(text)
    if left is None:
        raise place.error(
            "the left side is not one name",
            "Solve for the highest derivative, as in d2y = (u - k*y) / m, with one statement to a line.",
        )
    name, right = left[1], Place(place.number, place.line, place.column + left.end())
    if name in RESERVED or name == "t":
        raise place.error(f"{name} has a meaning of its own", "Choose another name.")
    if not text[left.end() :]:
        raise right.error("the right side is missing", "Write it on the same line.")
    try:
        source = parse(text[left.end() :])
    except NotMathematics as fault:
        raise right.error(f"the right side cannot be read, since {fault.cause}", "", fault.column) from None
    for node in ast.walk(source.tree):
        if isinstance(node, ast.Name):
            node.id = spellings.get(node.id, node.id)
    name = spellings.get(_normal(name), _normal(name))
    kind: Any = {"=": "definition", "~": "guess"}.get(left[2], "first value")
    return Statement(kind, name, source, place, right)
