"""The records or pairs that one fit takes together."""

from collections.abc import Sequence

import numpy as np

from torchlpv.data import Pair, Record
from torchlpv.data.record import with_distinct_names
from torchlpv.errors import DataError

Data = Record | Pair | Sequence[Record] | Sequence[Pair]

# Below these, derivatives and a noise floor cannot be told from the samples: in each run, and in all of them.
FEWEST_IN_A_RUN, FEWEST_SAMPLES = 20, 64
# Sample rates that differ by less than this share are one rate, rounded differently.
SAME_RATE = 1e-4


def experiments_of(data: Data, any_rates: bool = False) -> list[Record] | list[Pair]:
    """The data as a list of one kind, with the same signals, and with one rate unless `any_rates`."""
    items: list = list(data) if isinstance(data, list | tuple) else [data]
    if not items or not any(all(isinstance(item, kind) for item in items) for kind in (Record, Pair)):
        kinds = ", ".join(sorted({type(item).__name__ for item in items})) or "nothing"
        raise DataError(
            f"The data holds {kinds}. Give a Record, a Pair, a list of Records or a list of Pairs."
        )
    if isinstance(items[0], Record):
        items = with_distinct_names(items)
    first = first_record(items[0])
    fewest = FEWEST_SAMPLES if sum(map(len, items)) < FEWEST_SAMPLES else FEWEST_IN_A_RUN
    for record in map(first_record, items):
        if len(record) < fewest:
            raise DataError(
                f"{record.name} has too few samples: {len(record)}. A run needs at least {FEWEST_IN_A_RUN}, "
                f"and all together at least {FEWEST_SAMPLES}. A thousand or more are better."
            )
        if abs(record.fs / first.fs - 1) > SAME_RATE and not (any_rates and isinstance(items[0], Record)):
            raise DataError(
                f"The sample rates differ: {record.name} is sampled at {record.fs:g} Hz and {first.name} at "
                f"{first.fs:g} Hz. Record all at one rate."
            )
        if record.inputs.shape[1] != first.inputs.shape[1]:
            raise DataError(
                f"The inputs differ in number: {record.inputs.shape[1]} in {record.name} and "
                f"{first.inputs.shape[1]} in {first.name}. Give a free response an input of zeros."
            )
        if output_count(record) != output_count(first):
            raise DataError(
                f"The outputs differ in number: {output_count(record)} in {record.name} and "
                f"{output_count(first)} in {first.name}. Give the same channels for all."
            )
        for key in record.labels.keys() & first.labels.keys():
            one, other = first.labels[key], record.labels[key]
            if one.unit and other.unit and one.unit != other.unit:
                raise DataError(
                    f"The units differ: {first.name} has {one} and {record.name} has {other}. "
                    "Save all in the same units."
                )
    return items


def first_record(item: Record | Pair) -> Record:
    return item.baseline if isinstance(item, Pair) else item


def large_and_small(item: Record | Pair) -> tuple[np.ndarray, np.ndarray]:
    """(N, outputs + inputs) each: the signals along the trajectory, and those of the equation."""
    if isinstance(item, Record):
        signals = np.column_stack([item.y, item.inputs])
        return signals, signals
    upper, lower = (large_and_small(r)[0] for r in (item.perturbed, item.mirrored or item.baseline))
    return (upper + lower) / 2, (upper - lower) / (1 if item.mirrored is None else 2)


def reach_of(items: Sequence[Record | Pair]) -> float:
    """How many of its small signals each record of a pair lies from their middle; 0 for single records."""
    mirrored = {item.mirrored is not None for item in items if isinstance(item, Pair)}
    if len(mirrored) > 1:
        raise DataError("Only some of the pairs have a mirrored record. Give one with all, or with none.")
    return 0.0 if not mirrored else 1.0 if mirrored.pop() else 0.5


def records_of(item: Record | Pair) -> tuple[Record, ...]:
    return item.records if isinstance(item, Pair) else (item,)


def output_count(record: Record) -> int:
    return len(record.signals) - record.inputs.shape[1]
