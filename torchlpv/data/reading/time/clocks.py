"""Finding a signal's clock: the channel that holds its times, or the setting that states its step."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from itertools import groupby
from typing import Any, TypeVar

import numpy as np

from torchlpv.data.reading.channels import Channel, Contents, Step, shared_depth
from torchlpv.data.reading.names import (
    BARE_UNITS,
    is_frequency,
    is_index_name,
    is_named_for,
    is_time_name,
    qualifier,
    seconds_in,
    time_unit_in,
)
from torchlpv.data.resampling import fit_grid

Item = TypeVar("Item")

# A column's first samples are enough to tell whether it counts time.
PROBE = 20_000
# The share of its steps that a clock with a few faults still has in order.
MOSTLY = 0.8
# Two clocks of one recording, such as a board's and a computer's, span the same time within this share.
PACE = 0.02


class Sign(IntEnum):
    """What marks a channel as time, from the weakest sign to the strongest."""

    NONE = 0
    COUNTER = 1  # it numbers the rows, and says nothing of the rate
    RISING = 2  # it comes first and only rises
    EVEN = 3
    FREQUENCY = 4  # it is the axis of a spectrum, unless something clearer is the time
    NAME = 5
    STAMPS = 6
    UNIT = 7


def unit_of(channel: Channel) -> str:
    """A time channel's unit, which may stand in its name."""
    if channel.origin is not None:
        return "s"
    stated = "" if channel.unit.casefold() in ("-", "utc", "unix", "epoch") else channel.unit
    return stated or time_unit_in(channel.name)


def sign_of(channel: Channel, first: bool) -> Sign:
    """How clearly `channel` is time. `first` says that only counters stand before it."""
    values = channel.values[:PROBE]
    values = values[np.isfinite(values)]
    if channel.fault or len(values) < 2:
        return Sign.NONE
    steps = np.diff(values)
    named, unit = is_time_name(channel.name), unit_of(channel)
    ordered = max(np.mean(steps >= 0), np.mean(steps <= 0)) >= MOSTLY and bool(steps.any())
    if channel.origin is not None:
        # Stamps that seldom change are dates, or too coarse to beat another clock.
        return Sign.STAMPS if np.mean(steps != 0) >= MOSTLY else Sign.EVEN if ordered else Sign.NONE
    even = _is_even(values, steps)
    if seconds_in(unit) and ordered and (named or even or (first and values[-1] > values[0])):
        return Sign.UNIT
    swept = bool(np.all(steps > 0) or np.all(steps < 0))
    lettered = first and channel.name == "f" and not channel.unit
    if (lettered or is_frequency(channel.name, channel.unit)) and (even or swept):
        return Sign.FREQUENCY
    if named and ordered:
        return Sign.NAME
    if np.mean(steps == 1) >= MOSTLY and (first or is_index_name(channel.name)):
        return Sign.COUNTER
    if unit or is_index_name(channel.name):
        return Sign.NONE
    return Sign.EVEN if even else Sign.RISING if first and np.all(steps > 0) else Sign.NONE


def signs_of(contents: Contents) -> dict[Channel, Sign]:
    """The channels that may be time, or a spectrum's frequency."""
    signs: dict[Channel, Sign] = {}
    begun = set()
    for channel in contents.channels:
        with np.errstate(all="ignore"):
            sign = Sign.NONE if channel.time else sign_of(channel, channel.group not in begun)
        if sign is not Sign.COUNTER:
            begun.add(channel.group)
        if sign < Sign.NAME and _is_named_for_a_signal(channel, sign, contents):
            sign = Sign.NAME
        if sign:
            signs[channel] = sign
    for channel in contents.channels:
        if isinstance(channel.time, Channel):
            signs[channel.time] = max(signs.get(channel.time, Sign.NONE), Sign.NAME)
    return signs


