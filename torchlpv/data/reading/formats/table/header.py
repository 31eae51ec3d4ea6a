"""The names and units above a table's columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from torchlpv.data.reading.formats import numerals
from torchlpv.data.reading.formats.table.layout import (
    NUMERIC_NAME,
    SAMPLE_LINES,
    VALUES,
    Kind,
    Layout,
    is_blank,
    is_comment,
    kind_of,
    split,
    uncommented,
)
from torchlpv.data.reading.names import (
    is_index_name,
    is_time_name,
    is_unit,
    key,
    qualifier,
    seconds_in,
    split_unit,
)

# The names stand within this many lines above the first row, and a labelled row within the second number.
NEAR = 8
FAR = 60
# Enough characters for the names of the most channels.
MAX_HEADER = 100_000

_SIGNS = ("#", "%", "°", "??", "???")
_NAMES_LABEL = re.compile(r"(trace|channel|signal|variable)?names?")
_UNITS_LABEL = re.compile(r"(y|v|vertical)?units?(label)?|einheit(en)?|unités?")
_INTRODUCTION = re.compile(r"\s*(columns?|fields|variables|units?)\s*[:=]\s*", re.IGNORECASE)
# A variable's symbol, such as y, dx or pos_1, which a title is not made of.
_SYMBOL = re.compile(r"[^\W\d](\w?|[^\W\d_]{0,20}[\d_]\w{0,20})")
_NAME = re.compile(r'"[^"]*"|[^\s(\[]*(?:\s?[(\[][^()\[\]]*[)\]])+\S*|\S+')


@dataclass(frozen=True)
class Heading:
    name: str = ""
    unit: str = ""
    aliases: tuple[str, ...] = ()


def headings_of(lines: Sequence[str], layout: Layout) -> list[Heading]:
    """A heading for each column that the header reaches. `lines` run on into the table."""
    above = [line for line in lines[max(0, layout.start - FAR) : layout.start] if not is_blank(line)]
    below = [
        line for line in lines[layout.start :][: 2 * NEAR] if not is_blank(line) and not is_comment(line)
    ]
    first = [split(line, layout.separator) for line in below]
    rows = [_cells(line, layout, first) for line in reversed(above)]
    near = [row for row in rows[:NEAR] if _is_worded(row, layout)]
    labelled = _labelled(rows, _NAMES_LABEL, layout)
    # Where the first column holds only the rows' labels, the label says which row has the names.
    names = (
        labelled
        if layout.filled[0] and all(_held(labelled, layout))
        else _names_row(near, layout) or labelled
    )
    if not names and rows and len(rows[0]) == layout.width > 2 and _is_plain_time(rows[0][0]):
        names = rows[0]  # columns that are named by numbers, such as the sensors' positions
    if not names:
        return []
    beneath = rows[: next(i for i, row in enumerate(rows) if row[1:] == names[1:] and row)]
    over = [row for row in rows[len(beneath) + 1 :][:1] if len(row) == len(names) and _is_worded(row, layout)]
    units = next((row for row in beneath + over if _is_units(row, layout)), None)
    units = units or _labelled(rows, _UNITS_LABEL, layout)
    others = [row for row in near if row is not names and len(row) == len(names)]
    headings = []
    for column, text in enumerate(names):
        name, unit = split_unit(text)
        stated = units[column].strip("()[]{} ") if column < len(units) else ""
        aliases = [text, *(row[column] for row in others), *(f"{row[column]} {name}" for row in others)]
        unit = unit or ("" if kind_of(stated) in VALUES else stated)
        headings.append(Heading(name, unit, tuple(aliases)))
    return headings


def trailing_headings(lines: Sequence[str], layout: Layout) -> list[Heading]:
    """Headings from a line such as `% x1 x2` that names only the signals, after a time and any counters."""
    above = next((line for line in reversed(lines[: layout.start]) if not is_blank(line)), "")
    names = re.findall(r"[^\s,;]+", uncommented(above)[:MAX_HEADER])
    unnamed = layout.width - len(names)
    if not (unnamed > 0 and 1 < len(names) == len(set(names)) and all(map(_SYMBOL.fullmatch, names))):
        return []
    rows = [split(line, layout.separator) for line in lines[layout.start :][:SAMPLE_LINES]]
    columns = zip(*(row for row in rows if len(row) == layout.width), strict=True)
    values = [[numerals.number(numerals.clean(cell)) or 0.0 for cell in column] for column in columns]
    rising = [column == sorted(column) for column in values]
    fits = rising[: unnamed + 1] == [True] * unnamed + [False]
    return [Heading()] * unnamed + [Heading(name) for name in names] if fits else []


def _cells(line: str, layout: Layout, first: list[list[str]]) -> list[str]:
    """A header line's cells, lined up with the columns. It need not use the table's own separator."""
    separator, width = layout.separator, layout.width
    own = [cell.strip() for cell in split(line, separator)]
    if separator and own[0] == "#":
        return own
    line = uncommented(line)
    if introduction := _INTRODUCTION.match(line):
        line = line[introduction.end() :]
    own = [cell.strip().strip("'") for cell in split(line, separator)]
    if separator and len(own) > 1:
        named = [cell for cell in own if cell]
        if separator == "\t" and len(named) == len(layout.filled) and not all(_held(own, layout)):
            placed = dict(zip(layout.filled, named, strict=True))
            return [placed.get(column, "") for column in range(width)]
        options = [own]
    else:
        line = line.strip()[:MAX_HEADER]
        options = [split(line, other) for other in "\t;," if other in line]
        options += [
            re.split(r"\s{2,}", line),
            _NAME.findall(line),
            re.split(r"(?<=[)\]]) ", line),
            line.split(),
        ]
        options = [[cell.strip(" \"'") for cell in option] for option in options]
    for option in options:
        if len(option) in (width, layout.filled[-1] + 1):
            return option
    for option in options:
        if len(option) == width - 1 and option and _lacks_first(option, first):
            return ["", *option]
    # Words that do not match the columns in number are a title.
    return own if separator and len(own) > 1 else []


def _lacks_first(names: list[str], rows: list[list[str]]) -> bool:
    """Whether the first column has no name, being R's row numbers or the date before a time of day."""
    if any(len(row) < 2 or not row[-1].strip() for row in rows):
        return False
    if all(kind_of(cell) is Kind.STAMP for cell in rows[0][:2]):
        return True
    counts = [row[0].strip() for row in rows]
    if not all(c.isdecimal() and len(c) < 12 and int(c) == int(counts[0]) + i for i, c in enumerate(counts)):
        return False
    return not is_index_name(names[0])


