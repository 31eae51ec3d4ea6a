"""Putting the records of a pair on one clock."""

import math
from dataclasses import replace

import numpy as np

from torchlpv.data.alignment.shifts import (
    EDGE,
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


def align(records: list[Record], names: list[str]) -> tuple[list[Record], list[str]]:
    """The records on the baseline's samples, cut to the stretch that they share, and what was done."""
    baseline = records[0]
    shifts = [Shift(0.0), _shift(_table(baseline), baseline.start_time, records[1])]
    if len(records) > 2:
        shifts[1:] = _mirrored_shifts(records, shifts[1])
    first, last = _shared(records, shifts)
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
    return [
        _moved(r, shift.samples, first, last, start) for r, shift in zip(records, shifts, strict=True)
    ], notices


def doubts(baseline: Record, other: Record, first: str, second: str) -> list[str]:
    """What speaks against two records of one length being aligned. Unrelated ones are refused."""
    a, b = _table(baseline), _table(other)
    live = _live(a, b)
    if len(a) < MIN_SHARED or not live[0] or live.sum() < 2:
        return []
    comparison = Comparison(a[:, live], b[:, live])
    a, b = comparison.reference, comparison.other
    apart = np.var(b - a, axis=0)
    # A baseline at rest is mere noise, and much weaker than the perturbed record.
    alike = np.maximum(a.var(axis=0), b.var(axis=0)) < 2 / 3
    swings = np.sum(np.diff(np.sign(a[np.abs(a[:, 1]) > a[:, 1].std() / 2, 1])) != 0)
    if swings >= MIN_SWINGS and np.all(alike[1:] & (apart[1:] > UNRELATED)):
        raise DataError(
            f"The inputs of {first} and {second} do not match, and no shift that leaves half their samples "
            f"aligns them. Use the same large input in both. {_TRIGGER}"
        )
    rate = slope(a + b) / 2
    multiples, gains = explained(b - a, rate)
    ramp = np.linspace(-1, 1, len(a))[:, None]
    rest = b - a - multiples * rate
    drifts, drift_gains = explained(rest, ramp * rate)
    if np.all(drift_gains >= max(WHOLE_GAIN, chance((rest - drifts * ramp * rate)[:, 1:]))):
        return [
            f"The shift between {first} and {second} changes along the records, so they cannot be aligned. "
            "Look for lost samples, and drive the generator and the recorder from one clock."
        ]
    for column, signal in enumerate(["outputs", *["inputs"] * (a.shape[1] - 1)]):
        alone = (
            Comparison(a[:, [column]], b[:, [column]], WHOLE_GAIN if column else OUTPUT_GAIN).find().samples
        )
        if alone or (column and gains[column] >= max(WHOLE_GAIN, chance(rest[:, [column]]))):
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


def _table(record: Record) -> np.ndarray:
    return np.column_stack([record.y, record.inputs])


def _live(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Which signals vary in both records. The others say nothing of a shift."""
    return np.array([not (is_constant(x) or is_constant(z)) for x, z in zip(a.T, b.T, strict=True)])


def _shift(reference: np.ndarray, start_time: float, record: Record) -> Shift:
    other = _table(record)
    live = _live(reference, other)
    if min(len(reference), len(other)) < 2 * MIN_SHARED or not live[0] or live.sum() < 2:
        return Shift(0.0)
    return Comparison(reference[:, live], other[:, live]).find((record.start_time - start_time) * record.fs)


def _mirrored_shifts(records: list[Record], perturbed: Shift) -> list[Shift]:
    """The shifts of the perturbed and the mirrored record, which must stay each other's mirror images."""
    first, last = _shared(records[:2], [Shift(0.0), perturbed])
    image = 2 * _table(records[0])[first:last] - _rows(records[1], perturbed.samples, first, last)
    found = _shift(image, records[0].start_time + first / records[0].fs, records[2])
    mirrored = Shift(found.samples + first, found.period)
    # The image fixes the sum of the two shifts far better than the baseline fixes either.
    if 0 < abs(mirrored.samples - perturbed.samples) <= TOGETHER:
        mean = (mirrored.samples + perturbed.samples) / 2
        both = Shift(float(round(mean)) if abs(mean - round(mean)) < 0.01 else mean, perturbed.period)
        if _spread(records, both, both) < _spread(records, perturbed, mirrored):
            return [both, both]
    return [perturbed, mirrored]


def _spread(records: list[Record], perturbed: Shift, mirrored: Shift) -> float:
    """How far the perturbed and the mirrored inputs lie apart under these shifts."""
    first, last = _shared(records, [Shift(0.0), perturbed, mirrored])
    if last - first < MIN_SHARED:
        return math.inf
    up, down = (
        _rows(r, s.samples, first, last) for r, s in zip(records[1:], (perturbed, mirrored), strict=True)
    )
    return float(np.sum(np.std(up - down, axis=0)[1:] / (np.ptp(up, axis=0)[1:] + np.finfo(float).tiny)))


def _shared(records: list[Record], shifts: list[Shift]) -> tuple[int, int]:
    """The baseline's samples that every record covers."""
    firsts, lasts = [], []
    for record, shift in zip(records, shifts, strict=True):
        edge = EDGE if shift.samples % 1 else 0
        firsts.append(math.ceil(shift.samples) + edge)
        lasts.append(math.floor(shift.samples) + len(record) - edge)
    return max(firsts), min(lasts)


def _rows(record: Record, shift: float, first: int, last: int) -> np.ndarray:
    """The record's signals at the baseline's samples `first` to `last`."""
    if shift % 1:
        return spline(np.arange(len(record), dtype=float), _table(record))(np.arange(first, last) - shift)
    return _table(record)[first - int(shift) : last - int(shift)]


def _moved(record: Record, shift: float, first: int, last: int, start_time: float) -> Record:
    if not shift:
        return record if (first, last) == (0, len(record)) else record[first:last]
    rows = _rows(record, shift, first, last)
    return replace(record, u=rows[:, 1:], y=rows[:, 0], start_time=start_time)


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
