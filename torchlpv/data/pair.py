"""Two or three recordings that make a perturbation experiment."""

import copy
import re
import warnings
from dataclasses import dataclass, field

import numpy as np

from torchlpv.data.alignment.align import align, doubts
from torchlpv.data.alignment.shifts import MIN_SHARED
from torchlpv.data.alignment.stand_ins import StandIn, stand_in
from torchlpv.data.record import Record, output_signals
from torchlpv.data.resampling import RESAMPLED, even_times, resample
from torchlpv.data.screening.sensors import dead_stretch, is_long, longest_flat
from torchlpv.errors import DataError, TorchLPVWarning

# Two rates are the same if the clocks drift apart by less than this many samples over a record.
MAX_DRIFT = 0.1
# A difference below this share of the signal is the rounding of a file with twelve digits.
NO_DIFFERENCE = 1e-11
# The sum of two mirrored perturbations stays below this share of their difference, noise included.
MIRROR_TOLERANCE = 0.7
# White noise's correlations stay within this many standard errors, at each of NOISE_LAGS lags.
NOISE_LIMIT = 4.5
NOISE_LAGS = 20


@dataclass(frozen=True, eq=False)
class Pair:
    """The responses to u_L, to u_L + ũ and, optionally, to u_L − ũ.

    Records that start at different moments are aligned, and all are cut to the stretch that they share.
    `notices` says what was done to the data, in reading and here.
    """

    baseline: Record
    perturbed: Record
    mirrored: Record | None = None
    notices: tuple[str, ...] = field(init=False, default=())

    def __post_init__(self) -> None:
        records = list(self.records)
        names = _names(records)
        records, resampled = _at_one_rate(records, names)
        for record, name in zip(records[1:], names[1:], strict=True):
            _require_alike(records[0], record, names[0], name)
        with np.errstate(all="ignore"):
            records, tables, notices = align(records, names)
        for record, table, name in zip(records[1:], tables[1:], names[1:], strict=True):
            _require_overlap(tables[0], table, names[0], name)
            _require_live(records[0], tables[0], table)
            _require_live(record, table, tables[0])
            _require_perturbation(tables[0], table, names[0], name)
        if self.mirrored is not None:
            _require_mirror(tables, names)
        notices = resampled + notices
        with np.errstate(all="ignore"):
            for table, name in zip(tables[1:], names[1:], strict=True):
                notices += doubts(tables[0], table, names[0], name)
        for notice in notices:
            warnings.warn(notice, TorchLPVWarning, stacklevel=3)
        earlier = [notice for record in self.records for notice in record.notices]
        object.__setattr__(self, "notices", tuple(dict.fromkeys(earlier + notices)))
        self._hold(records)

    def __len__(self) -> int:
        return len(self.baseline)

    def __getitem__(self, part: slice) -> "Pair":
        """The same stretch of each record, which is neither aligned nor checked again."""
        return with_records(self, [record[part] for record in self.records])

    @property
    def fs(self) -> float:
        return self.baseline.fs

    @property
    def records(self) -> tuple[Record, ...]:
        """The baseline, the perturbed record and, if there is one, the mirrored record."""
        return (self.baseline, self.perturbed, *(() if self.mirrored is None else (self.mirrored,)))

    def _hold(self, records: list[Record]) -> None:
        for role, record in zip(_ROLES, records, strict=False):
            object.__setattr__(self, role, record)


def with_records(pair: Pair, records: list[Record]) -> Pair:
    """The pair with other records on the same samples, which are neither aligned nor checked again."""
    changed = copy.copy(pair)
    changed._hold(records)
    return changed


_ROLES = ("baseline", "perturbed", "mirrored")


def _names(records: list[Record]) -> list[str]:
    """What messages call the records: their own names if these differ, and otherwise their roles."""
    for role, record in zip(_ROLES, records, strict=False):
        if not isinstance(record, Record):
            raise DataError(
                f"The {role} record is a {type(record).__name__}. "
                "Give a Record, from Record(u, y, fs) or read_record(path)."
            )
    names = [record.name for record in records]
    if len(set(names)) == len(names) and "record" not in names:
        return names
    return [f"the {role} record" for role in _ROLES[: len(records)]]


def _drifts(one: Record, other: Record) -> bool:
    return abs(other.fs / one.fs - 1) * min(len(one), len(other)) > MAX_DRIFT


def _at_one_rate(records: list[Record], names: list[str]) -> tuple[list[Record], list[str]]:
    """Give records that had variable steps one rate: that of an even one, or else the lowest."""
    free = [any(RESAMPLED in notice for notice in record.notices) for record in records]
    fixed = [record for record, chosen in zip(records, free, strict=True) if not chosen]
    model = fixed[0] if fixed else min(records, key=lambda record: record.fs)
    records, notices = list(records), []
    for index, (record, name) in enumerate(zip(records, names, strict=True)):
        if free[index] and record.fs != model.fs:
            records[index] = _resampled(record, model.fs, name)
            notices.append(f"To share one rate with its pair, {name} was {RESAMPLED} {model.fs:.9g} Hz.")
    return records, notices


def _resampled(record: Record, fs: float, name: str) -> Record:
    time = np.arange(len(record)) / record.fs
    grid = even_times(time[-1], fs, name)
    rows = stand_in(record).at(grid * record.fs, lambda x: np.array([resample(time, z, grid) for z in x.T]).T)
    return rows.as_record(record, fs=fs)


