"""Parsing one cell as a number, with any decimal mark, marks for thousands, and a unit or SI prefix."""

import math
import re
import unicodedata
from collections.abc import Iterable

# No number or timestamp is longer.
MAX_CELL = 64

_MISSING = re.compile(
    r"|[+-]?(nan(\(ind\))?|1\.#(ind|qnan|snan)0*)|n/?a|n\.a\.|null|none|nat|<na>|-+|\.|\?|\*+"
    r"|#(n/a|nv|div/0!|value!|ref!|num!|name\?|null!|wert!|#+)",
    re.IGNORECASE,
)
_INFINITE = re.compile(r"[+-]?(inf(inity)?|∞|1\.#inf0*)", re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*(?<!,))?|[.,]\d+)([eEdD][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
# A number with one mark before three digits, which may be for thousands or for decimals.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
PREFIXES |= {"Meg": 1e6, "meg": 1e6, "MEG": 1e6}  # as SPICE spells it
_QUANTITY = re.compile(
    rf"(.*\d) ?([pnumμkMG]?(?:V|A|N|m|g|Pa|Hz|W|s|Ω|bar)|secs?|min|hr|%|°C?|{'|'.join(PREFIXES)})"
)
# A spreadsheet's other ways to show a negative number.
_ACCOUNTING = re.compile(r"\((\d[\d.,' ]{0,40})\)|(\d[\d.,']{0,40})-")
_HEXADECIMAL = re.compile(r"(0[xX])?[0-9A-Fa-f]{1,16}")
_SWITCH = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}


def clean(cell: str) -> str:
    """A cell without spaces around it, in plain characters, and with any minus sign in front."""
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    if cell.endswith((")", "-")) and (match := _ACCOUNTING.fullmatch(cell)):
        return f"-{match[1] or match[2]}"
    return cell


def is_missing(cell: str) -> bool:
    """Whether a cleaned cell is empty, or says that there is no value."""
    return bool(_MISSING.fullmatch(cell))


def split_quantity(cell: str) -> tuple[str, str]:
    """A cleaned cell such as `0.05 sec` or `1.2k` as its number and its suffix."""
    match = _QUANTITY.fullmatch(cell) if len(cell) <= MAX_CELL else None
    return (match[1], match[2]) if match else (cell, "")


def number(cell: str, decimal: str = ".") -> float | None:
    """A cleaned cell's value, or None. `decimal` matters only where the cell itself leaves it open."""
    if len(cell) > MAX_CELL:
        return None
    if _PLAIN.fullmatch(cell):
        if decimal not in cell and _EITHER.fullmatch(cell):
            return float(cell.replace(",", "").replace(".", ""))
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    if grouped := _GROUPED.fullmatch(cell):
        return float(cell.replace(grouped[1], "").replace(",", "."))
    if _INFINITE.fullmatch(cell):
        return -math.inf if cell.startswith("-") else math.inf
    return None


def switch(cell: str) -> float | None:
    """1 or 0 for the state of a relay or a flag."""
    return _SWITCH.get(cell.casefold())


def may_be_hexadecimal(cell: str) -> bool:
    """Whether a cleaned cell has only hexadecimal digits, with or without `0x` before them."""
    return bool(_HEXADECIMAL.fullmatch(cell))


def is_open(cell: str) -> bool:
    """Whether a cleaned cell reads as two different numbers, as `1,234` does."""
    return bool(_EITHER.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that cleaned cells leave in no doubt."""
    marks = set()
    for cell in cells:
        cell = split_quantity(cell)[0]
        if ("." in cell or "," in cell) and not is_open(cell) and number(cell) is not None:
            last = max(".,", key=cell.rfind)
            marks.add(last if cell.count(last) == 1 else ".,".replace(last, ""))
    return marks
