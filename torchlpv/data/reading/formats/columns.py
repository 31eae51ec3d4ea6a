"""One column of a text table, as it is read block by block."""

from array import array
from collections.abc import Sequence

import numpy as np

from torchlpv.data.reading.formats import numerals
from torchlpv.data.reading.formats.stamps import Stamps
from torchlpv.data.reading.names import seconds_in


class Column:
    """Gathers the numbers or timestamps of a column. A cell that is neither becomes NaN.

    `decimal` is the mark that this column is known to use, and `likely` the one that the rest of the table
    suggests, or "" if `1,234` may be either.
    """

    def __init__(self, stamped: bool, decimal: str | None, likely: str, separator: str | None) -> None:
        self.stamps = Stamps() if stamped else None
        self.decimal, self._likely, self._separator = decimal, likely, separator
        self.unit: str | None = None
        self.unreadable: tuple[int, str] | None = None
        self.open_cell = ""
        self._numbers = array("d")
        self._count = 0

    def add_numbers(self, values: np.ndarray) -> None:
        self._numbers.frombytes(values.tobytes())
        self._count += len(values)

    def add(self, cells: Sequence[str]) -> None:
        if self.stamps is None and (values := self._plain(cells)) is not None:
            self.add_numbers(values)
            return
        cleaned = [numerals.clean(cell) for cell in cells]
        decimal = self._settle(cleaned)
        for cell in cleaned:
            read = self.stamps.add(cell) if self.stamps else self._add_number(cell, decimal)
            if not read and self.unreadable is None and not numerals.is_missing(cell):
                self.unreadable = (self._count, cell[:40])
            self._count += 1

    def values(self) -> tuple[np.ndarray, float | None]:
        """The values, and the origin of timestamps."""
        return self.stamps.seconds() if self.stamps else (np.frombuffer(self._numbers), None)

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

    def _settle(self, cells: list[str]) -> str:
        """The decimal mark for these cells. One that stays in doubt is noted in `open_cell`."""
        if self.decimal is None and len(marks := numerals.decimal_marks(cells)) == 1:
            self.decimal = marks.pop()
        if self.decimal:
            return self.decimal
        for cell in filter(numerals.is_open, (numerals.split_quantity(cell)[0] for cell in cells)):
            # Between commas, a quoted 1,234 beside numbers with decimal points can only be thousands.
            grouped = self._likely == "." and self._separator == ","
            if not grouped and (self._likely or ".") not in cell:
                self.open_cell = self.open_cell or cell
        return self._likely or "."

    def _add_number(self, cell: str, decimal: str) -> bool:
        text, unit = numerals.split_quantity(cell)
        value = numerals.number(text, decimal)
        if value is None:
            value = numerals.switch(cell)
        elif unit:
            self.unit = self.unit or unit
            if unit != self.unit:
                here, first = seconds_in(unit), seconds_in(self.unit)
                value = value * here / first if here and first else None
        self._numbers.append(np.nan if value is None else value)
        return value is not None
