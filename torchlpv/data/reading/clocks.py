"""Which channel, or which setting, tells the time of a signal."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from torchlpv.data.reading.channels import Channel, Contents, Step, shared_depth
from torchlpv.data.reading.names import is_index_name, is_time_name, seconds_in, time_unit_in
from torchlpv.data.reading.sampling import fit_grid

# A column's first samples are enough to tell whether it counts time.
PROBE = 20_000
# The share of its steps that a clock with a few faults still has in order.
MOSTLY = 0.8


class Sign(IntEnum):
    """What marks a channel as time, from the weakest sign to the strongest."""

    NONE = 0
    COUNTER = 1  # it numbers the rows, and says nothing of the rate
    RISING = 2  # it comes first and only rises
    EVEN = 3
    NAME = 4
    STAMPS = 5
    UNIT = 6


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
    if named and ordered:
        return Sign.NAME
    if np.mean(steps == 1) >= MOSTLY and (first or is_index_name(channel.name)):
        return Sign.COUNTER
    if unit or is_index_name(channel.name):
        return Sign.NONE
    return Sign.EVEN if even else Sign.RISING if first and np.all(steps > 0) else Sign.NONE


def signs_of(contents: Contents) -> dict[Channel, Sign]:
    """The channels that may be time."""
    signs: dict[Channel, Sign] = {}
    begun = set()
    for channel in contents.channels:
        with np.errstate(all="ignore"):
            sign = sign_of(channel, channel.group not in begun)
        if sign is not Sign.COUNTER:
            begun.add(channel.group)
        if sign:
            signs[channel] = sign
    return signs


def clock_of(signal: Channel, contents: Contents, signs: dict[Channel, Sign]) -> Channel | None:
    """The clearest time channel in the signal's own group, and of several the nearest to its left."""
    position = {channel: index for index, channel in enumerate(contents.channels)}

    def merit(clock: Channel) -> tuple[bool, int, Sign, bool, int]:
        distance = position[signal] - position[clock]
        depth = shared_depth(signal.group, clock.group)
        return signs[clock] >= Sign.NAME, depth, signs[clock], distance > 0, -abs(distance)

    def serves(clock: Channel) -> bool:
        # Another sheet's rows are another recording's, and only a clear clock serves beyond its own group.
        beside = clock.group == signal.group or (signs[clock] >= Sign.NAME and clock.rows is None)
        return beside and len(clock) == len(signal) and clock is not signal

    return max(filter(serves, signs), key=merit, default=None)


def steps_of(signal: Channel, steps: Sequence[Step]) -> list[Step]:
    """The stated steps that stand nearest to the signal."""
    home = (*signal.group, signal.name)
    # A step in a struct of settings serves every signal, and one among other signals only those.
    around = [step for step in steps if home[: len(step.group)] == step.group]
    deepest = max((len(step.group) for step in around), default=0)
    return [step for step in around if len(step.group) == deepest]


def _is_even(values: np.ndarray, steps: np.ndarray) -> bool:
    usual = np.median(steps)
    if usual > 0 and np.mean(np.abs(steps - usual) <= 0.02 * usual) >= MOSTLY:
        return bool(np.mean(steps > 0) > 0.99 or np.sum(steps <= 0) < 2)
    step, offsets = fit_grid(values)
    return bool(len(values) > 20 and step > 0 and steps.min() >= 0 and np.abs(offsets).max() < step)