def _is_plain_time(title: str) -> bool:
    name = split_unit(title)[0]
    return is_time_name(name) and not qualifier(name)


def _held(row: list[str], layout: Layout) -> list[str]:
    return [row[column] if column < len(row) else "" for column in layout.filled]


def _is_worded(row: list[str], layout: Layout) -> bool:
    """Whether a row has a word or a channel's number over most columns, and no measured values."""
    cells = [cell for cell in _held(row, layout) if any(map(str.isalnum, cell)) or cell in _SIGNS]
    if any(kind_of(cell) in VALUES and not NUMERIC_NAME.fullmatch(cell) for cell in cells):
        return False
    return 2 * len(cells) >= max(len(layout.filled), min(3, len(layout.filled) + 1)) or (
        len(cells) == 1 and len(layout.filled) == 2 and not row[0]
    )


def _is_units(row: list[str], layout: Layout) -> bool:
    cells = [cell for cell in _held(row, layout) if cell and kind_of(cell) not in VALUES]
    if not cells or any(is_time_name(cell) for cell in cells):
        return False
    known = [cell for cell in cells if is_unit(cell.strip("()[]{} ")) or cell[0] + cell[-1] in ("()", "[]")]
    return 2 * len(known) >= len(cells) or seconds_in(cells[0]) is not None


def _names_row(rows: list[list[str]], layout: Layout) -> list[str]:
    """The best of the worded rows, which come nearest first."""

    def merit(row: list[str]) -> tuple[bool, ...]:
        cells = _held(row, layout)
        named = [cell for cell in cells if cell]
        signals = [cell for cell in named if not is_time_name(split_unit(cell)[0])]
        labelled = bool(_UNITS_LABEL.fullmatch(key(cells[0])))
        return (
            all(cells[1:]) and not labelled,
            not _is_units(row, layout) or row is rows[-1] or row is not rows[0],
            not all(cell.isdigit() for cell in cells[1:] or cells) or len(set(named)) == len(named) > 2,
            0 < len(set(signals)) == len(signals),
            any(is_time_name(split_unit(cell)[0]) for cell in row),
        )

    return max(rows, key=merit, default=[])


def _labelled(rows: list[list[str]], label: re.Pattern[str], layout: Layout) -> list[str]:
    """The row of settings, such as `Units,V,V`, that has that label in place of its first cell."""
    for row in rows:
        if len(row) > 1 and label.fullmatch(key(row[0])) and any(_held(["", *row[1:]], layout)):
            return ["", *row[1:]]
    return []