def clocks_of(signal: Channel, contents: Contents, signs: dict[Channel, Sign]) -> list[Channel]:
    """The signal's time channel, if it has one. If the file leaves open which it is, all that it may be."""
    if signal.time is not None:
        return [signal.time] if isinstance(signal.time, Channel) else []

    def serves(clock: Channel) -> bool:
        # Another sheet's rows are another recording's, and only a clear clock serves beyond its own group.
        beside = clock.group == signal.group or (signs[clock] >= Sign.NAME and clock.rows is None)
        return beside and len(clock) == len(signal) and clock is not signal

    def rank(clock: Channel) -> tuple[bool, int, Sign]:
        sign = signs[clock]
        return sign >= Sign.NAME, shared_depth(signal.group, clock.group), min(sign, Sign.NAME)

    clocks = _best(list(filter(serves, signs)), rank)
    if len(clocks) > 1:
        others = [
            c.name for c in contents.channels if signs.get(c, Sign.NONE) < Sign.NAME and c not in clocks
        ]
        clocks = _best(clocks, lambda clock: is_named_for(clock.name, signal.name))
        if not is_named_for(clocks[0].name, signal.name):
            clocks = _best(clocks, lambda clock: not any(is_named_for(clock.name, name) for name in others))
    if len(clocks) > 1 and contents.tabular:
        clocks = _beside(signal, _best(clocks, signs.__getitem__), contents, signs)
        if not _keep_pace(clocks):
            clocks = _best(clocks, lambda clock: not qualifier(clock.name))
    if len(clocks) > 1 and signs[clocks[0]] is not Sign.COUNTER and not _keep_pace(clocks):
        return clocks
    return _best(clocks, signs.__getitem__)[-1:]


def steps_of(signal: Channel, steps: Sequence[Step]) -> list[Step]:
    """The stated steps that stand nearest to the signal."""
    if isinstance(signal.time, Step):
        return [signal.time]
    home = (*signal.group, signal.name)
    # A step in a struct of settings serves every signal, and one among other signals only those.
    return _best([step for step in steps if home[: len(step.group)] == step.group], lambda s: len(s.group))


def _best(items: list[Item], merit: Callable[[Item], Any]) -> list[Item]:
    """The items that tie for the highest merit."""
    merits = [merit(item) for item in items]
    highest = max(merits, default=None)
    return [item for item, value in zip(items, merits, strict=True) if value == highest]


def _is_named_for_a_signal(channel: Channel, sign: Sign, contents: Contents) -> bool:
    """Whether a channel such as `t_out` is the time of one such as `y_out`, and not a temperature."""
    if channel.unit or channel.time or not (channel.name.startswith("t") or channel.name.endswith("_t")):
        return False
    values = channel.values[:PROBE]
    if sign is not Sign.EVEN and not (len(values) > 1 and values[0] == 0 and np.all(np.diff(values) > 0)):
        return False
    others = (other for other in contents.channels if other is not channel and len(other) == len(channel))
    return any(is_named_for(channel.name, other.name) for other in others)


def _beside(
    signal: Channel, clocks: list[Channel], contents: Contents, signs: dict[Channel, Sign]
) -> list[Channel]:
    """The clocks in the block of time columns that goes with the signal's block of columns."""
    columns = [c for c in contents.channels if c.group == signal.group and (not c.fault or c is signal)]
    if columns[0] not in signs and columns[-1] in clocks:
        columns.reverse()  # each time stands after its signals
    blocks = [[c for c in block if c in clocks] for _, block in groupby(columns, signs.__contains__)]
    at = columns.index(signal)
    before = [block for block in blocks if block and columns.index(block[0]) < at]
    return before[-1] if before else next(filter(None, blocks), clocks)


def _keep_pace(clocks: list[Channel]) -> bool:
    """Whether clocks advance alike, each in its own unit, so that it does not matter which is used."""
    spans = []
    for clock in clocks:
        known = clock.values[np.isfinite(clock.values)]
        scale = seconds_in(unit_of(clock))
        scales = [scale] if scale else [seconds_in(unit) or 1.0 for unit in BARE_UNITS]
        spans.append(np.array(scales) * (known[-1] - known[0] if known.size else np.nan))
    return all(np.any(np.abs(span[:, None] - spans[0]) <= PACE * np.abs(spans[0])) for span in spans[1:])


def _is_even(values: np.ndarray, steps: np.ndarray) -> bool:
    usual = np.median(steps)
    if usual > 0 and np.mean(np.abs(steps - usual) <= 0.02 * usual) >= MOSTLY:
        return bool(np.mean(steps > 0) > 0.99 or np.sum(steps <= 0) < 2)
    step, offsets = fit_grid(values)
    return bool(len(values) > 20 and step > 0 and steps.min() >= 0 and np.abs(offsets).max() < step)
