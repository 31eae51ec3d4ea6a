"""Putting the records of a pair on one clock."""

import math
from dataclasses import replace

import numpy as np

from torchlpv.data.alignment.shifts import (
    MATCH,
    MIN_SHARED,
    OUTPUT_GAIN,
    WHOLE_GAIN,
    Comparison,
    Shift,
    chance,
    explained,
    slope,
)
from torchlpv.data.alignment.stand_ins import EDGE, StandIn, stand_in
from torchlpv.data.record import Record, is_constant
from torchlpv.data.resampling import spline
from torchlpv.errors import DataError

# A perturbation as strong as the large input leaves a difference of a third of their summed variances.
UNRELATED = 0.5
# An input that swings less often than this may be undone by a slow perturbation, by chance.
MIN_SWINGS = 4
# Shifts this many samples apart may be one shift, which the perturbation has pulled both ways.
TOGETHER = 8

_TRIGGER = "Start both recordings from the generator's trigger."


def align(records: list[Record], names: list[str]) -> tuple[list[Record], list[StandIn], list[str]]:
    """The records and their stand-ins on the baseline's samples, where all have some, and what was done."""
    baseline, tables = records[0], [stand_in(record) for record in records]
    hints = [(record.start_time - baseline.start_time) * record.fs for record in records]
    shifts = [Shift(0.0), _shift(tables[0], tables[1], hints[1])]
    if len(records) > 2:
        shifts[1:] = _mirrored_shifts(tables, shifts[1], hints[2])
    first, last = _shared(tables, shifts)
    if any(shift.samples for shift in shifts) and last - first < MIN_SHARED:
        raise DataError(f"Once aligned, {', '.join(names)} share too few samples. {_TRIGGER}")
    notices = []
    for shift, name in zip(shifts, names, strict=True):
        if shift.samples:
            notices.append(_describe(shift, name, names[0], baseline.fs))
    if any(len(record) != last - first for record in records):
        lengths = ", ".join(f"{len(record):,} in {name}" for record, name in zip(records, names, strict=True))
        notices.append(f"The records were cut to the {last - first:,} samples that they share, of {lengths}.")
    start = baseline.start_time + first / baseline.fs
    tables = [_rows(table, shift.samples, first, last) for table, shift in zip(tables, shifts, strict=True)]
    moved = [
        table.as_record(record, start_time=start) if shift.samples else _cut(record, first, last)
        for record, table, shift in zip(records, tables, shifts, strict=True)
    ]
    return moved, tables, notices


def doubts(baseline: StandIn, other: StandIn, first: str, second: str) -> list[str]:
    """What speaks against two records of one length being aligned. Unrelated ones are refused."""
    known = baseline.known & other.known
    live = _live(baseline.table[known], other.table[known])
    outputs = int(live[: baseline.outputs].sum())
    if known.sum() < MIN_SHARED or not 0 < outputs < live.sum():
        return []
    whole = Comparison(baseline.table[:, live], other.table[:, live])
    a, b = whole.reference[known], whole.other[known]
    apart = np.var(b - a, axis=0)
    # A baseline at rest is mere noise, and much weaker than the perturbed record.
    alike = np.maximum(a.var(axis=0), b.var(axis=0)) < 2 / 3
    u = a[:, outputs]
    swings = np.sum(np.diff(np.sign(u[np.abs(u) > u.std() / 2])) != 0)
    if swings >= MIN_SWINGS and np.all(alike[outputs:] & (apart[outputs:] > UNRELATED)):
        raise DataError(
            f"The inputs of {first} and {second} do not match, and no shift that leaves half their samples "
            f"aligns them. Use the same large input in both. {_TRIGGER}"
        )
    rate = slope(whole.reference + whole.other)[known] / 2
    multiples, gains = explained(b - a, rate)
    ramp = np.linspace(-1, 1, len(known))[known, None]
    rest = b - a - multiples * rate
    drifts, drift_gains = explained(rest, ramp * rate)
    if np.all(drift_gains >= max(WHOLE_GAIN, chance((rest - drifts * ramp * rate)[:, outputs:]))):
        return [
            f"The shift between {first} and {second} changes along the records, so they cannot be aligned. "
            "Look for lost samples, and drive the generator and the recorder from one clock."
        ]
    for column in range(a.shape[1]):
        signal, gain = ("outputs", OUTPUT_GAIN) if column < outputs else ("inputs", WHOLE_GAIN)
        one, two = whole.reference[:, [column]], whole.other[:, [column]]
        alone = Comparison(one, two, gain, (known, known)).find().samples
        if alone or (column >= outputs and gains[column] >= max(WHOLE_GAIN, chance(rest[:, [column]]))):
            return [
                f"The {signal} of {first} and {second} look misaligned by {alone or multiples[column]:.3g} "
                "samples, but the signals together do not determine a shift, so none was made. Unless the "
                f"perturbation itself has this form, record input and output on one clock. {_TRIGGER}"
            ]
    if np.any(alike & (apart > MATCH)):
        return [
            f"The signals of {first} and {second} differ by "
            f"{np.sqrt(2 * apart[alike].max()):.0%} of their size, "
            "and no shift aligns them. Start both tests from the same state, and keep the perturbation small."
        ]
    return []


