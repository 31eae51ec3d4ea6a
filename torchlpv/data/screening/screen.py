"""Screening a record or a pair: what is set aside and what is unwrapped, before any model is fitted."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np

from torchlpv.data.pair import Pair, with_records
from torchlpv.data.record import Record, is_constant, renamed, with_signals
from torchlpv.data.screening.joins import joins
from torchlpv.data.screening.repairs import Repaired, on_one_turn, repair, without_codes_and_wraps
from torchlpv.data.screening.rest import excess_rest, shared_trigger
from torchlpv.data.screening.scales import runs
from torchlpv.data.screening.spikes import spikes
from torchlpv.errors import SettingError

REPAIRS = ("spikes", "wraps", "rest")
# A notice lists this many joins.
NAMED_JOINS = 6

Data = TypeVar("Data", Record, Pair)


@dataclass(frozen=True)
class Exclusion:
    """The samples `start:stop` of one signal of the record number `record`, which are not fitted.

    The `reason` is "missing", "sentinel", "spike", "before the trigger" or "rest".
    """

    record: int
    signal: str
    start: int
    stop: int
    reason: str


@dataclass(frozen=True)
class Wrap:
    """A signal of the record number `record` that wrapped `count` times, and was unwrapped."""

    record: int
    signal: str
    period: float
    count: int


@dataclass(frozen=True)
class Screened(Generic[Data]):
    """The `record` or pair on its own time grid, unwrapped, with NaN for everything that is `excluded`."""

    record: Data
    excluded: tuple[Exclusion, ...]
    wraps: tuple[Wrap, ...]


def cut_at_joins(record: Record, repairs: Collection[str] = REPAIRS) -> list[Record]:
    """The runs that were laid end to end in a record, each with a notice of the joins, or else the record.

    Joins are jumps, as wraps are, and are looked for if "wraps" is among the `repairs`.
    """
    _require_known(repairs)
    if "wraps" not in repairs:
        return [record]
    result = without_codes_and_wraps(record, REPAIRS)
    found = joins(*np.hsplit(result.table, [result.outputs]))
    parts = [record[start:stop] for start, stop in pairwise([0, *found, len(record)])]
    # An output that stands still between its jumps is a sensor's fault, which has its own check.
    if not found or any(is_constant(y) for part in parts for y in part.outputs.T):
        return [record]
    named = ", ".join(f"{sample:,}" for sample in found[:NAMED_JOINS])
    more = f" and {len(found) - NAMED_JOINS:,} more" if len(found) > NAMED_JOINS else ""
    notice = (
        f"The output of {record.name} jumps where no input explains it, as at the joins of runs that were "
        f"laid end to end. It was cut into {len(parts):,} parts, before the sample{'s' * (len(found) > 1)} "
        f"{named}{more}. To place the joins yourself, give each run as a record, or name a column of run "
        "numbers with data.run. If it is one run, leave wraps out of the repairs."
    )
    return [
        renamed(part, f"{record.name}, part {number}", notice) for number, part in enumerate(parts, start=1)
    ]


def screen(record: Record, repairs: Collection[str] = REPAIRS, index: int = 0) -> Screened[Record]:
    """Apply those of the `REPAIRS` that are named. `index` is the record's number in the exclusions."""
    _require_known(repairs)
    result = repair(record, repairs)
    if "rest" in repairs:
        outputs, inputs = np.split(result.table.T, [result.outputs])
        if all(map(is_constant, inputs)):
            result = _without_output(result, [(0, shared_trigger(outputs))], "before the trigger")
        result = _without_output(result, excess_rest(list(result.table.T)), "rest")
    return Screened(_record(record, result), *_findings([record], [result], index))


def screen_pair(pair: Pair, repairs: Collection[str] = REPAIRS, index: int = 0) -> Screened[Pair]:
    """The same for a pair, whose records have the numbers from `index` on, the baseline first."""
    _require_known(repairs)
    baseline, *others = (repair(record, repairs) for record in pair.records)
    results = [baseline, *(on_one_turn(other, baseline) for other in others)]
    if "spikes" in repairs:
        results = _without_small_spikes(results)
    if "rest" in repairs:
        parts = excess_rest([column for result in results for column in result.table.T])
        results = [_without_output(result, parts, "rest") for result in results]
    records = [_record(record, result) for record, result in zip(pair.records, results, strict=True)]
    return Screened(with_records(pair, records), *_findings(pair.records, results, index))


def exclusions(mask: np.ndarray, record: int, signal: str, reason: str) -> list[Exclusion]:
    """One exclusion for each run of a mask (N,)."""
    return [Exclusion(record, signal, start, stop, reason) for start, stop in runs(mask)]


def _require_known(repairs: Collection[str]) -> None:
    if isinstance(repairs, str) or not set(repairs) <= set(REPAIRS):
        raise SettingError(f"repairs is {repairs!r}. Give a list of any of {', '.join(REPAIRS)}.")


def _without_output(result: Repaired, parts: list[tuple[int, int]], reason: str) -> Repaired:
    mask = np.zeros(result.table.shape, dtype=bool)
    for start, stop in parts:
        mask[start:stop, : result.outputs] = True
    return result.set_aside(mask, reason)


def _without_small_spikes(results: list[Repaired]) -> list[Repaired]:
    """A spike in every difference is the baseline's. With only one difference, it may be either record's."""
    smalls = [other.table - results[0].table for other in results[1:]]
    found = [spikes(*np.hsplit(small, [results[0].outputs])) for small in smalls]
    shared = np.all(found, axis=0)
    masks = [shared, *(mask if len(found) == 1 else mask & ~shared for mask in found)]
    return [result.set_aside(mask, "spike") for result, mask in zip(results, masks, strict=True)]


def _record(record: Record, result: Repaired) -> Record:
    if np.array_equal(result.table, np.column_stack([record.y, record.inputs]), equal_nan=True):
        return record
    return with_signals(record, dict(zip(record.signals, result.table.T.copy(), strict=True)))


def _findings(
    records: Sequence[Record], results: list[Repaired], first: int
) -> tuple[tuple[Exclusion, ...], tuple[Wrap, ...]]:
    excluded, wraps = [], []
    for index, (record, result) in enumerate(zip(records, results, strict=True), start=first):
        for column, signal in enumerate(record.signals):
            found = [
                exclusion
                for reason, mask in result.reasons.items()
                for exclusion in exclusions(mask[:, column], index, signal, reason)
            ]
            excluded += sorted(found, key=lambda exclusion: exclusion.start)
            if column in result.wraps:
                wraps.append(Wrap(index, signal, result.wraps[column].period, result.wraps[column].count))
    return tuple(excluded), tuple(wraps)
