"""Deciding what tells a signal's time: a clock, a row counter, a stated step or the user's `fs`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from torchlpv.data.arrays import as_rate
from torchlpv.data.reading.channel_lookup import Choice, choose
from torchlpv.data.reading.channels import Channel, Contents, Step
from torchlpv.data.reading.names import BARE_UNITS, is_frequency, is_time_name, seconds_in
from torchlpv.data.reading.time.clocks import Sign, clocks_of, steps_of, unit_of
from torchlpv.data.reading.time.spacing import Spacing
from torchlpv.data.reading.time.timing import Timing, from_clock, from_counter, from_settings
from torchlpv.data.reading.time.units import fitting_unit
from torchlpv.errors import DataError, SettingError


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


@dataclass(frozen=True)
class TimeBase:
    """All that a file says of one signal's time. Signals with equal time bases are sampled together."""

    clock: Channel | None = None
    sign: Sign = Sign.NONE
    steps: tuple[Step, ...] = ()

    @property
    def is_explicit(self) -> bool:
        """Whether it surely belongs to its signal, so that the signal can be placed beside any other."""
        own = bool(self.steps) and all(step.group and not step.assumed for step in self.steps)
        return self.sign >= Sign.NAME or own


def time_base_of(
    signal: Channel, contents: Contents, settings: TimeSettings, signs: dict[Channel, Sign]
) -> TimeBase:
    """The clock and the steps that serve `signal`. A choice between clocks that differ is refused."""
    if settings.time is False:
        return TimeBase()
    steps = tuple(steps_of(signal, contents.steps))
    if settings.time is not None:
        clock = choose(contents, settings.time)
        if len(clock) != len(signal):
            raise unequal_lengths(contents.name, clock, signal)
        return TimeBase(clock, Sign.NAME, () if signal.time else steps)
    clocks = clocks_of(signal, contents, signs)
    if len(clocks) > 1:
        rates = _rates(settings, steps)
        fitting = [clock for clock in clocks if _fits_a_rate(clock, rates)]
        if not fitting and not (rates and signs[clocks[0]] < Sign.NAME):
            raise DataError(
                f"{contents.name} has several times that differ, and nothing shows which is that of "
                f"{signal.path!r}: {', '.join(repr(clock.path) for clock in clocks[:6])}. "
                "Name the right one with time."
            )
        clocks = fitting or clocks
    return TimeBase(clocks[0], signs.get(clocks[0], Sign.NAME), steps) if clocks else TimeBase(steps=steps)


def timing_of(
    signal: Channel, base: TimeBase, contents: Contents, settings: TimeSettings, part: slice
) -> Timing:
    """When the samples `part` of `signal` were taken."""
    name, fs, clock, steps = contents.name, settings.fs, base.clock, base.steps
    unit = settings.unit or contents.time_unit
    rates = _rates(settings, steps)
    if settings.time is None:
        _require_no_spectrum(contents, base, rates)
    if clock is None:
        if not rates:
            _require_readable_time(contents)
        return _with_empty_rows(name, signal, part, from_settings(name, steps, fs, unit, part.start))
    if base.sign is Sign.COUNTER:
        return from_counter(name, clock, part, from_settings(name, steps, fs, unit, part.start))
    if base.sign is Sign.FREQUENCY or (base.sign < Sign.NAME and rates and not _fits_a_rate(clock, rates)):
        timing = from_settings(name, steps, fs, unit, part.start)
        used = f"{timing.fs:.9g} Hz ({timing.source})"
        return timing.noting(
            f"{name} also has the frequency axis {clock.name!r}. The signals were read at {used}. "
            "Check that they are not spectra."
            if base.sign is Sign.FREQUENCY
            else f"The channel {clock.name!r} of {name} rises like a time, but conflicts with {used}, "
            "and was ignored. If it is the time, name it with time."
        )
    if settings.unit and clock.origin is None:
        if seconds_in(unit_of(clock)) not in (None, seconds_in(settings.unit)):
            raise DataError(
                f"time_unit is {settings.unit}, but {name} gives the time {clock.name!r} in "
                f"{unit_of(clock)}. Leave time_unit out, or give fs and time=False."
            )
        clock = replace(clock, unit=settings.unit)
    return from_clock(name, clock, base.sign, signal, part, steps, fs, unit)


