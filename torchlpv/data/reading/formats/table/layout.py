"""Where the table stands in a text: its separator, its columns and its first row."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

from torchlpv.data import limits
from torchlpv.data.reading.formats import numerals
from torchlpv.data.reading.formats.table.stamps import is_stamp
from torchlpv.data.reading.names import is_time_name

# In order of preference, since a comma or a space may also stand inside a number. None is any white space.
SEPARATORS = ("\t", ";", "|", ",", None)
# How much of the text's first part tells its layout.
SAMPLE_LINES = 120
SAMPLE_CHARACTERS = 40_000
# Numbers with a row of names within this many lines below them are settings, not yet the table.
SETTLED = 6

# A channel may be called 2, 10k or 1e3.
NUMERIC_NAME = re.compile(r"\d{1,4}([kM]|[eE]\d\d?)?")

_COMMENT = re.compile(r"\s*(#+|%+|//+|!|```)")
_REMARK = re.compile(r'(?<=\d) {1,20}# [^"]*$')
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [AP]M\b)?)')


class Kind(Enum):
    NUMBER = "number"
    STAMP = "stamp"
    MISSING = "missing"
    TEXT = "text"


VALUES = (Kind.NUMBER, Kind.STAMP)


@dataclass(frozen=True)
class Layout:
    separator: str | None
    width: int  # the cells in a usual row
    filled: tuple[int, ...]  # the columns that hold a value in most rows
    start: int  # the index of the first row among the lines


def kind_of(cell: str) -> Kind:
    if len(cell) == 3 and cell[::2] == "()":
        return Kind.TEXT  # a unit or a column's number, more often than a negative digit
    cell = numerals.clean(cell)
    if numerals.is_missing(cell):
        return Kind.MISSING
    if numerals.number(numerals.split_quantity(cell)[0]) is not None:
        return Kind.NUMBER
    return Kind.STAMP if is_stamp(cell) else Kind.TEXT


def split(line: str, separator: str | None) -> list[str]:
    if " # " in line:
        line = _REMARK.sub("", line, count=1)
    if separator in (",", None):
        # MATLAB's row ends, and the empty columns of a spreadsheet that took each line for one cell.
        line = line.rstrip(";")
    if separator is None:
        if '"' in line or "M" in line:
            return [quoted or bare for quoted, bare in _WORD.findall(line)]
        return line.split()
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(separator)


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0\f\v')


def is_comment(line: str) -> bool:
    """Whether a line starts as a comment does. A spreadsheet's `#N/A` is a cell."""
    return bool(_COMMENT.match(line)) and not re.match(r"\s*#(N/A|NV|[A-Z/0]+[!?])", line)


def uncommented(line: str) -> str:
    match = _COMMENT.match(line)
    return line[match.end() :] if match else line


def sample_of(lines: Sequence[str]) -> list[str]:
    """The last lines that may be rows, which are the likeliest to lie below any settings."""
    sample: list[str] = []
    size = 0
    for line in reversed(lines):
        if re.search(r"\d", line) and not is_comment(line):
            sample.append(line)
            size += len(line)
            if len(sample) >= SAMPLE_LINES or (size > SAMPLE_CHARACTERS and len(sample) > 2):
                break
    return sample[::-1]


