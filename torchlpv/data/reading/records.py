"""`read_record`, `read_runs` and `read_signals`, the public ways to read a file or a table."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channel_lookup import Choice
from torchlpv.data.reading.channels import Contents
from torchlpv.data.reading.formats import read_channels
from torchlpv.data.reading.runs import runs_of
from torchlpv.data.reading.signals import Signals, sample
from torchlpv.data.reading.time.time_base import TimeSettings
from torchlpv.data.record import Record
from torchlpv.data.screening.sensors import CLIPPING_ADVICE, clipping
from torchlpv.errors import SettingError, TorchLPVWarning
from torchlpv.variables import signal_names


def read_record(
    path: Any,
    input: Choice | Sequence[Choice] | None = "u",
    output: Choice | Sequence[Choice] = "y",
    fs: float | None = None,
    start: int | None = None,
    stop: int | None = None,
    *,
    time: Choice | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Record:
    """Read a record from a file, or from a pandas frame, an array, a tensor or a dict of arrays.

    Whatever was assumed or done to the data is in the record's `notices`, and is given as a warning.
    Missing samples are NaN, in their place on the time grid.

    Args:
        path: a text table or log, or a MAT, HDF5, netCDF, NumPy, Parquet, Feather, xlsx, TDMS or UFF file.
        input: a channel's name or its position from 0, a list of these, or None for a free response.
        output: the output's name or position, or a list of these.
        fs: the sample rate in Hz. It must agree with the file's own; variable steps are resampled to it.
        start: the first sample to keep, as in a slice of the output's samples in the file.
        stop: the sample to stop before. Faults outside the stretch do not matter.
        time: the channel of times, where it is not found by itself, or False to rely on `fs` alone.
        time_unit: the unit of times that state none, such as "ms".
        decimal: "." or ",", for a text table in which `1,234` could be either.
        encoding: a text table's code page, where its names come out wrong.
    """
    settings = TimeSettings(fs, time, time_unit)
    outputs = _outputs(output)
    contents = read_channels(path, decimal=decimal, encoding=encoding)
    record = _record(contents, outputs, _listed(input), settings, start, stop)
    _warn(record.notices)
    return record


def read_runs(
    path: Any,
    input: Choice | Sequence[Choice] | None = "u",
    output: Choice | Sequence[Choice] = "y",
    fs: float | None = None,
    start: int | None = None,
    stop: int | None = None,
    *,
    run: Choice = "run",
    time: Choice | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[Record]:
    """Read a record for each run of a file or a table that holds several, one below the other.

    Each run has its own rate and length, and a name such as "runs.csv, run 3".

    Args:
        run: the channel that numbers or names each row's run. If the file has none but its time starts again
            with each run, give the channel of times.
        start: the first sample to keep of each run.
        stop: the sample of each run to stop before. The other arguments are `read_record`'s.
    """
    settings = TimeSettings(fs, time, time_unit)
    outputs, inputs = _outputs(output), _listed(input)
    contents = read_channels(path, decimal=decimal, encoding=encoding)
    with np.errstate(all="ignore"), limits.within_memory(contents.name):
        runs = runs_of(contents, run, [*outputs, *inputs])
    records = [_record(each, outputs, inputs, settings, start, stop) for each in runs]
    records = _with_shared_notices(records, contents.name)
    _warn(dict.fromkeys(notice for record in records for notice in record.notices))
    return records


def read_signals(
    path: Any,
    channels: Choice | Sequence[Choice],
    fs: float | None = None,
    start: int | None = None,
    stop: int | None = None,
    *,
    time: Choice | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Signals:
    """Read any channels, such as the inputs of a simulation. The other arguments are `read_record`'s."""
    settings = TimeSettings(fs, time, time_unit)
    if not _listed(channels):
        raise SettingError("No channel is chosen. Give at least one name or position.")
    contents = read_channels(path, decimal=decimal, encoding=encoding)
    with np.errstate(all="ignore"), limits.within_memory(contents.name):
        signals = sample(contents, _listed(channels), settings, start, stop)
    _warn(signals.notices)
    return signals


def _listed(choice: Any) -> list[Choice]:
    if choice is None:
        return []
    return list(choice) if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]


def _outputs(choice: Any) -> list[Choice]:
    if not (outputs := _listed(choice)):
        raise SettingError("No output is chosen. Give a channel's name or position, or a list of these.")
    return outputs


def _record(
    contents: Contents,
    outputs: list[Choice],
    inputs: list[Choice],
    settings: TimeSettings,
    start: int | None,
    stop: int | None,
) -> Record:
    """The chosen channels as a record, with its notices."""
    with np.errstate(all="ignore"), limits.within_memory(contents.name):
        signals = sample(contents, [*outputs, *inputs], settings, start, stop, len(outputs))
        y = np.column_stack(signals.values[: len(outputs)])
        u: Any = signals.values[len(outputs) :] or None
        keys = signal_names("y", len(outputs)) + signal_names("u", len(inputs))
        labels = dict(zip(keys, signals.labels, strict=True))
        record = Record(u, y, signals.fs, contents.name, labels, start_time=signals.start_time)
        clipped = [
            f"{record.describe(key)} is clipped in {share:.1%} of its samples. {CLIPPING_ADVICE}"
            for key, values in record.signals.items()
            if (share := clipping(values))
        ]
    return replace(record, notices=(*signals.notices, *clipped))


def _with_shared_notices(records: list[Record], file: str) -> list[Record]:
    """The runs, with each notice that all of them have said of the file, so that it is given only once."""
    general = [[notice.replace(record.name, file) for notice in record.notices] for record in records]
    shared = set(general[0]).intersection(*general)
    return [
        replace(
            record, notices=tuple(b if b in shared else a for a, b in zip(record.notices, own, strict=True))
        )
        for record, own in zip(records, general, strict=True)
    ]


def _warn(notices: Iterable[str]) -> None:
    for notice in notices:
        warnings.warn(notice, TorchLPVWarning, stacklevel=3)
