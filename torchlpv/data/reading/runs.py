"""Dividing a file's rows into runs, by a column that labels them or by a time that starts again."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from torchlpv.data.reading.channel_lookup import Choice, choose, find
from torchlpv.data.reading.channels import Channel, Contents, Rows
from torchlpv.data.reading.time.clocks import Sign, sign_of
from torchlpv.data.reading.time.time_base import unequal_lengths
from torchlpv.data.record import MIN_SAMPLES
from torchlpv.errors import DataError, SettingError


def runs_of(contents: Contents, run: Choice, wanted: Sequence[Choice] = ()) -> list[Contents]:
    """The contents of each run, under a name such as "runs.csv, run 3", in the order of the file.

    `run` is the channel that tells the runs apart, and `wanted` are the channels that will be read.
    """
    column = find(contents, run)
    for channel in (choose(contents, choice) for choice in wanted):
        if channel is column:
            raise SettingError(
                f"The channel {column.name!r} of {contents.name} is chosen as a signal and as run. "
                "For run, give the column that numbers or names the runs."
            )
        if len(channel) != len(column):
            raise unequal_lengths(contents.name, channel, column)
    notices = list(contents.notices)
    if sign_of(column, first=False) >= Sign.NAME and np.mean(np.diff(column.values) > 0) > 0.5:
        runs = _by_restarts(column)
    else:
        runs = _by_labels(column, contents.name, notices)
    if np.median([len(rows) for _, rows in runs]) < MIN_SAMPLES:
        raise DataError(
            f"The channel {column.name!r} divides the {len(column):,} rows of {contents.name} into "
            f"{len(runs):,} runs. For run, give the column that numbers or names the runs."
        )
    whole = replace(contents, notices=tuple(notices))
    return [_only(whole, len(column), rows, f"{contents.name}, run {label}") for label, rows in runs]


def _by_restarts(clock: Channel) -> list[tuple[str, np.ndarray]]:
    """The runs of a column of times, each of which begins where the time falls back."""
    timed = np.flatnonzero(np.isfinite(clock.values))
    starts = timed[1:][np.diff(clock.values[timed]) < 0]
    return [(str(number), rows) for number, rows in enumerate(np.split(np.arange(len(clock)), starts), 1)]


def _by_labels(column: Channel, name: str, notices: list[str]) -> list[tuple[str, np.ndarray]]:
    """The label and the rows of each run.

    Rows that take turns, as in a table that is sorted by time, are gathered. A label that comes back for
    another whole block of rows begins another run.
    """
    starts, labels = _label_changes(column, name, notices)
    blocks = np.split(np.arange(len(column)), starts[1:])
    if np.median([len(block) for block in blocks]) < MIN_SAMPLES:
        gathered: dict[str, list[np.ndarray]] = {}
        for label, block in zip(labels, blocks, strict=True):
            gathered.setdefault(label, []).append(block)
        return [(label, np.concatenate(parts)) for label, parts in gathered.items()]
    seen, runs = Counter[str](), []
    for label, block in zip(labels, blocks, strict=True):
        seen[label] += 1
        runs.append((label if seen[label] == 1 else f"{label} ({seen[label]})", block))
    return runs


def _label_changes(column: Channel, name: str, notices: list[str]) -> tuple[list[int], list[str]]:
    """The samples at which the label changes, from 0 on, and the label from each of them on."""
    what = f"The channel {column.name!r} of {name}"
    if column.texts is None:
        raise DataError(f"{what} has too many different texts to name runs. Number the runs instead.")
    numbered = np.flatnonzero(np.isfinite(column.values))
    # A number after a text or a blank is looked at again, since it may differ from what stood between.
    fresh = (np.diff(column.values[numbered], prepend=np.nan) != 0) | (np.diff(numbered, prepend=0) > 1)
    cells = {int(sample): _number_as_label(column, sample) for sample in numbered[fresh]} | dict(column.texts)
    if 0 not in cells:
        raise DataError(f"{what} names no run at {column.place(0)}. Give each row its run's number or name.")
    if not column.texts and len(numbered) < len(column):
        notices.append(
            f"{what} is empty in {len(column) - len(numbered):,} rows. Each was taken to belong to the run "
            "of the row above it."
        )
    starts: list[int] = []
    for sample in sorted(cells):
        if not starts or cells[sample] != cells[starts[-1]]:
            starts.append(sample)
    return starts, [cells[sample] for sample in starts]


def _number_as_label(column: Channel, sample: int) -> str:
    value = column.values[sample]
    if column.origin is not None and abs(column.origin + value) < np.iinfo(np.int64).max / 1000:
        return str(np.datetime_as_string(np.datetime64(round(1000 * (column.origin + value)), "ms"), "auto"))
    return f"{value:.15g}"


def _only(contents: Contents, length: int, rows: np.ndarray, name: str) -> Contents:
    """The contents with only these `rows` of every channel that has this `length`."""
    cut: dict[Channel, Channel] = {}

    def part(channel: Channel) -> Channel:
        if len(channel) != length:
            return channel
        if channel not in cut:
            unreadable = None
            if channel.unreadable and (at := np.flatnonzero(rows == channel.unreadable[0])).size:
                unreadable = int(at[0]), channel.unreadable[1]
            cut[channel] = replace(
                channel,
                values=channel.values[rows],
                rows=channel.rows and _places(channel.rows, rows),
                unreadable=unreadable,
                time=part(channel.time) if isinstance(channel.time, Channel) else channel.time,
                texts=(),
            )
        return cut[channel]

    return replace(contents, name=name, channels=tuple(map(part, contents.channels)))


def _places(places: Rows, samples: np.ndarray) -> Rows:
    """Where these samples of a table stand in the file, so that messages still name the file's own rows."""
    block = np.searchsorted(places.samples, samples, side="right") - 1
    rows = np.take(places.rows, block) + samples - np.take(places.samples, block)
    firsts = np.r_[0, np.flatnonzero(np.diff(rows) != 1) + 1]
    if np.any(np.diff(samples) > 1):
        # The rows between are those of other runs.
        return Rows(tuple(firsts.tolist()), tuple(rows[firsts].tolist()), whole=True)
    empty = tuple(sample - int(samples[0]) for sample in places.empty if samples[0] < sample <= samples[-1])
    return Rows(tuple(firsts.tolist()), tuple(rows[firsts].tolist()), empty, places.whole)
