"""The repairs that need no model, applied to one record's samples."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from torchlpv.data.record import Record
from torchlpv.data.screening.sentinels import sentinels
from torchlpv.data.screening.spikes import spikes
from torchlpv.data.screening.wraps import Unwrapped, unwrap_input, unwrap_output


@dataclass(frozen=True)
class Repaired:
    """A record's `outputs` and inputs as the columns of `table`, unwrapped, with NaN for what is set aside.

    `reasons` has a mask of the same shape for each reason, and `wraps` the columns that were unwrapped.
    """

    table: np.ndarray
    reasons: dict[str, np.ndarray]
    wraps: dict[int, Unwrapped]
    outputs: int

    def set_aside(self, mask: np.ndarray, reason: str) -> "Repaired":
        """The same without the samples in `mask`. Those that are gone already keep their reason."""
        new = (mask & ~np.isnan(self.table)) | self.reasons.get(reason, False)
        return replace(self, table=np.where(mask, np.nan, self.table), reasons=self.reasons | {reason: new})


def repair(record: Record, repairs: Collection[str] = ("spikes", "wraps")) -> Repaired:
    """Take out sentinels, then wraps, whose jumps would pass for spikes, and then spikes."""
    result = without_codes_and_wraps(record, repairs)
    if "spikes" in repairs:
        result = result.set_aside(spikes(*np.hsplit(result.table, [result.outputs])), "spike")
    return result


def without_codes_and_wraps(record: Record, repairs: Collection[str]) -> Repaired:
    """The first two steps of `repair`."""
    table, outputs = np.column_stack([record.y, record.inputs]), record.outputs.shape[1]
    result = Repaired(table, {"missing": np.isnan(table)}, {}, outputs)
    if "spikes" in repairs:
        coded = [sentinels(column, output=index < outputs) for index, column in enumerate(table.T)]
        result = result.set_aside(np.column_stack(coded), "sentinel")
    if "wraps" in repairs:
        result = _unwrapped(result)
    return result


def _unwrapped(given: Repaired) -> Repaired:
    table, wraps = given.table.copy(), {}
    for index, column in enumerate(table.T):
        if index >= given.outputs:
            found = unwrap_input(column, *np.hsplit(np.delete(table, index, axis=1), [given.outputs]))
        else:
            found = unwrap_output(column, table[:, given.outputs :])
        if found is not None:
            table[:, index], wraps[index] = found.values, found
    return replace(given, table=table, wraps=wraps)


def on_one_turn(repaired: Repaired, baseline: Repaired) -> Repaired:
    """A record of a pair, moved by whole periods onto its baseline where either was unwrapped."""
    table = repaired.table.copy()
    for index, found in (repaired.wraps | baseline.wraps).items():
        apart = np.nanmean(table[:, index]) - np.nanmean(baseline.table[:, index])
        table[:, index] -= found.period * np.round(apart / found.period)
    return replace(repaired, table=table)
