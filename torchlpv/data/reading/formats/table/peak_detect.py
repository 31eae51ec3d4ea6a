"""An oscilloscope's peak-detect export, which has a row of minima and a row of maxima for each sample."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from torchlpv.data.reading.channels import Channel, Contents

# In fewer pairs of rows, the same order in each could be chance.
MIN_PAIRS = 20

_MODE = re.compile(r"peak[ _-]?det|\bpdet|envelope|\benv\b|\bpeak\s*$", re.IGNORECASE)


def with_pairs_merged(contents: Contents, header: Sequence[str]) -> Contents:
    """The table with the mean of each pair of rows, if it is such an export. `header` is the text above."""
    usable = [channel for channel in contents.channels if not channel.fault]
    if not usable or len(usable[0]) < 2 * MIN_PAIRS or not any(_is_envelope(c.values[:200]) for c in usable):
        return contents
    axes = [channel for channel in usable if np.all(np.diff(channel.values) >= 0)]
    signals = [channel for channel in usable if channel not in axes]
    if not signals or not all(_is_ordered(channel.values) for channel in signals):
        return contents
    paired = any(np.array_equal(*_pairs(axis.values)) and np.ptp(axis.values) > 0 for axis in axes)
    found = (
        f"The rows of {contents.name} alternate between a lower and an upper value, as in peak-detect mode"
    )
    if not paired and not any(_MODE.search(line) for line in header):
        notice = f"{found}. They were read as samples. If the scope was in that mode, record in sample mode."
        return replace(contents, notices=(*contents.notices, notice))

    def merged(channel: Channel) -> Channel:
        first, second = _pairs(channel.values)
        values = first if channel in axes else (first + second) / 2
        counts = channel in axes and np.all(np.diff(channel.values) == 1) and not channel.unit
        return replace(
            channel, values=values / 2 if counts and contents.steps else values, rows=None, unreadable=None
        )

    steps = contents.steps if paired else tuple(replace(s, seconds=2 * s.seconds) for s in contents.steps)
    notice = f"{found}. The mean of each pair was taken as one sample. Sample mode gives truer signals."
    channels = tuple(map(merged, contents.channels))
    return replace(contents, channels=channels, steps=steps, notices=(*contents.notices, notice))


def _pairs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    whole = len(values) // 2 * 2
    return values[:whole:2], values[1:whole:2]


def _is_ordered(values: np.ndarray) -> bool:
    first, second = _pairs(values)
    return not np.any(first > second) or not np.any(first < second)


def _is_envelope(values: np.ndarray) -> bool:
    """Whether the same row of each pair is the upper, mostly strictly, although the signal goes both ways."""
    first, second = _pairs(values)
    steps = np.diff(values)
    both_ways = min(np.mean(steps > 0), np.mean(steps < 0)) > 0.1
    # A flag that toggles with every row has only two levels.
    return bool(_is_ordered(values) and np.mean(first != second) > 0.5 and both_ways and np.ptp(first) > 0)
