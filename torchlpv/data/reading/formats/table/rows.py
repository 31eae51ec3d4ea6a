"""The rows of a text table, read in blocks."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Rows
from torchlpv.data.reading.formats.table.columns import Column
from torchlpv.data.reading.formats.table.layout import (
    VALUES,
    Kind,
    Layout,
    is_blank,
    is_comment,
    kind_of,
    split,
)
from torchlpv.errors import DataError

# The lines at a table's end that may be a footer.
FOOTER_LINES = 60

_SUMMARY = re.compile(
    r"\W*(grand )?(totals?|sum|summe|mean|average|avg|std|stdev|mittelwert)\W*", re.IGNORECASE
)
_STARTS_AS_ROW = re.compile(r'[\s,;|"]*[-+.]?\d')


class Body:
    """Feeds a table's rows to its `columns`, which are keyed by their position in a row.

    `header` is the lines above the table, which a logger may write again part-way. In a `sheet`, cells
    keep their column whatever stands beside them.
    """

    def __init__(
        self, name: str, layout: Layout, columns: dict[int, Column], header: Sequence[str], sheet: bool
    ) -> None:
        self._name, self._layout, self._columns, self._sheet = name, layout, columns, sheet
        self._width = max(layout.width, max(columns) + 1)
        self._labels = {self._label(line) for line in header if not is_blank(line)} - {""}
        self._samples: list[int] = []
        self._rows: list[int] = []
        self._empty: list[int] = []
        self._count = 0
        self._last_row = -1
        self.skipped: list[tuple[int, str]] = []

    @property
    def rows(self) -> Rows:
        return Rows(tuple(self._samples), tuple(self._rows), tuple(self._empty))

    def read(self, blocks: Iterable[list[str]]) -> None:
        """Read blocks of lines, the first of which begins with the table's first row."""
        row = self._layout.start + 1
        held: list[str] = []
        for block in blocks:
            held += block
            if len(held) > FOOTER_LINES:
                self._add(held[:-FOOTER_LINES], row)
                row += len(held) - FOOTER_LINES
                held = held[-FOOTER_LINES:]
            limits.check_table((row - self._layout.start) // 2, 1, self._name)
        end = len(held)
        while end and self._is_footer(held[end - 1]):
            end -= 1
        self._add(held[:end], row)
        limits.check_table(self._count, len(self._columns), self._name)
        for offset, line in enumerate(held[end:], end):
            if not is_blank(line) and not is_comment(line):
                self._skip(row + offset, line)

    def _add(self, lines: list[str], first: int) -> None:
        limits.check_table(self._count, len(self._columns), self._name)
        if not lines or self._add_plain(lines, first):
            return
        rows = []
        for row, line in enumerate(lines, first):
            if not _STARTS_AS_ROW.match(line):
                if is_blank(line) or is_comment(line):
                    if is_blank(line) and line and len(split(line, self._layout.separator)) == self._width:
                        self._empty.append(self._count)
                    continue
                if self._is_remark(line):
                    self._skip(row, line)
                    continue
            cells = split(line, self._layout.separator)
            rows.append(cells if len(cells) == self._width else self._fit(cells, row))
            self._count_rows(row, 1)
        if rows:
            for position, column in self._columns.items():
                column.add([cells[position] for cells in rows])

    def _add_plain(self, lines: list[str], first: int) -> bool:
        """Read a block at once, if it is nothing but numbers with decimal points."""
        plain = all(column.decimal == "." and not column.stamps for column in self._columns.values())
        if plain and len(self._columns) == self._width and lines[0].strip():
            with suppress(ValueError):
                table = np.loadtxt(lines, delimiter=self._layout.separator, comments=None, ndmin=2)
                if table.shape == (len(lines), self._width):
                    for position, column in self._columns.items():
                        column.add_numbers(table[:, position])
                    self._count_rows(first, len(lines))
                    return True
        return False

    def _count_rows(self, row: int, count: int) -> None:
        if row != self._last_row + 1:
            self._samples.append(self._count)
            self._rows.append(row)
        self._last_row = row + count - 1
        self._count += count

    def _fit(self, cells: list[str], row: int) -> list[str]:
        """A row with too few or too many cells, as one of the table's width."""
        separator, layout = self._layout.separator, self._layout
        follows = not self._sheet and len(cells) > self._width and kind_of(cells[self._width]) in VALUES
        if follows and layout.filled[-1] == layout.width - 1:
            cause = "a comma inside a number, or a lost line end" if separator == "," else "a lost line end"
            raise DataError(
                f"Row {row} of {self._name} has {len(cells)} cells, and the table has {self._width} columns. "
                f"Look there for {cause}."
            )
        if separator is None and len(cells) <= layout.filled[-1]:
            # Between spaces, nothing shows which of the values is the missing one.
            cells = []
        return (cells + [""] * self._width)[: self._width]

    def _label(self, line: str) -> str:
        cell = next((cell.strip() for cell in split(line, self._layout.separator) if cell.strip()), "")
        return cell if kind_of(cell) is Kind.TEXT else ""

    def _kinds(self, line: str) -> list[Kind]:
        cells = split(line, self._layout.separator)
        return [kind_of(cells[i]) if i < len(cells) else Kind.MISSING for i in self._layout.filled]

    def _is_remark(self, line: str) -> bool:
        """Whether a line among the rows is a repeated header or a lone note, and not a faulty sample."""
        kinds = self._kinds(line)
        if kinds[0] in VALUES or not (label := self._label(line)):
            return False
        lone = len(kinds) > 1 and not any(kind in VALUES for kind in kinds)
        return label in self._labels or (
            lone and (self._layout.separator is None or Kind.TEXT not in kinds[1:])
        )

    def _is_footer(self, line: str) -> bool:
        if is_blank(line) or is_comment(line):
            return True
        cells = split(line, self._layout.separator)
        kinds = self._kinds(line)
        if kinds[0] is Kind.TEXT or (self._label(line) and not any(kind in VALUES for kind in kinds)):
            return True
        return any(_SUMMARY.fullmatch(cell[:40]) for cell in cells[:2] + cells[-1:]) and (
            kinds[0] not in VALUES or len(cells) > len(kinds)
        )

    def _skip(self, row: int, line: str) -> None:
        if len(self.skipped) < FOOTER_LINES:
            self.skipped.append((row, " ".join(line[:40].split())))
