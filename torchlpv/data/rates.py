"""A record at a lower sample rate."""

from dataclasses import replace

import numpy as np

from torchlpv.data.record import Record
from torchlpv.data.resampling import even_times, resample
from torchlpv.data.screening.staircases import is_staircase


def at_lower_rate(record: Record, fs: float) -> Record:
    """The record's signals at the instants of a rate `fs`, with no filter, as if they had been sampled so.

    An input that moves in steps takes its mean over each new interval, which a hold then keeps.
    """
    if record.fs == fs:
        return record
    time = np.arange(len(record)) / record.fs
    grid = even_times(time[-1], fs, record.name)

    def input_on_grid(u: np.ndarray) -> np.ndarray:
        if np.isnan(u).any() or not is_staircase(u):
            return resample(time, u, grid)
        area = np.interp(grid, time, np.append(0.0, np.cumsum(u[:-1])) / record.fs)
        return np.append(np.diff(area) * fs, u[-1])

    y = np.column_stack([resample(time, column, grid) for column in record.outputs.T])
    u = np.column_stack(list(map(input_on_grid, record.inputs.T))) if record.inputs.size else None
    return replace(record, u=u, y=y.reshape(-1, *record.y.shape[1:]), fs=fs)
