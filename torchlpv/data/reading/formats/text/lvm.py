"""LabVIEW's measurement files (LVM): segments of rows, under headers that give each channel's time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Channel, Contents, Rows
from torchlpv.data.reading.formats import decoding, numerals
from torchlpv.data.reading.formats.format import Format, Source
from torchlpv.data.reading.formats.settings import axis_fault
from torchlpv.data.reading.formats.table.columns import Column, settle_marks
from torchlpv.data.reading.formats.table.header import Heading
from torchlpv.data.reading.formats.text import delimited
from torchlpv.data.reading.formats.text.lvm_segments import Segment, joined_times, with_exact_step
from torchlpv.data.reading.names import is_unit, seconds_in, split_unit

_END = "***End_of_Header***"
_TAGS = ("Samples", "Date", "Time", "X0", "Delta_X", "X_Dimension", "X_Unit_Label", "Y_Unit_Label")
_ROW = re.compile(r'"?[-+.,]?\d|(NaN|-?Inf)\b')
# A waveform that was given no time of day counts from LabVIEW's epoch.
_EPOCH_YEAR = 1904
# The decimals with which LabVIEW prints a step.
_DECIMALS = 6

Tags = dict[str, list[str]]


@dataclass
class _Table:
    """The segments that have the same columns: for each its first sample and its header's tags."""

    titles: list[str]
    columns: list[Column]
    segments: list[tuple[int, Tags]] = field(default_factory=list)
    runs: list[tuple[int, int]] = field(default_factory=list)  # a sample, and its row in the file
    waiting: list[list[str]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.columns[0]) + len(self.waiting)

    def flush(self) -> None:
        if self.waiting:
            for position, column in enumerate(self.columns):
                column.add([row[position] if position < len(row) else "" for row in self.waiting])
        self.waiting = []


def recognises(source: Source) -> bool:
    return source.as_text(source.head).lstrip('"').startswith("LabVIEW Measurement")


def read(source: Source) -> Contents:
    encoding, found = decoding.encoding_of(source.path, source.encoding)
    tables = _tables(source, decoding.blocks_of(source.path, encoding, join_quoted=False))
    if not tables:
        return delimited.read(source)
    signals = [(table, i) for table in tables for i, title in enumerate(table.titles) if _is_signal(i, title)]
    # X0 and the time of day say the same twice where both differ. Often only the time of day does.
    firsts = [_segment(table.segments[0][1], i, 0, 0) for table, i in signals]
    stamps = [first.stamp for first in firsts if first.stamp is not None]
    zero = min(stamps) if stamps and len({first.x0 for first in firsts}) == 1 else None
    notices = list(found)
    channels = [channel for table in tables for channel in _channels(table, zero, source, notices)]
    return Contents(source.name, "LVM", tuple(channels), (), "s", tuple(dict.fromkeys(notices)), True)


def _tables(source: Source, blocks: Iterator[list[str]]) -> list[_Table]:
    tables: dict[tuple[str, ...], _Table] = {}
    table, separator, decimal = None, "", source.decimal
    tags: Tags = {}
    number, last_row, special, headed = 0, -1, False, False
    for block in blocks:
        for number, line in enumerate(block, number + 1):  # noqa: B020
            if not separator:
                match = re.search(r'(?:Measurement|_Version|Separator)"?([\t,;])', line)
                separator = match[1] if match else ""
                continue
            cells = (line.replace('"', "") if '"' in line else line).split(separator)
            tag = cells[0].strip()
            if tag in ("***Start_Special***", "***End_Special***"):
                special = "Start" in tag
            elif special or not line.strip(separator + " "):
                continue
            elif not tag or _ROW.match(tag):
                if table is not None:
                    if number != last_row + 1:
                        table.runs.append((len(table), number))
                    table.waiting.append(cells)
                    last_row = number
            elif tag == "X_Value" or headed:
                titles = [_unescaped(cell.strip()) for cell in cells]
                while not titles[-1]:
                    titles.pop()
                limits.check_table(
                    0, len(titles) + sum(map(len, tables)) * (tuple(titles) not in tables), source.name
                )
                if tuple(titles) not in tables:
                    tables[tuple(titles)] = _Table(titles, [Column(decimal=decimal) for _ in titles])
                table = tables[tuple(titles)]
                table.segments.append((len(table), tags))
                tags, headed = {}, False
            elif tag == _END:
                headed = "Samples" in tags
                tags = tags if headed else {}
            elif tag in _TAGS:
                tags[tag] = cells
            elif tag == "Decimal_Separator" and cells[1:2] in (["."], [","]):
                decimal = decimal or cells[1]
        limits.check_values(sum(len(t) * len(t.columns) for t in tables.values()), source.name)
        for each in tables.values():
            limits.check_table(len(each), 1, source.name)
            each.flush()
    return [table for table in tables.values() if len(table)]


