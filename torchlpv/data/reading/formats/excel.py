"""xlsx workbooks. Each sheet is read as a text table, so the same layouts work."""

import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from torchlpv.data import limits
from torchlpv.data.reading.channels import Contents
from torchlpv.data.reading.formats.numerals import is_open
from torchlpv.data.reading.formats.text import head_of, read_table
from torchlpv.errors import DataError

# The most rows that a sheet can have.
SHEET_ROWS = 2**20
BLOCK_ROWS = 2000


def read(path: Path, members: Sequence[zipfile.ZipInfo], decimal: str | None) -> Contents:
    from openpyxl import load_workbook

    if max(member.file_size for member in members) > limits.MAX_SHEET_BYTES:
        raise DataError(
            f"A sheet of {path.name} unpacks to more than the limit of "
            f"{limits.MAX_SHEET_BYTES / 2**30:g} GiB. "
            "Save the signals as CSV."
        )
    tables = {}
    with path.open("rb") as file, warnings.catch_warnings():
        # The library warns of styles and extensions that it drops.
        warnings.filterwarnings("ignore", module="openpyxl")
        for sheet in load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets:
            blocks = _blocks(sheet, path.name)
            if table := read_table(path.name, head_of(blocks), blocks, "\t", decimal, 0):
                tables[sheet.title] = table
            limits.check_values(sum(len(c) for t in tables.values() for c in t.channels), path.name)
    channels = [replace(c, group=(title,)) for title, table in tables.items() for c in table.channels]
    limits.check_table(0, len(channels), path.name)
    # A sheet of settings is a table of one column, and what it states serves the other sheets.
    steps = [
        replace(step, group=(title,) if len(table.channels) > 1 else ())
        for title, table in tables.items()
        for step in table.steps
    ]
    units = {table.time_unit for table in tables.values()} - {""}
    notices = [notice for table in tables.values() if len(table.channels) > 1 for notice in table.notices]
    unit = units.pop() if len(units) == 1 else ""
    return Contents(path.name, "xlsx", tuple(channels), tuple(steps), unit, tuple(notices), True)


def _blocks(sheet: Any, name: str) -> Iterator[list[str]]:
    # Many programs write a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    block = []
    for count, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if count > SHEET_ROWS:
            raise DataError(f"{name} has more rows than a sheet's limit of {SHEET_ROWS:,}. Save it as CSV.")
        block.append("\t".join(map(_text, row)).rstrip("\t"))
        if len(block) == BLOCK_ROWS:
            yield block
            block = []
    yield block


def _text(value: Any) -> str:
    if isinstance(value, float):
        # A further digit keeps 1.234 from being taken for thousands.
        return repr(value) + "0" * is_open(repr(value))
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.days} days {(datetime.min + value % timedelta(days=1)).time().isoformat()}"
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