def unequal_lengths(name: str, one: Channel, other: Channel) -> DataError:
    return DataError(
        f"The lengths differ in {name}: {one.path!r} has {len(one):,} samples and {other.path!r} has "
        f"{len(other):,}. Choose channels that were recorded together, or save a time for each."
    )


def _rates(settings: TimeSettings, steps: Sequence[Step]) -> list[float]:
    return [settings.fs] if settings.fs is not None else [1 / step.seconds for step in steps]


def _require_no_spectrum(contents: Contents, base: TimeBase, rates: Sequence[float]) -> None:
    """Refuse values over frequency. An analyser states the rate that it sampled at, so that is no excuse."""
    group = base.clock.group if base.clock else ()
    # A table over frequency begins with it. Elsewhere it may be a sweep's, or that of a spectrum saved too.
    leads = contents.tabular and base.clock in [c for c in contents.channels if c.group == group][:2]
    if base.clock and base.sign is Sign.FREQUENCY and (leads or not rates):
        axis = f"its axis {base.clock.name!r} is a frequency"
    elif is_frequency("", contents.time_unit) and not (base.clock and seconds_in(unit_of(base.clock))):
        axis = f"its axis is a frequency, in {contents.time_unit}"
    else:
        return
    raise DataError(
        f"{contents.name} holds a spectrum, not a recording over time: {axis}. Export the time signals. "
        "If the rows are samples in time after all, give fs and time=False."
    )


def _require_readable_time(contents: Contents) -> None:
    """Say what is wrong with a channel that should have been the clock."""
    for channel in contents.channels:
        if channel.fault and (is_time_name(channel.name) or channel.origin is not None):
            cause = channel.fault.removesuffix(" Choose a channel of numbers.")
            remedy = "" if "Give" in cause or "Open it" in cause else " Give fs, the sample rate in Hz."
            raise DataError(f"The time {channel.name!r} of {contents.name} {cause}{remedy}")


def _with_empty_rows(name: str, signal: Channel, part: slice, timing: Timing) -> Timing:
    """Without a clock, a row of empty cells is a missing sample. Other lines among the rows are in doubt."""
    rows = signal.rows
    if rows is None or rows.whole or len(rows.samples) < 2:
        return timing
    empty = np.array([sample for sample in rows.empty if part.start < sample < part.stop], dtype=int)
    count = part.stop - part.start
    # An empty row below every sample is only double spacing.
    if 0 < len(np.unique(empty)) < count - 1:
        slots = np.arange(count) + np.cumsum(np.bincount(empty - part.start, minlength=count))
        timing = timing.with_lost_rows(name, slots, lambda sample: signal.place(part.start + sample))
        if set(rows.samples[1:]) <= set(rows.empty):
            return timing
    return timing.noting(
        f"{name} has rows without data, the first above {signal.place(rows.samples[1])}. "
        "They were skipped, and with no time column nothing shows whether samples are lost there."
    )


def _fits_a_rate(clock: Channel, rates: Sequence[float]) -> bool:
    """Whether a column rises as the time would at one of the rates, in some unit."""
    steps = np.diff(clock.values)
    steps = steps[np.isfinite(steps)]
    if not steps.size:
        return False
    usual = steps[steps <= 2 * np.median(steps)]
    # Gaps spoil the mean of all steps, and coarse rounding that of the usual ones.
    spacings = [
        Spacing(float(part.mean()), "even", 0.02 if part is usual else 0.2)
        for part in (usual, steps)
        if part.size
    ]
    return any(spacing.step > 0 and fitting_unit(spacing, rates) for spacing in spacings)