def _live(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Which signals vary in both records. The others say nothing of a shift."""
    return np.array([not (is_constant(x) or is_constant(z)) for x, z in zip(a.T, b.T, strict=True)])


def _shift(reference: StandIn, other: StandIn, hint: float) -> Shift:
    live = _live(reference.table, other.table)
    outputs = int(live[: reference.outputs].sum())
    if min(len(reference), len(other)) < 2 * MIN_SHARED or not 0 < outputs < live.sum():
        return Shift(0.0)
    known = (reference.known, other.known)
    return Comparison(reference.table[:, live], other.table[:, live], known=known, outputs=outputs).find(hint)


def _mirrored_shifts(records: list[StandIn], perturbed: Shift, hint: float) -> list[Shift]:
    """The shifts of the perturbed and the mirrored record, which must stay each other's mirror images."""
    first, last = _shared(records[:2], [Shift(0.0), perturbed])
    baseline, up = records[0][first:last], _rows(records[1], perturbed.samples, first, last)
    image = replace(baseline, table=2 * baseline.table - up.table, lost=baseline.lost | up.lost)
    found = _shift(image, records[2], hint - first)
    mirrored = Shift(found.samples + first, found.period)
    # The image fixes the sum of the two shifts far better than the baseline fixes either.
    if 0 < abs(mirrored.samples - perturbed.samples) <= TOGETHER:
        mean = (mirrored.samples + perturbed.samples) / 2
        both = Shift(float(round(mean)) if abs(mean - round(mean)) < 0.01 else mean, perturbed.period)
        if _spread(records, both, both) < _spread(records, perturbed, mirrored):
            return [both, both]
    return [perturbed, mirrored]


def _spread(records: list[StandIn], perturbed: Shift, mirrored: Shift) -> float:
    """How far the perturbed and the mirrored inputs lie apart under these shifts."""
    first, last = _shared(records, [Shift(0.0), perturbed, mirrored])
    if last - first < MIN_SHARED:
        return math.inf
    up, down = (
        _rows(r, s.samples, first, last) for r, s in zip(records[1:], (perturbed, mirrored), strict=True)
    )
    apart = (up.inputs - down.inputs)[up.known & down.known]
    if len(apart) < MIN_SHARED:
        return math.inf
    return float(np.sum(np.std(apart, axis=0) / (np.ptp(up.inputs, axis=0) + np.finfo(float).tiny)))


def _shared(records: list[StandIn], shifts: list[Shift]) -> tuple[int, int]:
    """The baseline's samples that every record covers."""
    firsts, lasts = [], []
    for record, shift in zip(records, shifts, strict=True):
        edge = EDGE if shift.samples % 1 else 0
        firsts.append(math.ceil(shift.samples) + edge)
        lasts.append(math.floor(shift.samples) + len(record) - edge)
    return max(firsts), min(lasts)


def _rows(record: StandIn, shift: float, first: int, last: int) -> StandIn:
    """The record's signals at the baseline's samples `first` to `last`."""
    if shift % 1:
        positions = np.arange(first, last) - shift
        return record.at(
            positions, lambda table: spline(np.arange(len(table), dtype=float), table)(positions)
        )
    return record[first - int(shift) : last - int(shift)]


def _cut(record: Record, first: int, last: int) -> Record:
    return record if (first, last) == (0, len(record)) else record[first:last]


def _describe(shift: Shift, name: str, baseline: str, fs: float) -> str:
    size = abs(shift.samples)
    text = (
        f"The records were aligned: {name} starts "
        f"{size:.{3 if size % 1 else 0}f} samples ({size / fs:.4g} s) "
        f"{'after' if shift.samples > 0 else 'before'} {baseline}"
    )
    text += ", and was interpolated." if size % 1 else "."
    if shift.period:
        text += (
            f" The signals repeat, so this shift is known only up to a period of {shift.period:.5g} samples. "
            "Any of these gives a valid pair."
        )
    return text
