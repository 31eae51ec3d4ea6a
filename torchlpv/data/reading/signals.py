"""From a file's channels to the chosen signals, evenly sampled and with NaN for missing samples."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np

from torchlpv.data.reading.channel_lookup import Choice, choose
from torchlpv.data.reading.channels import Channel, Contents
from torchlpv.data.reading.grid import Series, are_simultaneous, on_common_grid, on_own_grid
from torchlpv.data.reading.missing import samples_of
from torchlpv.data.reading.time.clocks import Sign, signs_of
from torchlpv.data.reading.time.time_base import (
    TimeBase,
    TimeSettings,
    time_base_of,
    timing_of,
    unequal_lengths,
)
from torchlpv.data.reading.time.timing import OVERRULE, Timing
from torchlpv.data.reading.time.units import agree
from torchlpv.data.record import MIN_SAMPLES, Label
from torchlpv.errors import DataError, SettingError


@dataclass(frozen=True, eq=False)
class Signals:
    """Evenly sampled `values`, each (N,) with NaN where missing. `fs` is in Hz, `start_time` in seconds."""

    values: list[np.ndarray] = field(repr=False)
    labels: list[Label]
    fs: float
    start_time: float
    notices: tuple[str, ...]


def sample(
    contents: Contents,
    wanted: Sequence[Choice],
    settings: TimeSettings,
    start: int | None,
    stop: int | None,
    outputs: int = 0,
) -> Signals:
    """The wanted channels on one even grid. The first `outputs` of them are a system's outputs.

    `start` and `stop` count the samples of the first channel, as the file has them.
    """
    name, notices = contents.name, list(contents.notices)
    channels = [choose(contents, choice) for choice in wanted]
    _require_distinct(name, channels)
    signs = {clock: sign for clock, sign in signs_of(contents).items() if clock not in channels}
    bases = [time_base_of(channel, contents, settings, signs) for channel in channels]
    together = len(set(bases)) == 1
    placeable = not together and all(base.is_explicit for base in bases)
    if not placeable and (odd := [c for c in channels if len(c) != len(channels[0])]):
        raise unequal_lengths(name, channels[0], odd[0])
    part = _stretch(name, channels if not placeable else channels[:1], start, stop, notices)
    if together and (apart := _in_turns(channels, bases[0], part)):
        channels, part, placeable = apart, slice(0, len(apart[0])), True
        bases = [time_base_of(c, contents, replace(settings, time=None), signs) for c in channels]
    # Channels on clocks of their own may still be simultaneous, and then start and stop cut them alike.
    alike = [part if len(channel) == len(channels[0]) else _filled(channel) for channel in channels]
    series, found = _series(contents, channels, bases, alike, settings, placeable)
    if all(are_simultaneous(series[0], other) for other in series[1:]):
        timing = series[0].timing
        notices += found
        values = on_own_grid(name, [signal.values for signal in series], timing, notices)
        fs, start_time = timing.fs, timing.start
    elif placeable:
        parts = [part, *map(_filled, channels[1:])]
        if parts != alike:
            series, found = _series(contents, channels, bases, parts, settings, placeable)
        notices += found
        values, fs, start_time = on_common_grid(name, series, outputs, notices)
    else:
        raise DataError(
            f"The channels of {name} are not sampled together: {', '.join(map(str, series))}. "
            "Choose channels on one clock, or name the clock for all with time."
        )
    if settings.fs is not None and not agree(fs, settings.fs):
        raise DataError(f"fs is {settings.fs:.9g} Hz, which conflicts with {fs:.9g} Hz in {name}. {OVERRULE}")
    return Signals(values, [c.label for c in channels], fs, float(start_time), tuple(dict.fromkeys(notices)))


def _series(
    contents: Contents,
    channels: Sequence[Channel],
    bases: Sequence[TimeBase],
    parts: Sequence[slice],
    settings: TimeSettings,
    several_rates: bool,
) -> tuple[list[Series], list[str]]:
    """Each channel's part with its timing, and the notices about them."""
    timings: dict[tuple[TimeBase, int, int], Timing] = {}
    series = []
    notices: list[str] = []
    for channel, base, part in zip(channels, bases, parts, strict=True):
        values = samples_of(channel, part, contents.name, notices)
        key = (base, part.start, part.stop)
        if key not in timings:
            try:
                timings[key] = timing_of(channel, base, contents, settings, part)
            except DataError:
                if not several_rates or settings.fs is None:
                    raise
                # fs is the rate of the common grid, which a slower channel need not have.
                timings[key] = timing_of(channel, base, contents, replace(settings, fs=None), part)
            notices += timings[key].notices
        series.append(Series(channel.path, values, timings[key]))
    return series, notices


def _require_distinct(name: str, channels: Sequence[Channel]) -> None:
    for index, channel in enumerate(channels):
        if channel in channels[:index]:
            raise SettingError(
                f"The channel {channel.name!r} of {name} is chosen twice. "
                "Give different channels for the output and each input."
            )


def _in_turns(channels: Sequence[Channel], base: TimeBase, part: slice) -> list[Channel]:
    """Each channel with only its own rows and their times, if no row holds two of the channels."""
    clock = base.clock
    if clock is None or base.sign < Sign.NAME or len(channels) < 2:
        return []
    held = [~np.isnan(channel.values[part]) for channel in channels]
    if np.any(np.sum(held, axis=0) > 1) or min(map(np.count_nonzero, held)) < MIN_SAMPLES:
        return []

    def only(channel: Channel, rows: np.ndarray) -> Channel:
        return replace(channel, values=channel.values[part][rows], rows=None, unreadable=None)

    return [replace(only(c, rows), time=only(clock, rows)) for c, rows in zip(channels, held, strict=True)]


def _filled(channel: Channel) -> slice:
    """All of a channel, but for the empty cells below the end of a short column."""
    return slice(0, len(channel) - int(np.argmin(np.isnan(channel.values[::-1]))))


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
        if (lead or trail) and filled.sum() >= MIN_SAMPLES:
            notices.append(
                f"The chosen channels of {name} are empty in the first {lead:,} and the last {trail:,} rows, "
                "which were left out."
            )
            first, last = first + lead, last - trail
    if last - first < MIN_SAMPLES:
        cut = f" of {total:,}, from start={start} to stop={stop}" if last - first != total else ""
        raise DataError(f"{name} has too few samples: {max(last - first, 0)}{cut}. Give a longer stretch.")
    return slice(first, last)