def _require_alike(baseline: Record, other: Record, first: str, second: str) -> None:
    if _drifts(baseline, other):
        raise DataError(
            f"The sample rates differ: {second} is sampled at {other.fs:.9g} Hz and {first} at "
            f"{baseline.fs:.9g} Hz. Record both at one rate."
        )
    if baseline.u is None or other.u is None:
        raise DataError(
            f"There is no input in {first if baseline.u is None else second}, so there is no perturbation. "
            "Name the input, or give free responses as a list of records."
        )
    for role in ("inputs", "outputs"):
        counts = [getattr(record, role).shape[1] for record in (baseline, other)]
        if counts[0] != counts[1]:
            raise DataError(
                f"The {role} differ in number: {counts[0]} in {first} and {counts[1]} in {second}. "
                f"Give the same {role} for both."
            )
    for key in baseline.labels.keys() & other.labels.keys():
        one, two = baseline.labels[key], other.labels[key]
        if one.unit and two.unit and _symbol(one.unit) != _symbol(two.unit):
            raise DataError(
                f"The units differ: {first} has {one} and {second} has {two}. Save both in the same units."
            )


def _symbol(unit: str) -> str:
    """Programs spell the commonest units out in different ways."""
    return re.sub(r"(?i)(volt|amp|ampere|newton)s?$", lambda match: match[1][0].upper(), unit)


def _require_overlap(baseline: StandIn, other: StandIn, first: str, second: str) -> None:
    shared = int(np.sum(baseline.known & other.known))
    if shared < min(MIN_SHARED, len(baseline) / 2):
        raise DataError(
            f"Between their missing samples, {first} and {second} share only {shared} of {len(baseline):,}. "
            "Record both again, or give them as a list of records."
        )


def _require_live(record: Record, own: StandIn, twin: StandIn) -> None:
    """Refuse an output that is flat in one record while it swings widely in its twin."""
    for column, key in enumerate(output_signals(record)):
        start, stop = longest_flat(np.where(own.valid[:, column], own.table[:, column], np.nan))
        if not is_long(stop - start, len(record)):
            continue
        swings = np.ptp(twin.table[start:stop, column]) > np.ptp(own.table[:, column]) / 2
        # A baseline whose input rests may well rest too.
        drive, twin_drive = (np.ptp(x.inputs[start:stop], axis=0) for x in (own, twin))
        if swings and np.all(drive >= twin_drive / 2):
            raise dead_stretch(record, key, start, stop)


def _require_perturbation(baseline: StandIn, other: StandIn, first: str, second: str) -> None:
    # Bridges would pass for a difference, so measured rows are compared if there are enough.
    rows = baseline.measured & other.measured
    rows = rows if rows.sum() >= MIN_SHARED else baseline.known & other.known
    small, size = (other.table - baseline.table)[rows], np.abs(other.table).max(axis=0)
    small_y, small_u = np.hsplit(small, [baseline.outputs])
    answers, differs = np.split(np.ptp(small, axis=0) > NO_DIFFERENCE * size, [baseline.outputs])
    same_y = not answers.any()
    remedy = "Add a small signal to the input of the second experiment, and check that the files differ."
    if not differs.any():
        what = "records" if same_y else "inputs"
        but = ", but for an offset" if small_u.any() else ""
        raise DataError(
            f"There is no perturbation: {first} and {second} have identical {what}{but}. {remedy}"
        )
    if same_y:
        raise DataError(
            f"The outputs of {first} and {second} are identical, although the inputs differ. "
            "Check the output's channel, or use a perturbation that its resolution can show."
        )
    if _is_white(np.column_stack([small_y[:, answers], small_u[:, differs]]), int(answers.sum())):
        raise DataError(f"There is no perturbation: {first} and {second} differ only by noise. {remedy}")


def _is_white(signals: np.ndarray, outputs: int) -> bool:
    """Whether no column (N, m) is correlated with the past of any, in a record long enough to tell."""
    if len(signals) < 10 * NOISE_LAGS:
        return False
    signals = signals - signals.mean(axis=0)
    signals /= np.abs(signals).max(axis=0)
    signals /= np.linalg.norm(signals, axis=0)
    limit = NOISE_LIMIT / np.sqrt(len(signals))
    if np.abs(signals[:, :outputs].T @ signals[:, outputs:]).max() > limit:
        return False
    return all(np.abs(signals[lag:].T @ signals[:-lag]).max() < limit for lag in range(1, NOISE_LAGS))


def _require_mirror(records: list[StandIn], names: list[str]) -> None:
    known = np.all([record.known for record in records], axis=0)
    baseline, perturbed, mirrored = (record.inputs[known] for record in records)
    up, down = perturbed - baseline, mirrored - baseline
    # Averages of neighbouring samples weigh a band-limited perturbation above the inputs' noise.
    for width in (1, 4, 16):
        whole = len(up) // width * width
        if whole < width * 4:
            break
        total, spread = (
            x[:whole].reshape(-1, width, x.shape[1]).mean(axis=1) for x in (up + down, up - down)
        )
        # With the mean for a perturbation that is mostly a step, and without it for sensors that drift.
        for size in (np.std, np.linalg.norm):
            if np.any(size(total, axis=0) < MIRROR_TOLERANCE * size(spread, axis=0)):
                return
    raise DataError(
        f"The perturbation in {names[2]} is not the mirror image of "
        f"that in {names[1]}. The three inputs must "
        "be u, u + ũ and u − ũ, in this order. Check the order, or leave the mirrored record out."
    )
