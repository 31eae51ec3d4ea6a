"""What an Arduino prints: `label: value` pairs, and lines that a serial monitor has stamped with the time."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Channel, Contents, Rows
from torchlpv.data.reading.formats import decoding, numerals
from torchlpv.data.reading.formats.format import Format, Source
from torchlpv.data.reading.formats.table.assembly import head_of
from torchlpv.data.reading.formats.table.columns import Column, settle_marks
from torchlpv.data.reading.formats.table.header import Heading
from torchlpv.data.reading.formats.table.layout import SAMPLE_LINES
from torchlpv.data.reading.formats.text import delimited
from torchlpv.data.reading.names import (
    BARE_UNITS,
    is_time_name,
    is_unit,
    seconds_in,
    split_unit,
    time_unit_in,
)
from torchlpv.data.record import MIN_SAMPLES
from torchlpv.data.resampling import fit_grid

# A computer stamps a line up to this many seconds after the board sent it.
LATENCY = 0.1
# A longer line is no sample of a board's.
MAX_LINE = 2000

# The Arduino IDE's `10:00:01.126 ->`, PlatformIO's `10:00:01.126 >`, and a terminal's stamp in brackets.
_STAMP = re.compile(r"\s{0,9}\[?((?:\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d[.:]\d{1,6})(?:\s?-?>|\])\s?")
# ESP-IDF begins a line with its level, the milliseconds since the start, and a tag.
_ESP = re.compile(r"[EWIDV] \((\d{1,12})\) [^:]{1,40}: ")
_TAG = re.compile(r"\s{0,9}(?:\[\w{1,20}\]|\w{1,20}:) {1,9}(?=[^\W\d]\w{0,40} ?[:=])")
_JSON = str.maketrans("", "", '{}"')
_PAIR = re.compile(
    r"[\s,;|>]{0,20}([^\W\d][\w \xa0()\[\]/°%.-]{0,40}?)\s{0,9}[:=]\s{0,20}"
    r"(0[xX][0-9A-Fa-f]{1,16}\b|[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|-?[^\W\d]\w{0,20}\b)(?![\d:=.])"
    # A unit follows at once or after a space, and is not the start of the next label.
    r"(?: ?([^\s\d,;|:=][^\s,;|:=]{0,9})(?=[\s,;|]|$)(?! {0,9}[:=]))?"
)


def recognises(source: Source) -> bool:
    """By the last lines, since settings above a table look like pairs too."""
    lines = [line for line in source.as_text(source.tail).splitlines() if re.search(r"\d", line)]
    lines = lines[-SAMPLE_LINES:]
    if 2 * sum(bool(_STAMP.match(line)) for line in lines) > len(lines):
        return True
    return _is_labelled(lines)


def read(source: Source) -> Contents:
    encoding, notices = decoding.encoding_of(source.path, source.encoding)
    arrivals = Column(stamped=True)
    blocks = _unstamped(decoding.blocks_of(source.path, encoding), arrivals)
    head = head_of(blocks)
    if _is_labelled([line for line in head if re.search(r"\d", line)][-SAMPLE_LINES:]):
        contents = _labelled(source, chain([head], blocks))
    else:
        contents = delimited.read_blocks(source, chain([head], blocks))
    contents = replace(contents, format="serial log", notices=notices + contents.notices)
    return _with_arrivals(contents, arrivals.channel(Heading("received"), None))


def _bare(line: str) -> str:
    """A line without the tag before its pairs, or the quotes and braces of a JSON object."""
    if match := _ESP.match(line):
        return f"millis: {match[1]}, {line[match.end() :]}"
    if match := _TAG.match(line):
        return line[match.end() :]
    return line.translate(_JSON) if line.startswith("{") else line


def _pairs(line: str) -> list[tuple[str, str, str]]:
    """The label, value and unit of each pair, if the line is nothing but pairs."""
    line = _bare(line)
    found, at, end = [], 0, len(line.rstrip(" \t\xa0,;|"))
    while at < end <= MAX_LINE and (match := _PAIR.match(line, at)):
        unit = match[3] or ""
        # A word that is no unit begins the next label, as in `x: 1 Set point: 2`.
        if unit and not is_unit(unit) and line[match.end() : match.end() + 1] == " ":
            following = _PAIR.match(line, match.end(2))
            unit = "" if following and len(unit) > 1 and line[match.end(2)].isspace() else unit
        found.append((match[1].strip(), match[2], unit))
        at = match.end() if unit else match.end(2)
    return found if at >= end else []


def _is_labelled(lines: list[str]) -> bool:
    """Whether most lines are pairs whose labels come again and again."""
    labels = [tuple(label for label, _, _ in _pairs(line)) for line in lines]
    counts = Counter(filter(None, labels))
    return sum(count for count in counts.values() if count >= MIN_SAMPLES) > 0.6 * len(lines)


def _unstamped(blocks: Iterator[list[str]], arrivals: Column) -> Iterator[list[str]]:
    """The lines without their stamps, which go to `arrivals`, one for each line."""
    for block in blocks:
        matches = [_STAMP.match(line) for line in block]
        arrivals.add([match[1] if match else "" for match in matches])
        yield [line[match.end() :] if match else line for line, match in zip(block, matches, strict=True)]


def _labelled(source: Source, blocks: Iterator[list[str]]) -> Contents:
    """A channel for each label. A sample may take several lines, and ends where the labels start again."""
    first = next(blocks)
    parsed = [pairs for line in first if (pairs := _pairs(line))]
    counts = Counter(label for pairs in parsed for label, _, _ in pairs)
    # The first line may be cut off and others garbled, so the fullest of the usual lines give the order.
    shapes = Counter(tuple(label for label, _, _ in pairs) for pairs in parsed)
    usual = sorted((s for s, count in shapes.items() if count >= MIN_SAMPLES), key=len, reverse=True)
    labels = dict.fromkeys([*chain(*usual), *(label for label, n in counts.items() if n >= MIN_SAMPLES)])
    order = {label: index for index, label in enumerate(labels)}
    limits.check_table(0, len(order), source.name)
    columns = [Column(decimal=".") for _ in order]
    units = {label: unit for pairs in parsed for label, _, unit in pairs if unit}
    starts: list[int] = []
    rows: list[list[str]] = []
    number, last, spread, stray = 0, len(order), False, 0
    for block in chain([first], blocks):
        for number, line in enumerate(block, number + 1):  # noqa: B020
            pairs = [pair for pair in _pairs(line) if pair[0] in order]
            if not pairs:
                stray = stray or (number if starts and re.search(r"\d", line) else 0)
                continue
            if order[pairs[0][0]] <= last:
                limits.check_table(len(starts), len(order), source.name)
                starts.append(number)
                rows.append([""] * len(order))
            else:
                spread = True
            for label, value, unit in pairs:
                rows[-1][order[label]] = _cell(value, unit) if unit else value
            last = max(order[label] for label, _, _ in pairs)
        _flush(rows, columns, 1)
    _flush(rows, columns, 0)
    settle_marks(columns, ".", None)
    breaks = [i for i, start in enumerate(starts) if not i or start != starts[i - 1] + 1]
    where = Rows(tuple(breaks), tuple(starts[i] for i in breaks), whole=not stray)
    channels = []
    for label, column in zip(order, columns, strict=True):
        name, unit = split_unit(label)
        channel = column.channel(Heading(name, unit, (label,)), where)
        channels.append(replace(channel, unit=channel.unit or units.get(label, "")))
    notices = [f"Row {stray} of {source.name} is not a sample, and was skipped."] if stray else []
    if spread:
        notices.append(
            f"Each sample of {source.name} takes several lines, and was taken to begin at "
            f"{next(iter(order))!r}."
        )
    return Contents(source.name, "", tuple(channels), notices=tuple(notices), tabular=True)


def _cell(value: str, unit: str) -> str:
    """A value with its unit, if that is one that a column can convert, as it does mV to V.

    What seems a unit may also be the rest of a hexadecimal number, such as `0x1F` or `3B7`.
    """
    cell = value + unit
    hexadecimal = numerals.may_be_hexadecimal(cell) and unit not in ("C", "F")
    return cell if hexadecimal or numerals.split_quantity(cell)[1] else value


def _flush(rows: list[list[str]], columns: list[Column], kept: int) -> None:
    """Move all but the last `kept` rows into the columns."""
    done = rows[: len(rows) - kept]
    if done:
        for column, cells in zip(columns, zip(*done, strict=True), strict=True):
            column.add(cells)
        del rows[: len(done)]


def _with_arrivals(contents: Contents, arrivals: Channel) -> Contents:
    """The log with the monitor's stamps as its first channel. A clock of the board's own is truer."""
    rows = contents.channels[0].rows if contents.channels else None
    if arrivals.fault or rows is None:
        return contents
    sample = np.arange(len(contents.channels[0]))
    run = np.searchsorted(rows.samples, sample, side="right") - 1
    times = arrivals.values[np.take(rows.rows, run) + sample - np.take(rows.samples, run) - 1]
    channels, notices = list(contents.channels), contents.notices
    if len(times) >= MIN_SAMPLES and np.isfinite(times).all():
        step, offsets = fit_grid(times)
        own = [c for c in channels if is_time_name(c.name) or time_unit_in(c.name)]
        for clock in own:
            if not clock.unit and not time_unit_in(clock.name):
                span = np.nanmax(clock.values, initial=0) - np.nanmin(clock.values, initial=np.inf)
                fits = (u for u in BARE_UNITS if 0.8 < span * (seconds_in(u) or 1) / np.ptp(times) < 1.25)
                channels[channels.index(clock)] = replace(clock, unit=next(fits, ""))
        if not own and np.abs(offsets).max() < LATENCY and np.median(np.abs(np.diff(offsets))) > step / 10:
            times = times - offsets
            notices += (f"The stamps in {contents.name} are times of arrival. The rows were taken as even.",)
    return replace(
        contents, channels=(replace(arrivals, values=times, rows=rows), *channels), notices=notices
    )


FORMAT = Format("serial log", recognises, read)
