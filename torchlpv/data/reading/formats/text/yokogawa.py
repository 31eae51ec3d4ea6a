"""The CSV of Yokogawa's oscilloscopes and ScopeCorders: a labelled row for each setting, then the samples."""

import re
from dataclasses import replace
from itertools import chain

import numpy as np

from torchlpv.data.reading.channels import Channel, Contents, Step
from torchlpv.data.reading.formats import decoding, numerals
from torchlpv.data.reading.formats.format import Format, Source, damaged
from torchlpv.data.reading.formats.settings import STEPS, axis_fault
from torchlpv.data.reading.formats.table.assembly import head_of, read_table
from torchlpv.data.reading.formats.table.layout import Kind, is_blank, kind_of, split
from torchlpv.data.reading.names import key, seconds_in

_NAMES = re.compile(r'^"?Trace[ _]?Name *"? *([,;\t])', re.MULTILINE | re.IGNORECASE)


def recognises(source: Source) -> bool:
    text = source.as_text(source.head)
    return bool(_NAMES.search(text) and re.search(r'^"?HResolution', text, re.MULTILINE))


def read(source: Source) -> Contents:
    encoding, notices = decoding.encoding_of(source.path, source.encoding)
    blocks = decoding.blocks_of(source.path, encoding)
    head = head_of(blocks)
    separator = next((match[1] for line in head if (match := _NAMES.match(line))), ",")
    settings, start = {}, len(head)
    for index, line in enumerate(head):
        label, *cells = [cell.strip() for cell in split(line, separator)] or [""]
        if kind_of(label) is Kind.TEXT:
            settings[key(label)] = cells
        elif not is_blank(line) and "hresolution" in settings:
            start = index
            break
    # Empty lines in place of the settings keep the rows' numbers.
    rows = list(chain([""] * start, head[start:]))
    lines = decoding.count_lines(source.path)
    table = read_table(source.name, rows, blocks, separator, source.decimal, lines)
    names = settings.get("tracename", [])
    while names and not names[-1]:
        names.pop()
    if table is None or len(table.channels) - len(names) not in (0, 1):
        raise damaged("Yokogawa CSV", source, "its columns of samples do not match its trace names")
    times, traces = table.channels[: -len(names) or None], table.channels[len(table.channels) - len(names) :]
    traces = tuple(_trace(channel, index, settings, bool(times)) for index, channel in enumerate(traces))
    unit = next(iter(settings.get("hunit", [])), "")
    channels = (*(replace(channel, name="time") for channel in times), *traces)
    steps = tuple(dict.fromkeys(trace.time for trace in traces if isinstance(trace.time, Step)))
    unit = unit if seconds_in(unit) else "s"
    return Contents(source.name, "Yokogawa CSV", channels, steps, unit, notices + table.notices, True)


def _trace(channel: Channel, index: int, settings: dict[str, list[str]], timed: bool) -> Channel:
    """A column with its name and unit, and with its step unless the rows have times that serve it."""

    def text(label: str) -> str:
        return [*settings.get(label, [])[index:], ""][0]

    def number(cell: str) -> float:
        return numerals.number(cell, "," if "," in cell else ".") or 0.0

    fault = channel.fault or axis_fault(text("hunit"))
    channel = replace(channel, name=text("tracename") or channel.name, unit=text("vunit"), fault=fault)
    scale, step = seconds_in(text("hunit")) or 1.0, number(text("hresolution"))
    size = number(text("blocksize"))
    if 0 < size < len(channel) and np.isnan(channel.values[int(size) :]).all():
        channel = replace(channel, values=channel.values[: int(size)])
    elif timed:
        return channel
    elif size < len(channel):
        # A slower trace that fills every row has been stretched to the fastest one's step.
        step = min((value for value in map(number, settings["hresolution"]) if value > 0), default=0.0)
    if not STEPS[0] < step < STEPS[1]:
        return channel
    start = float(np.nan_to_num(number(text("hoffset")), posinf=0, neginf=0)) * scale
    return replace(channel, time=Step(step * scale, f"HResolution = {step:g}", (channel.name,), start=start))


FORMAT = Format("Yokogawa CSV", recognises, read)
