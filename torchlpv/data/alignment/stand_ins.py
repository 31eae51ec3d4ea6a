"""Repaired copies of a pair's records, so that gaps, spikes and wraps do not mislead their alignment."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from torchlpv.data.record import Record
from torchlpv.data.screening.gaps import fill, unbridged
from torchlpv.data.screening.repairs import repair

# Samples at each end of a stretch where a spline is poor.
EDGE = 2


@dataclass(frozen=True)
class StandIn:
    """A record's `outputs` and inputs as the columns of `table`: repaired, and with every gap filled.

    `given` is the record's own table. `valid` marks the entries that are neither missing nor set aside,
    and `lost` those that could not be bridged well either.
    """

    table: np.ndarray
    given: np.ndarray
    valid: np.ndarray
    lost: np.ndarray
    outputs: int

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: slice) -> "StandIn":
        return StandIn(self.table[rows], self.given[rows], self.valid[rows], self.lost[rows], self.outputs)

    @property
    def measured(self) -> np.ndarray:
        return self.valid.all(axis=1)

    @property
    def known(self) -> np.ndarray:
        """The rows (N,) that were measured or are well bridged."""
        return ~self.lost.any(axis=1)

    @property
    def inputs(self) -> np.ndarray:
        return self.table[:, self.outputs :]

    def as_record(self, record: Record, **changes: float) -> Record:
        """The record with the samples that are `given` here."""
        y, u = np.hsplit(self.given, [self.outputs])
        return replace(record, u=u, y=y, **changes)  # type: ignore[arg-type]

    def at(self, positions: np.ndarray, interpolate: Callable[[np.ndarray], np.ndarray]) -> "StandIn":
        """The stand-in between its samples, where `interpolate` takes a table to these `positions`.

        Each flaw goes to the nearest new sample, for screening to find and report, and is not smeared.
        """
        nearest = np.floor(positions + 0.5).astype(int).clip(0, len(self) - 1)
        table, valid = interpolate(self.table), self.valid[nearest]
        lost = maximum_filter1d(self.lost, 2 * EDGE + 1, axis=0)[nearest]
        given = np.where(valid, table + (self.given - self.table)[nearest], self.given[nearest])
        return StandIn(table, np.where(valid & lost, np.nan, given), valid & ~lost, lost, self.outputs)


def stand_in(record: Record) -> StandIn:
    repaired, outputs = repair(record).table, record.outputs.shape[1]
    columns = list(enumerate(repaired.T))
    table = np.column_stack([fill(values, index >= outputs) for index, values in columns])
    lost = np.column_stack([unbridged(values, index >= outputs) for index, values in columns])
    return StandIn(table, np.column_stack([record.y, record.inputs]), ~np.isnan(repaired), lost, outputs)
