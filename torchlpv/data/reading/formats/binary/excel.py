"""xlsx workbooks. Each sheet is read as a text table, so the same layouts work."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import repeat
from typing import Any

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Channel, Contents
from torchlpv.data.reading.formats.format import Format, Source, as_damage
from torchlpv.data.reading.formats.numerals import is_open
from torchlpv.data.reading.formats.table.assembly import head_of, read_table
from torchlpv.data.record import MIN_SAMPLES
from torchlpv.errors import DataError

# The most rows that a sheet can have.
SHEET_ROWS = 2**20
BLOCK_ROWS = 2000
# A date with a smaller day number is a time of day that has run past midnight.
FIRST_DATE = 60
# Stands in for a formula without a value, so that the table keeps its shape. Nobody measures it.
UNCALCULATED = -1.2345678987654321e299
# The first bytes of a sheet's XML show whether its formulas were calculated.
PROBED = 2**22

_FORMULA = re.compile(rb"<c\b([^<>]*)><f\b[^<>]*(?:/>|>[^<]*</f>)(?:<v>([^<]*)</v>|<v ?/>)?</c>")
_NO_VALUES = (
    "holds formulas that have no stored values, as when a script wrote the workbook. "
    "Open it in Excel or LibreOffice, let it calculate, and save it."
)


def recognises(source: Source) -> bool:
    return any(member.filename == "xl/workbook.xml" for member in source.members)


def read(source: Source) -> Contents:
    name = source.name
    if max(member.file_size for member in source.members) > limits.MAX_SHEET_BYTES:
        raise DataError(
            f"A sheet of {name} unpacks to more than the limit of {limits.MAX_SHEET_BYTES / 2**30:g} GiB. "
            "Save the signals as CSV."
        )
    with as_damage("xlsx", source), warnings.catch_warnings():
        # The library warns of styles and extensions that it drops.
        warnings.filterwarnings("ignore", module="openpyxl")
        tables = _tables(source)
    channels = [_checked(c, title) for title, table in tables.items() for c in table.channels]
    limits.check_table(0, len(channels), name)
    # A sheet of settings is a table of one column, and what it states serves the other sheets.
    steps = [
        replace(step, group=(title,) if len(table.channels) > 1 else ())
        for title, table in tables.items()
        for step in table.steps
    ]
    units = {table.time_unit for table in tables.values()} - {""}
    notices = [notice for table in tables.values() if len(table.channels) > 1 for notice in table.notices]
    unit = units.pop() if len(units) == 1 else ""
    return Contents(name, "xlsx", tuple(channels), tuple(steps), unit, tuple(notices), True)


def _tables(source: Source) -> dict[str, Contents]:
    from openpyxl import load_workbook

    tables, blanks = {}, _blank_results(source)
    with source.path.open("rb") as file, source.path.open("rb") as again:
        book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
        written = load_workbook(again, read_only=True, keep_links=False) if blanks else None
        for sheet in book.worksheets:
            rows = _rows(sheet)
            if written:
                rows = map(_marked, rows, _rows(written[sheet.title]), repeat(blanks))
            blocks = _blocks(rows, book.epoch, source.name)
            if table := read_table(source.name, head_of(blocks), blocks, "\t", source.decimal, 0, sheet=True):
                tables[sheet.title] = table
            limits.check_values(sum(len(c) for t in tables.values() for c in t.channels), source.name)
    return tables


def _blank_results(source: Source) -> tuple[Any, ...]:
    """What formulas hold in place of a result, if they were never calculated: nothing, or all a zero."""
    with zipfile.ZipFile(source.path) as archive:
        results = []
        for member in source.members:
            if member.filename.startswith("xl/worksheets/"):
                with archive.open(member) as part:
                    found = _FORMULA.findall(part.read(PROBED))
                results += [value for attributes, value in found if b't="str"' not in attributes]
    if len(results) >= MIN_SAMPLES and set(results) == {b"0"}:
        return (None, 0)
    return (None,) if b"" in results else ()


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # Many programs write a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    return iter(sheet.iter_rows(values_only=True))


def _marked(values: tuple[Any, ...], written: tuple[Any, ...], blanks: tuple[Any, ...]) -> tuple[Any, ...]:
    pairs = zip(values, written, strict=False)
    return tuple(UNCALCULATED if value in blanks and cell != value else value for value, cell in pairs)


def _checked(channel: Channel, sheet: str) -> Channel:
    """The channel of a sheet, with a fault if it is made of formulas without values."""
    blank = channel.values == UNCALCULATED
    if blank.any():
        fault = _NO_VALUES if blank.sum() >= MIN_SAMPLES else channel.fault
        channel = replace(channel, values=np.where(blank, np.nan, channel.values), fault=fault)
    return replace(channel, group=(sheet,))


def _blocks(rows: Iterator[tuple[Any, ...]], epoch: datetime, name: str) -> Iterator[list[str]]:
    block = []
    for count, row in enumerate(rows, 1):
        if count > SHEET_ROWS:
            raise DataError(f"{name} has more rows than a sheet's limit of {SHEET_ROWS:,}. Save it as CSV.")
        block.append("\t".join([_text(value, epoch) for value in row]).rstrip("\t"))
        if len(block) == BLOCK_ROWS:
            yield block
            block = []
    yield block


def _text(value: Any, epoch: datetime) -> str:
    if isinstance(value, float):
        # A further digit keeps 1.234 from being taken for thousands.
        return repr(value) + "0" * is_open(repr(value))
    if isinstance(value, datetime) and 0 <= (value - epoch).days <= FIRST_DATE:
        # Windows' count of days has a 29 February 1900, which puts those before it one off.
        value = value - epoch - timedelta(days=epoch.year == 1899)
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.days} days {(datetime.min + value % timedelta(days=1)).time().isoformat()}"
    return "" if value is None else " ".join(str(value).replace('"', "'").split())


FORMAT = Format("xlsx", recognises, read)
