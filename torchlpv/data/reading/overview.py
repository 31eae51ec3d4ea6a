"""What is understood of a file before any channel is chosen."""

from dataclasses import dataclass

import numpy as np

from torchlpv.data.reading.channel_lookup import handle
from torchlpv.data.reading.channels import Channel, Contents
from torchlpv.data.reading.clocks import Sign, clock_of, signs_of
from torchlpv.data.reading.names import key
from torchlpv.data.reading.signals import TimeSettings, timings_of
from torchlpv.data.reading.timing import Timing
from torchlpv.data.record import MIN_SAMPLES
from torchlpv.errors import DataError

# How the names of inputs and outputs usually begin.
_INPUTS = ("u", "in", "force", "excit", "command", "drive")
_OUTPUTS = ("y", "out", "response", "pos", "disp")


@dataclass(frozen=True, eq=False)
class Entry:
    """One channel. `handle` is the shortest text that chooses it."""

    channel: Channel
    handle: str
    role: str  # signal, constant, time, index or unusable
    timing: Timing | None = None
    problem: str = ""  # why a signal has no timing


def overview(contents: Contents, settings: TimeSettings, start: int | None, stop: int | None) -> list[Entry]:
    """An entry for each channel. Faults of the time are reported in the entries, and not raised."""
    signs = signs_of(contents)
    others = [channel for channel in contents.channels if channel not in signs]
    used = {clock_of(channel, contents, signs) for channel in others}
    known: dict[object, tuple[Timing | None, str]] = {}
    entries = []
    for channel in contents.channels:
        sign = signs.get(channel, Sign.NONE)
        finite = channel.values[np.isfinite(channel.values)]
        if channel.fault or finite.size < MIN_SAMPLES:
            role = "unusable"
        elif sign >= Sign.NAME or sign is Sign.COUNTER or channel in used:
            role = "index" if sign is Sign.COUNTER else "time"
        else:
            role = "constant" if finite.min() == finite.max() else "signal"
        timing, problem = None, ""
        if role in ("signal", "constant"):
            own = channel.name if any(step.group[-1:] == (channel.name,) for step in contents.steps) else ""
            source = (clock_of(channel, contents, signs), channel.group, own, len(channel))
            if source not in known:
                known[source] = _timing(contents, channel, settings, signs, slice(start, stop))
            timing, problem = known[source]
        entries.append(Entry(channel, handle(contents, channel), role, timing, problem))
    return entries


def likely_choice(entries: list[Entry]) -> tuple[Entry | None, Entry | None]:
    """A guess at the input and the output: by their names, or else the first two signals."""
    signals = [entry for entry in entries if entry.role == "signal"]
    longest = max((len(entry.channel) for entry in signals), default=0)
    signals = [entry for entry in signals if len(entry.channel) == longest]
    output = next((e for e in signals if key(e.channel.name).startswith(_OUTPUTS)), None)
    rest = [entry for entry in signals if entry is not output]
    named = next((e for e in rest if key(e.channel.name).startswith(_INPUTS)), None)
    drive = named or next(iter(rest), None)
    output = output or next((entry for entry in rest if entry is not drive), None)
    return (drive, output) if output else (None, drive)


def _timing(
    contents: Contents, channel: Channel, settings: TimeSettings, signs: dict[Channel, Sign], part: slice
) -> tuple[Timing | None, str]:
    first, last, _ = part.indices(len(channel))
    if last - first < MIN_SAMPLES:
        return None, f"start and stop leave too few samples of {channel.name!r}. Give a longer stretch."
    try:
        with np.errstate(all="ignore"):
            return timings_of(contents, [channel], settings, slice(first, last), signs, [channel])[0], ""
    except DataError as error:
        return None, str(error)
