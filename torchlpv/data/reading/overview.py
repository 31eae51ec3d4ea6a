"""The role and the sample rate of every channel of a file, as `task=inspect` lists them."""

import re
from dataclasses import dataclass

import numpy as np

from torchlpv.data.reading.channel_lookup import handle
from torchlpv.data.reading.channels import Channel, Contents
from torchlpv.data.reading.names import key
from torchlpv.data.reading.time.clocks import Sign, clocks_of, signs_of
from torchlpv.data.reading.time.time_base import TimeBase, TimeSettings, time_base_of, timing_of
from torchlpv.data.reading.time.timing import Timing
from torchlpv.data.record import MIN_SAMPLES
from torchlpv.errors import DataError

# How the names of inputs and outputs usually begin.
_INPUTS = ("u", "in", "force", "excit", "command", "drive")
_OUTPUTS = ("y", "out", "response", "pos", "disp")
_RUNS = re.compile(r"(run|trial|experiment|test)(id|no|nr|number|name)?")


@dataclass(frozen=True, eq=False)
class Entry:
    """One channel. `handle` is the shortest text that chooses it."""

    channel: Channel
    handle: str
    role: str  # signal, constant, time, index, frequency or unusable
    timing: Timing | None = None
    problem: str = ""  # why a signal has no timing


@np.errstate(all="ignore")
def overview(contents: Contents, settings: TimeSettings, start: int | None, stop: int | None) -> list[Entry]:
    """An entry for each channel. Faults of the time are reported in the entries, and not raised."""
    signs = signs_of(contents)
    others = [channel for channel in contents.channels if channel not in signs]
    used = {clock for channel in others for clock in clocks_of(channel, contents, signs)}
    known: dict[tuple[TimeBase, int], Timing | DataError] = {}
    entries = []
    for channel in contents.channels:
        sign = signs.get(channel, Sign.NONE)
        finite = channel.values[np.isfinite(channel.values)]
        if channel.fault or finite.size < MIN_SAMPLES:
            role = "unusable"
        elif sign >= Sign.NAME or sign is Sign.COUNTER or channel in used:
            role = {Sign.COUNTER: "index", Sign.FREQUENCY: "frequency"}.get(sign, "time")
        else:
            role = "constant" if finite.min() == finite.max() else "signal"
        timing, problem = None, ""
        if role in ("signal", "constant"):
            try:
                timing = _timing(contents, channel, settings, signs, slice(start, stop), known)
            except DataError as error:
                problem = str(error)
        entries.append(Entry(channel, handle(contents, channel), role, timing, problem))
    return entries


def likely_choice(entries: list[Entry]) -> tuple[Entry | None, Entry | None]:
    """A guess at the input and the output: by their names, or else the first two signals."""
    signals = [entry for entry in entries if entry.role == "signal" and not _labels_runs(entry)]
    longest = max((len(entry.channel) for entry in signals), default=0)
    signals = [entry for entry in signals if len(entry.channel) == longest]
    output = next((e for e in signals if key(e.channel.name).startswith(_OUTPUTS)), None)
    rest = [entry for entry in signals if entry is not output]
    named = next((e for e in rest if key(e.channel.name).startswith(_INPUTS)), None)
    drive = named or next(iter(rest), None)
    output = output or next((entry for entry in rest if entry is not drive), None)
    return (drive, output) if output else (None, drive)


def likely_run(entries: list[Entry]) -> Entry | None:
    """A guess, by its name, at the channel that numbers or names the runs."""
    return next(filter(_labels_runs, entries), None)


def _labels_runs(entry: Entry) -> bool:
    channel = entry.channel
    labels = len(np.unique(channel.values[np.isfinite(channel.values)])) + len(channel.texts or ())
    return bool(_RUNS.fullmatch(key(channel.name))) and 1 < labels <= len(channel) / MIN_SAMPLES


def _timing(
    contents: Contents,
    channel: Channel,
    settings: TimeSettings,
    signs: dict[Channel, Sign],
    part: slice,
    known: dict[tuple[TimeBase, int], Timing | DataError],
) -> Timing:
    """A channel's timing. `known` keeps the outcome for the other channels on its time base."""
    first, last, _ = part.indices(len(channel))
    if last - first < MIN_SAMPLES:
        raise DataError(f"start and stop leave too few samples of {channel.name!r}. Give a longer stretch.")
    base = time_base_of(channel, contents, settings, signs)
    if (base, len(channel)) not in known:
        try:
            known[base, len(channel)] = timing_of(channel, base, contents, settings, slice(first, last))
        except DataError as error:
            known[base, len(channel)] = error
    outcome = known[base, len(channel)]
    if isinstance(outcome, DataError):
        raise DataError(str(outcome))
    return outcome
