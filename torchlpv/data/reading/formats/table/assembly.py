"""From lines of text to a table's channels: its layout, its header, its rows and its settings."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Channel, Contents, Rows
from torchlpv.data.reading.formats import numerals
from torchlpv.data.reading.formats.settings import settings_in, steps_among, time_unit_among
from torchlpv.data.reading.formats.table.columns import Column, settle_marks
from torchlpv.data.reading.formats.table.header import Heading, headings_of, trailing_headings
from torchlpv.data.reading.formats.table.layout import (
    SAMPLE_LINES,
    VALUES,
    Kind,
    Layout,
    find_layout,
    is_blank,
    is_comment,
    kind_of,
    sample_of,
    split,
)
from torchlpv.data.reading.formats.table.peak_detect import with_pairs_merged
from torchlpv.data.reading.formats.table.rows import Body
from torchlpv.data.reading.names import split_unit
from torchlpv.errors import DataError

# The most text that is held to find the layout.
HEAD_CHARACTERS = 2**24
# Signals saved as rows are at most this many, and have at least this many samples.
SIDEWAYS_ROWS = 16
SIDEWAYS_SAMPLES = 40
# Settings beside the data stand in its first rows.
SIDE_ROWS = 40


def head_of(blocks: Iterator[list[str]]) -> list[str]:
    """Take the blocks that hold any header and the first rows."""
    head: list[str] = []
    size = 0
    for block in blocks:
        head += block
        size += sum(map(len, block))
        if len(head) > limits.MAX_HEADER_LINES + SAMPLE_LINES or size > HEAD_CHARACTERS:
            break
    return head


def read_table(
    name: str,
    head: list[str],
    rest: Iterator[list[str]],
    separator: str | None,
    decimal: str | None,
    lines: int,
    sheet: bool = False,
) -> Contents | None:
    """The table that begins in the lines `head`, or None. The text has about `lines` lines in all.

    A `sheet` is a workbook's, whose rows cannot run into each other.
    """
    notices = []
    if turned := _turned(head, separator):
        head, separator = turned, "\t"
        notices.append(f"{name} has a few long rows, and each was read as one signal.")
    layout = find_layout(head, separator, name)
    if layout is None or layout.start > limits.MAX_HEADER_LINES:
        return None
    headings = headings_of(head, layout)
    body_lines = head[layout.start :]
    sample = [split(line, separator) for line in sample_of(body_lines[:SAMPLE_LINES]) + sample_of(body_lines)]
    _require_named(name, layout, headings, sample, notices)
    headings = headings or _labels_beside(layout, sample)
    if not headings and (headings := trailing_headings(head, layout)):
        notices.append(f"{name} has fewer names than columns. They were matched from the right.")
    notices += _rows_above(name, head, layout)
    positions = _positions(layout, headings)
    limits.check_table(lines - layout.start, len(positions), name)
    cells = {i: [numerals.clean(row[i]) for row in sample if i < len(row)] for i in positions}
    marks = {i: numerals.decimal_marks(column) for i, column in cells.items()}
    seen = set().union(*marks.values())
    likely = decimal or (
        min(seen) if len(seen) == 1 else "," if separator == ";" and _has_commas(cells) else ""
    )
    columns = {}
    for i in positions:
        kinds = [kind_of(cell) for cell in cells[i]]
        own = decimal or (min(marks[i]) if len(marks[i]) == 1 else None)
        if own is None and likely == "." and not _has_commas({i: cells[i]}) and separator in (",", None):
            own = "."
        columns[i] = Column(kinds.count(Kind.STAMP) > kinds.count(Kind.NUMBER), own)
    body = Body(name, layout, columns, head[: layout.start], sheet)
    body.read(chain([body_lines], rest))
    settle_marks(list(columns.values()), likely, separator)
    if body.skipped:
        row, text = body.skipped[0]
        more = ", and others like it," if len(body.skipped) > 1 else ""
        notices.append(f"Row {row} of {name} ({text!r}){more} is not a sample, and was skipped.")
    channels = _channels(columns, headings, body.rows)
    above = head[: layout.start] + (body_lines[:SIDE_ROWS] if positions[0] else [])
    settings = settings_in(above, likely) + _settings_below(head, layout, headings, likely)
    for channel in channels:
        finite = channel.values[:SAMPLE_LINES][np.isfinite(channel.values[:SAMPLE_LINES])]
        if (
            finite.size
            and np.all(finite == finite[0])
            and np.nanmin(channel.values) == np.nanmax(channel.values)
        ):
            settings.append((channel.name, float(finite[0]), channel.unit))
    steps = tuple(steps_among(settings))
    contents = Contents(name, "table", tuple(channels), steps, time_unit_among(above), tuple(notices), True)
    return with_pairs_merged(contents, above)


def _has_commas(cells: dict[int, list[str]]) -> bool:
    return any("," in cell and numerals.is_open(cell) for column in cells.values() for cell in column)


def _turned(head: list[str], separator: str | None) -> list[str] | None:
    """The lines of a table that has one signal in each row, as those of one that has it in each column."""
    lines = [line for line in head[: 8 * SIDEWAYS_ROWS] if not is_blank(line) and not is_comment(line)]
    if len(lines) > SIDEWAYS_ROWS or len(head) > 8 * SIDEWAYS_ROWS:
        return None
    rows = [split(line, separator) for line in lines]
    long = [row for row in rows if len(row) >= SIDEWAYS_SAMPLES]
    if not long or not all(
        kind_of(cell) is not Kind.TEXT for row in long for cell in row[2:SIDEWAYS_SAMPLES]
    ):
        return None
    turned = ["\t".join(cells) for cells in zip_longest(*long, fillvalue="")]
    return [line for line in head if is_comment(line)] + turned


def _require_named(
    name: str, layout: Layout, headings: list[Heading], sample: list[list[str]], notices: list[str]
) -> None:
    """With fewer names than columns, the names may stand over the wrong ones."""
    if not headings or len(headings) > layout.filled[-1]:
        return
    found = f"{name} has {len(headings)} names above {layout.filled[-1] + 1} columns"
    widths = {len(row) for row in sample if row and kind_of(row[0]) in VALUES}
    if layout.separator == "," and (
        len(widths) > 1 or not any("." in cell for row in sample for cell in row)
    ):
        raise DataError(
            f"{found}, as when commas stand both inside the numbers and between them. "
            "Save it with semicolons or tabs, or with plain decimal points, and name every column."
        )
    notices.append(f"{found}. They were matched from the left.")


def _labels_beside(layout: Layout, sample: list[list[str]]) -> list[Heading]:
    """Headings for a table without any, from rows such as `Input 2.0 Output 8.0` that name each value."""
    rows = [row for row in sample if len(row) == layout.width]
    headings = [Heading()] * layout.width
    for column in layout.filled:
        words = {row[column - 1].strip(" :=") for row in rows} if column else set()
        if len(words) != 1 or kind_of(word := words.pop()) is not Kind.TEXT:
            return []
        headings[column] = Heading(*split_unit(word))
    return headings


def _rows_above(name: str, head: list[str], layout: Layout) -> list[str]:
    """A notice of a line just above the table that could be one of its samples."""
    for index in range(max(0, layout.start - SIDE_ROWS), layout.start):
        cells = split(head[index], layout.separator)
        if len(cells) == layout.width > 1 and all(kind_of(cells[i]) in VALUES for i in layout.filled):
            measured = any(not cells[i].strip().isdigit() for i in layout.filled)
            if measured and not any(kind_of(cell) is Kind.TEXT for cell in cells):
                return [
                    f"Row {index + 1} of {name} stands above a line of text, and was not taken as a sample."
                ]
    return []


def _positions(layout: Layout, headings: list[Heading]) -> list[int]:
    """The columns that are channels: those with values or a name, but not settings beside the table."""
    named = {i for i, heading in enumerate(headings) if heading.name}
    first = layout.filled[0]
    while first - 1 in named:
        first -= 1
    return sorted(i for i in named.union(layout.filled) if i >= first)


def _settings_below(
    head: list[str], layout: Layout, headings: list[Heading], decimal: str
) -> list[tuple[str, float, str]]:
    """Settings whose names stand in one line of the header, and their values in the next."""
    rows = [split(line, layout.separator) for line in head[max(0, layout.start - SIDE_ROWS) : layout.start]]
    return [
        (name.strip(), value, "")
        for names, values in zip(rows, rows[1:], strict=False)
        if len(names) == len(values) > 1
        for name, cell in zip(names[:SIDE_ROWS], values, strict=False)
        if kind_of(name) is Kind.TEXT
        and Kind.NUMBER not in map(kind_of, names[:SIDE_ROWS])
        and (value := numerals.number(numerals.clean(cell), decimal or ".")) is not None
    ]


def _channels(columns: dict[int, Column], headings: list[Heading], rows: Rows) -> list[Channel]:
    stamped = [column.stamps for column in columns.values() if column.stamps]
    dates = next((stamps for stamps in stamped if not stamps.clocked), None)
    clock = next((stamps for stamps in stamped if not stamps.dated), None)
    if dates and clock:
        clock.take_dates(dates)
    channels = []
    for index, (position, column) in enumerate(columns.items()):
        heading = headings[position] if position < len(headings) else Heading()
        channels.append(column.channel(replace(heading, name=heading.name or f"column{index}"), rows))
    return channels
