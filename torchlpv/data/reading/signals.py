"""Chosen channels as evenly sampled signals."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np

from torchlpv.data.arrays import as_rate
from torchlpv.data.reading.channel_lookup import Choice, choose
from torchlpv.data.reading.channels import Channel, Contents
from torchlpv.data.reading.clocks import Sign, clock_of, signs_of, steps_of, unit_of
from torchlpv.data.reading.names import is_time_name, seconds_in
from torchlpv.data.reading.timing import (
    BARE_UNITS,
    Timing,
    fits_a_rate,
    from_clock,
    from_settings,
    require_unbroken,
    require_whole,
)
from torchlpv.data.record import MIN_SAMPLES, Label
from torchlpv.data.resampling import RESAMPLED, even_times, resample, roughness
from torchlpv.errors import DataError, SettingError

# Channels on separate clocks are simultaneous if these stay within this share of a step of each other.
SKEW = 0.01


@dataclass(frozen=True, eq=False)
class Signals:
    """Evenly sampled `values`, each (N,). `fs` is in Hz, and `start_time` in seconds."""

    values: list[np.ndarray] = field(repr=False)
    labels: list[Label]
    fs: float
    start_time: float
    notices: tuple[str, ...]


@dataclass(frozen=True)
class TimeSettings:
    """What the user says about time, as `read_record` takes it."""

    fs: float | None = None
    time: Choice | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "fs", None if self.fs is None else as_rate(self.fs))
        if self.unit is not None and seconds_in(str(self.unit)) is None:
            raise SettingError(f"time_unit is {self.unit!r}. Give one of {', '.join(BARE_UNITS)}.")
        if self.time is False and self.fs is None:
            raise SettingError("time=False ignores the file's time. Give fs too, the sample rate in Hz.")


def sample(
    contents: Contents, wanted: Sequence[Choice], settings: TimeSettings, start: int | None, stop: int | None
) -> Signals:
    """The rows `start` to `stop` of the wanted channels, checked and on one even grid."""
    channels = [choose(contents, name) for name in wanted]
    _require_distinct(contents.name, channels)
    notices = list(contents.notices)
    part = _stretch(contents.name, channels, start, stop, notices)
    for channel in channels:
        require_whole(channel, part, f"The channel {channel.name!r} of {contents.name}")
    timings = timings_of(contents, channels, settings, part, signs_of(contents), channels)
    for channel, timing in zip(channels[1:], timings[1:], strict=True):
        _require_simultaneous(contents.name, channels[0], timings[0], channel, timing, part)
    timing = timings[0]
    notices += timing.notices
    values = [channel.values[part] for channel in channels]
    if timing.uneven is not None:
        values = _onto_grid(contents.name, values, timing.uneven, timing, notices)
    return Signals(values, [c.label for c in channels], timing.fs, timing.start, tuple(notices))


def timings_of(
    contents: Contents,
    channels: Sequence[Channel],
    settings: TimeSettings,
    part: slice,
    signs: dict[Channel, Sign],
    signals: Sequence[Channel] = (),
) -> list[Timing]:
    """Each channel's timing. Those among `signals` are not taken for time."""
    if settings.time is False:
        return [from_settings(contents.name, (), settings.fs, "", part.start)] * len(channels)
    if settings.time is not None:
        signs = {choose(contents, settings.time): Sign.NAME}
    signs = {
        clock: sign for clock, sign in signs.items() if clock not in signals or settings.time is not None
    }
    known: dict[object, Timing] = {}
    timings = []
    for channel in channels:
        clock = clock_of(channel, contents, signs) if settings.time is None else next(iter(signs))
        if clock is not None and len(clock) != len(channel):
            raise _unequal(contents.name, clock, channel)
        source = (clock, *steps_of(channel, contents.steps))
        if source not in known:
            known[source] = _timing(contents, channel, clock, signs, settings, part)
        timings.append(known[source])
    return timings


def _timing(
    contents: Contents,
    channel: Channel,
    clock: Channel | None,
    signs: dict[Channel, Sign],
    settings: TimeSettings,
    part: slice,
) -> Timing:
    name, fs, steps = contents.name, settings.fs, steps_of(channel, contents.steps)
    unit = settings.unit or contents.time_unit
    if clock is None:
        if fs is None and not steps:
            _require_readable_time(contents)
        timing = from_settings(name, steps, fs, unit, part.start)
        if channel.rows and len(channel.rows.samples) > 1:
            skipped = (
                f"{name} has rows without data, the first above {channel.place(channel.rows.samples[1])}. "
                "They were skipped, and with no time column nothing shows whether samples are lost there."
            )
            return replace(timing, notices=(*timing.notices, skipped))
        return timing
    sign = signs[clock]
    if sign is Sign.COUNTER:
        require_unbroken(name, clock, part)
        return from_settings(name, steps, fs, unit, part.start)
    rates = [fs] if fs is not None else [1 / step.seconds for step in steps]
    if sign < Sign.NAME and rates and not fits_a_rate(clock, rates):
        timing = from_settings(name, steps, fs, unit, part.start)
        ignored = (
            f"The channel {clock.name!r} of {name} rises like a time, but conflicts with {timing.fs:.9g} Hz "
            f"({timing.source}), and was ignored. If it is the time, name it with time."
        )
        return replace(timing, notices=(*timing.notices, ignored))
    if settings.unit and clock.origin is None:
        stated = seconds_in(unit_of(clock))
        if stated not in (None, seconds_in(settings.unit)):
            raise DataError(
                f"time_unit is {settings.unit}, but {name} gives the time "
                f"{clock.name!r} in {unit_of(clock)}. "
                "Leave time_unit out, or give fs and time=False."
            )
        clock = replace(clock, unit=settings.unit)
    return from_clock(name, clock, sign, part, steps, fs, unit)


