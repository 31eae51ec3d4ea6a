"""Gathering one column of a text table, block by block, into a channel."""

import math
from array import array
from collections.abc import Sequence

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import MAX_LABEL, Channel, Rows
from torchlpv.data.reading.formats import numerals
from torchlpv.data.reading.formats.table.header import Heading
from torchlpv.data.reading.formats.table.stamps import Stamps
from torchlpv.data.reading.formats.table.suffixes import common_unit

# A column has at most this many different units in its cells. Any further one makes a cell unreadable.
MAX_SUFFIXES = 16
# Where a signal passes 1,000, it steps at most this many times as far as it does elsewhere.
SMOOTH = 3.0
# Unreadable cells with digits are a spelling, and no faults or error codes, if they are this share of a
# column and this many differ. Taking them as missing would drop one kind of value, such as the large ones.
MISSPELT = 0.05
MISSPELT_KEPT = 5


class Column:
    """Gathers the numbers or timestamps of a column. A cell that is neither becomes NaN.

    `decimal` is the mark that the column is known to use. Until a cell settles it, cells such as `1,234` are
    read as decimals and remembered, for `settle_marks` to decide.
    """

    def __init__(self, stamped: bool = False, decimal: str | None = None) -> None:
        self.stamps = Stamps() if stamped else None
        self.decimal = decimal
        self.unreadable: tuple[int, str] | None = None
        self.fault = self.remark = ""
        self._numbers = array("d")
        self._count = self._lost = 0
        self._misspelt: set[str] = set()
        self._texts: list[tuple[int, str]] = []
        self._open: dict[str, tuple[str, array[int]]] = {}  # for each mark, a cell with it and all their rows
        self._suffixed: dict[str, array[int]] = {}

    def __len__(self) -> int:
        return self._count

    def add_numbers(self, values: np.ndarray) -> None:
        self._numbers.frombytes(values.tobytes())
        self._count += len(values)

    def add(self, cells: Sequence[str]) -> None:
        if self.stamps is None and (values := self._plain(cells)) is not None:
            self.add_numbers(values)
            return
        cleaned = [numerals.clean(cell) for cell in cells]
        if self.decimal is None and not self.stamps and len(marks := numerals.decimal_marks(cleaned)) == 1:
            self.decimal = marks.pop()
        for cell in cleaned:
            read = self.stamps.add(cell) if self.stamps else self._add_number(cell)
            if not read and not numerals.is_missing(cell):
                self.unreadable = self.unreadable or (self._count, cell[:40])
                self._note_text(cell)
                if any(map(str.isdigit, cell)):
                    self._misspelt.add(cell[:40] if len(self._misspelt) < MISSPELT_KEPT else "")
                    self._lost += 1
            self._count += 1

    def channel(self, heading: Heading, rows: Rows | None) -> Channel:
        """The finished column. Its marks must have been settled."""
        values, origin = self.stamps.seconds() if self.stamps else (np.frombuffer(self._numbers), None)
        suffixed = {suffix: np.frombuffer(at, np.int64) for suffix, at in self._suffixed.items()}
        unit, about_unit, about_fault = common_unit(values, suffixed, heading.unit)
        fault = self.fault or about_fault
        if not fault and self.stamps and self.stamps.doubtful:
            fault = "may be in hours and minutes, or in minutes and seconds. Give fs, the sample rate in Hz."
        elif not fault and self._is_hexadecimal():
            fault = (
                f"holds hexadecimal numbers, such as {max(self._misspelt)!r}, which do not say whether they "
                "have a sign. Print them as decimal numbers."
            )
        elif not fault and np.isnan(values).all():
            text = f"text, such as {self.unreadable[1]!r}" if self.unreadable else "no values"
            fault = f"holds {text}. Choose a channel of numbers."
        elif not fault and len(self._misspelt) >= MISSPELT_KEPT and self._lost > MISSPELT * len(values):
            fault = (
                f"has {self._lost:,} cells such as {max(self._misspelt)!r}, in a spelling that torchlpv "
                "does not know. Save them as plain numbers."
            )
        name, aliases, remark = heading.name, heading.aliases, self.remark or about_unit
        texts = tuple(self._texts) if len(self._texts) <= limits.MAX_ENTRIES else None
        return Channel(
            name, values, unit, (), aliases, origin, fault, rows, self.unreadable, remark=remark, texts=texts
        )

    def thousands_mark(self) -> str:
        """The mark that the column shows to be for thousands, by running from 999 to 1.012, if any."""
        if len(self._open) != 1 or self.decimal:
            return next((mark for mark in self._open if self.decimal and mark != self.decimal), "")
        ((mark, (_, at)),) = self._open.items()
        values = np.frombuffer(self._numbers)
        marked = np.zeros(len(values), dtype=bool)
        marked[np.frombuffer(at, np.int64)] = True
        known = np.isfinite(values)
        values, marked = values[known], marked[known]
        crossing = marked[1:] != marked[:-1]
        if not crossing.any() or np.abs(values[~marked]).max() >= 1000:
            return ""
        jumps = np.abs(np.diff(np.where(marked, 1000 * values, values)))
        smooth = jumps[crossing].max() <= SMOOTH * jumps[~crossing].max(initial=0)
        # As decimals, the marked cells would be tiny beside the others. A rare 999 may be a sentinel.
        tiny = np.abs(values[~marked]).max() > 30 * np.median(np.abs(values[marked]))
        return mark if tiny and (smooth or np.mean(~marked) > 0.1) else ""

    def settle(self, likely: str, thousands: str, separator: str | None) -> None:
        """Decide the open cells, from the decimal mark and the mark for thousands that the table suggests."""
        for mark, (cell, at) in self._open.items():
            if self.decimal:
                grouped = mark != self.decimal
            else:
                # Between commas, a quoted 1,234 beside numbers with decimal points can only be thousands.
                grouped = mark == thousands or (mark == separator == "," and likely == ".")
            found = f"has numbers such as {cell!r}, whose mark"
            if grouped:
                values, rows = np.frombuffer(self._numbers), np.frombuffer(at, np.int64)
                values[rows] = np.round(1000 * values[rows])
                if mark == thousands and not self.decimal:
                    self.remark = f"{found} was read as one for thousands. If that is wrong, give decimal."
            elif not self.decimal and mark != (likely or "."):
                self.fault = f"{found} may be for decimals or for thousands. Give decimal as '.' or ','."
            elif not self.decimal and not likely and separator == ";":
                self.remark = (
                    f"{found} was read as a decimal point. If it is for thousands, give decimal=','."
                )
        self._open = {}

    def _note_text(self, cell: str) -> None:
        """Keep the cell that was just added, unless it only repeats the text above it."""
        after_number = len(self._numbers) > 1 and not math.isnan(self._numbers[-2])
        if len(self._texts) <= limits.MAX_ENTRIES and (
            after_number or not self._texts or self._texts[-1][1] != cell[:MAX_LABEL]
        ):
            self._texts.append((self._count, cell[:MAX_LABEL]))

    def _is_hexadecimal(self) -> bool:
        """Whether the unreadable cells are hexadecimal. Error codes such as E1 and E2 share their letters."""
        cells = self._misspelt - {""}
        if not self._lost > MISSPELT * len(self) or not all(map(numerals.may_be_hexadecimal, cells)):
            return False
        letters = {"".join(filter(str.isalpha, cell.casefold())) for cell in cells}
        return len(letters) > 1 or "x" in letters.pop()

    def _plain(self, cells: Sequence[str]) -> np.ndarray | None:
        """The values at once, if all are bare numbers with the known mark."""
        text = "\n".join(cells)
        if not text.strip():
            return np.full(len(cells), np.nan)
        if "_" in text or ("." in text and self.decimal != ".") or ("," in text and self.decimal != ","):
            return None
        try:
            return np.array(list(map(float, text.replace(",", ".").split("\n"))))
        except ValueError:
            return None

    def _add_number(self, cell: str) -> bool:
        text, suffix = numerals.split_quantity(cell)
        decimal = self.decimal
        if decimal is None and numerals.is_open(text):
            decimal = text[-4]
            self._open.setdefault(decimal, (text, array("q")))[1].append(self._count)
        value = numerals.number(text, decimal or ".")
        if value is None:
            value = numerals.switch(cell)
        elif suffix and (suffix in self._suffixed or len(self._suffixed) < MAX_SUFFIXES):
            self._suffixed.setdefault(suffix, array("q")).append(self._count)
        elif suffix:
            value = None
        self._numbers.append(np.nan if value is None else value)
        return value is not None


def settle_marks(columns: Sequence[Column], likely: str, separator: str | None) -> None:
    """Decide every cell such as `1,234`. `likely` is the decimal mark that the first rows suggest, if any."""
    shown = {column.thousands_mark() for column in columns} - {"", "." if separator == "," else ""}
    known = {column.decimal for column in columns if column.decimal}
    likely = likely or (min(known) if len(known) == 1 else "")
    thousands = min(shown) if len(shown) == 1 else ""
    for column in columns:
        # A mark that is decimal in one column is for thousands in another only on that column's own showing.
        own = thousands if thousands not in known or column.thousands_mark() else ""
        column.settle(likely, own, separator)