def _channels(table: _Table, zero: int | None, source: Source, notices: list[str]) -> list[Channel]:
    """The table's columns, each signal with its own clock. `zero` is the stamp at which time is X0."""
    settle_marks(table.columns, "", None)
    rows = Rows(tuple(sample for sample, _ in table.runs), tuple(row for _, row in table.runs), whole=True)
    tags = table.segments[0][1]
    channels = [
        column.channel(_heading(title, _tag(tags, "Y_Unit_Label", i) if i else "", i), rows)
        for i, (title, column) in enumerate(zip(table.titles, table.columns, strict=True))
    ]
    signals = [i for i, title in enumerate(table.titles) if _is_signal(i, title) and not channels[i].fault]
    stops = [first for first, _ in table.segments[1:]] + [len(table)]
    headers = [
        (first, stop, tags) for (first, tags), stop in zip(table.segments, stops, strict=True) if stop > first
    ]
    segments = {i: [_segment(tags, i, first, stop) for first, stop, tags in headers] for i in signals}
    tolerances = {}
    for i in signals:
        scale = seconds_in(_tag(tags, "X_Unit_Label", i)) or 1.0
        segments[i], tolerances[i] = with_exact_step(segments[i], scale)
    clocks: list[Channel] = []
    for i in signals:
        own_column = table.titles[i - 1] == "X_Value" and table.titles.count("X_Value") > 1
        x, unit = channels[i - 1 if own_column else 0], _tag(tags, "X_Unit_Label", i)
        # A single column of times is that of the first among the longest channels.
        lead = i if own_column else max(signals, key=lambda j: segments[j][0].samples)
        if fault := axis_fault(unit, _tag(tags, "X_Dimension", i)):
            channels[i] = replace(channels[i], fault=fault)
            continue
        scale = seconds_in(unit) or 1.0
        held, times, joined = joined_times(
            segments[i], segments[lead], None if x.fault else x.values, zero, scale
        )
        if joined:
            notices.append(
                f"The segments of {source.name} do not say when each began, and were joined end to end."
            )
        if times is None:
            continue
        whole = len(times) == len(x)
        clock = replace(x, values=times, unit=unit, fault="", rows=rows if whole else None, unreadable=None)
        clock = replace(clock, tolerance=tolerances[i] if x.fault else 0.0)
        same = (c for c in clocks if c.unit == unit and np.array_equal(c.values, times, equal_nan=True))
        clock = next(same, clock)
        clocks += [clock] * (clock not in clocks)
        cut = (
            channels[i]
            if whole
            else replace(channels[i], values=channels[i].values[held], rows=None, unreadable=None)
        )
        channels[i] = replace(cut, time=clock)
        if unit:
            channels[channels.index(x)] = replace(x, unit=unit)
    return channels


def _is_signal(position: int, title: str) -> bool:
    return position > 0 and title not in ("X_Value", "Comment")


def _heading(title: str, stated: str, position: int) -> Heading:
    """LabVIEW's express VIs append words such as `(Filtered)` to a name, and state the unit apart."""
    name, unit = split_unit(title)
    if unit and not is_unit(unit) and unit != stated:
        return Heading(title, stated, (name,))
    return Heading(name or f"column{position}", unit or stated, (title,))


def _tag(tags: Tags, name: str, position: int) -> str:
    return _unescaped([*tags.get(name, [])[position : position + 1], ""][0].strip())


def _unescaped(text: str) -> str:
    """Separators and line ends within text are written as a backslash and two hexadecimal digits."""
    return re.sub(r"\\(09|0A|0D|2C)", lambda match: "," if match[1] == "2C" else " ", text)


def _segment(tags: Tags, position: int, first: int, stop: int) -> Segment:
    def number(name: str) -> float:
        text = _tag(tags, name, position).replace(",", ".")
        value = numerals.number(text) or 0.0
        return value if abs(value) < 1e30 else 0.0

    step = _tag(tags, "Delta_X", position)
    decimals = re.fullmatch(r"\d*[.,](\d{1,30})(?:[eE]([-+]?\d{1,2}))?", step)
    rounding = 0.5 * 10.0 ** (int(decimals[2] or 0) - len(decimals[1])) if decimals else 0.0
    if decimals and not decimals[2]:
        # With fewer decimals than LabVIEW prints, only zeros were left off.
        rounding = min(rounding, 0.5 * 10.0**-_DECIMALS)
    stamp = _stamp(_tag(tags, "Date", position), _tag(tags, "Time", position))
    return Segment(first, stop, int(number("Samples")), number("X0"), number("Delta_X"), rounding, stamp)


def _stamp(day: str, time: str) -> int | None:
    """A date and a time of day in nanoseconds, as a whole number so that no digit is lost."""
    match = re.fullmatch(r"(\d{4})/(\d\d?)/(\d\d?) (\d\d?):(\d\d):(\d\d)(?:[.,](\d+))?", f"{day} {time}")
    if not match or int(match[1]) <= _EPOCH_YEAR:
        return None
    year, month, number, hours, minutes, seconds = map(int, match.groups()[:6])
    try:
        days = date(year, month, number).toordinal()
    except ValueError:
        return None
    return (((days * 24 + hours) * 60 + minutes) * 60 + seconds) * 10**9 + int(
        (match[7] or "").ljust(9, "0")[:9]
    )


FORMAT = Format("LVM", recognises, read)