def _require_readable_time(contents: Contents) -> None:
    """Say what is wrong with a channel that should have been the clock."""
    for channel in contents.channels:
        if channel.fault and (is_time_name(channel.name) or channel.origin is not None):
            cause = channel.fault.removesuffix(" Choose a channel of numbers.")
            remedy = "" if "Give" in cause else " Give fs, the sample rate in Hz."
            raise DataError(f"The time {channel.name!r} of {contents.name} {cause}{remedy}")


def _require_distinct(name: str, channels: Sequence[Channel]) -> None:
    for index, channel in enumerate(channels):
        if channel in channels[:index]:
            raise SettingError(
                f"The channel {channel.name!r} of {name} is chosen twice. "
                "Give different channels for the output and each input."
            )
        if len(channel) != len(channels[0]):
            raise _unequal(name, channels[0], channel)


def _unequal(name: str, one: Channel, other: Channel) -> DataError:
    return DataError(
        f"The lengths differ in {name}: {one.path!r} has {len(one):,} samples and {other.path!r} has "
        f"{len(other):,}. Choose channels that were recorded together, at one rate."
    )


def _stretch(
    name: str, channels: Sequence[Channel], start: int | None, stop: int | None, notices: list[str]
) -> slice:
    """The chosen rows, less those at either end of a table that hold none of the channels."""
    for word, value in (("start", start), ("stop", stop)):
        if value is not None and (isinstance(value, bool) or not isinstance(value, Integral)):
            raise SettingError(f"{word} is {value!r}. Give the index of a sample, as a whole number.")
    total = len(channels[0])
    first, last, _ = slice(start, stop).indices(total)
    if last - first >= MIN_SAMPLES and all(c.rows and not c.unreadable for c in channels):
        filled = ~np.all([np.isnan(channel.values[first:last]) for channel in channels], axis=0)
        lead, trail = int(np.argmax(filled)), int(np.argmax(filled[::-1]))
        if lead or trail:
            notices.append(
                f"The chosen channels of {name} are empty in the first {lead:,} and the last {trail:,} rows, "
                "which were left out."
            )
            first, last = first + lead, last - trail
    if last - first < MIN_SAMPLES:
        cut = f" of {total:,}, from start={start} to stop={stop}" if last - first != total else ""
        raise DataError(f"{name} has too few samples: {max(last - first, 0)}{cut}. Give a longer stretch.")
    return slice(first, last)


def _require_simultaneous(name: str, one: Channel, a: Timing, other: Channel, b: Timing, part: slice) -> None:
    if a is b:
        return
    index = np.arange(part.stop - part.start)
    first, second = (index / timing.fs if timing.uneven is None else timing.uneven for timing in (a, b))
    if np.abs(first - second + (a.start - b.start)).max() * a.fs > SKEW:
        raise DataError(
            f"The channels of {name} are not sampled together: {one.path!r} at {a.fs:.9g} Hz from "
            f"{a.start:.12g} s, and {other.path!r} at {b.fs:.9g} Hz from {b.start:.12g} s. "
            "Choose channels on one clock, or name the clock for all with time."
        )


def _onto_grid(
    name: str, values: list[np.ndarray], time: np.ndarray, timing: Timing, notices: list[str]
) -> list[np.ndarray]:
    grid = even_times(time[-1], timing.fs, name)
    if len(grid) < MIN_SAMPLES:
        raise DataError(f"{name} lasts {time[-1]:.6g} s, too few samples at {timing.fs:g} Hz. Raise fs.")
    even = [resample(time, signal, grid) for signal in values]
    steps = np.diff(time)
    found = f"The steps in {name} vary from {steps.min():.4g} to {steps.max():.4g} s"
    # A logger may stamp evenly taken samples unevenly. Moving those samples would roughen the signals.
    ratios = [roughness(new) / old for new, raw in zip(even, values, strict=True) if (old := roughness(raw))]
    if timing.jittered and np.prod(ratios) > 1:
        notices.append(
            f"{found}, but the signals are smoother as they stand: taken as even at {timing.fs:.9g} Hz."
        )
        return values
    unfiltered = " No filter was applied." if len(grid) < len(time) / 2 else ""
    notices.append(
        f"{found}, so its {len(time):,} samples were {RESAMPLED} "
        f"{len(grid):,} at {timing.fs:.9g} Hz.{unfiltered}"
    )
    return even