def find_separator(lines: Sequence[str]) -> str | None:
    """The separator that leaves least text unexplained, and the most rows alike."""
    # The start of a very long line tells as much as the whole.
    sample = [line[: SAMPLE_CHARACTERS // 10] for line in sample_of(lines)]

    def misfit(separator: str | None) -> tuple[bool, float, int]:
        rows = [[(cell, kind_of(cell)) for cell in split(line, separator)] for line in sample]
        shapes = [tuple(i for i, (_, kind) in enumerate(row) if kind in VALUES) for row in rows]
        if not any(shapes):
            return True, 0.0, 0
        last = rows[-min(len(rows) // 2 + 1, SAMPLE_LINES // 4) :]
        unread = sorted(sum(sum(map(str.isdigit, c)) for c, kind in row if kind is Kind.TEXT) for row in last)
        alike = Counter(filter(None, shapes)).most_common(1)[0][1]
        return sum(map(bool, shapes)) < len(sample) / 4, unread[(len(unread) - 1) // 2], -alike

    present = [s for s in SEPARATORS if s is None or sum(s in line for line in sample) > len(sample) / 3]
    scores = {separator: misfit(separator) for separator in present}
    best = min(present, key=lambda separator: scores[separator][:2])
    # Tabs that only line the columns up come in varying numbers.
    return None if best == "\t" and scores[None] < scores[best] and _only_aligns(sample) else best


def find_layout(lines: Sequence[str], separator: str | None, name: str) -> Layout | None:
    """The table's place among the first lines of a text, or None if they hold none."""
    rows = []
    for line in sample_of(lines):
        cells = split(line, separator)
        kinds = [kind_of(cell) for cell in cells[: limits.MAX_CHANNELS + 2]]
        if held := tuple(i for i, kind in enumerate(kinds) if kind in VALUES):
            rows.append((len(cells), held))
    if not rows:
        return None
    # Rows vote by their number of values, so that a short table outweighs the settings above it.
    votes: Counter[tuple[int, tuple[int, ...]]] = Counter()
    for index, row in enumerate(rows):
        votes[row] += len(row[1]) * (index + 1)
    width, filled = votes.most_common(1)[0][0]
    limits.check_table(0, max(width - 1, len(filled)), name)
    start = _first_row(lines, separator, filled)
    return None if start is None else Layout(separator, width, filled, start)


def _only_aligns(sample: list[str]) -> bool:
    return len({line.count("\t") for line in sample[len(sample) // 2 :]}) > 1 and all(
        len(line.split()) == len(sample[-1].split()) for line in sample[len(sample) // 2 :]
    )


def _first_row(lines: Sequence[str], separator: str | None, filled: tuple[int, ...]) -> int | None:
    start, run, under_names = None, 0, False
    for index, line in enumerate(lines):
        if is_blank(line) or is_comment(line):
            continue
        cells = split(line, separator)
        held = [numerals.clean(cells[i]) if i < len(cells) else "" for i in filled]
        kinds = [kind_of(cell) for cell in held]
        worded = all(kind is Kind.TEXT for kind in kinds)
        below = lines[index + 1 : index + SETTLED]
        if start is None:
            is_row = len(cells) > filled[-1] and _is_row(held, kinds, under_names)
            if is_row and (under_names or not _numbers_columns(held, below[:3])):
                start, run = index, 1
        elif worded or (run == 1 and _is_setting(held, kinds)):
            # The text after a very short table is its footer, unless rows follow it.
            if any(kind_of(cell) in VALUES for later in below for cell in split(later, separator)[:9]):
                start = None
        elif (run := run + 1) >= SETTLED:
            break
        under_names = worded
    return start


def _is_row(cells: list[str], kinds: list[Kind], under_names: bool) -> bool:
    """Whether the cells are a row of data, if perhaps a faulty one, and not names or a setting."""
    values = [cell for cell, kind in zip(cells, kinds, strict=True) if kind in VALUES]
    if Kind.TEXT not in kinds:
        return bool(values) or all(cell.strip("-*.?") for cell in cells)
    if 2 * len(values) < len(cells) or any(is_time_name(cell) for cell in cells if cell.isalpha()):
        return False
    if not under_names and all(NUMERIC_NAME.fullmatch(cell) and not cell.isdigit() for cell in values):
        return False
    if kinds[0] in VALUES or (under_names and re.search(r"\b\d", cells[0])):
        return True
    return bool(re.search(r"\d[.,:]\d", cells[0])) and not values[0].isdigit()


def _is_setting(cells: list[str], kinds: list[Kind]) -> bool:
    return len(cells) > 1 and kinds[0] is Kind.TEXT and not re.search(r"\d", cells[0])


def _numbers_columns(cells: list[str], below: Sequence[str]) -> bool:
    """Whether a row reads 0, 1, 2 above rows of fractions, as the header of a frame without names does."""
    names = cells if cells[0] else cells[1:]
    if not below or not names or names != [str(i) for i in range(len(names))]:
        return False
    # A first sample may well be 0, 1. Full precision in every cell below makes that unlikely.
    pattern, least = (r"\d\.\d", 1) if len(cells) > 2 else (r"\d\.\d{4}", max(len(names), 2))
    return all(len(re.findall(pattern, line)) >= least for line in below)
