"""The usable samples of the data, in the forms that the later steps take."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from torchlpv.data import Pair, Record, require_live_sensors
from torchlpv.data.pair import with_records
from torchlpv.data.rates import at_lower_rate
from torchlpv.data.screening.gaps import bridge, stretches
from torchlpv.data.screening.screen import Exclusion, Wrap, cut_at_joins, exclusions, screen, screen_pair
from torchlpv.data.screening.staircases import input_levels, is_staircase, without_noise
from torchlpv.equations.experiments import (
    FEWEST_IN_A_RUN,
    FEWEST_SAMPLES,
    SAME_RATE,
    Data,
    experiments_of,
    first_record,
    output_count,
    records_of,
)
from torchlpv.errors import DataError
from torchlpv.fitting.stretches import RunData, Stretch, run_data

# The weights of a pair's baseline, perturbed and mirrored records in its small signals, by their number.
SIGNS = {1: (1.0,), 2: (-1.0, 1.0), 3: (0.0, 0.5, -0.5)}
# A piece under this share of the longest would widen the band of all, and adds next to nothing.
SHORTEST_SHARE = 0.1
ROUGH_SAMPLES = 12_000


@dataclass(frozen=True, eq=False)
class Recordings:
    """The screened `items`, which hold NaN for all that is `excluded`. Their clocks follow one another."""

    items: tuple[Record | Pair, ...]
    excluded: tuple[Exclusion, ...]
    wraps: tuple[Wrap, ...]
    given: tuple[Record, ...] = ()  # the `records` before they were screened
    folds_in_each: bool = False  # whether each record is cut into all the folds, and never held out whole
    keeps_starts: bool = False  # whether a run starts with its record, even if the first outputs are missing
    zeros: np.ndarray | None = None  # (records, outputs): each sensor's own zero, which has been taken off
    noise_weights: tuple[np.ndarray, ...] = ()  # those of `runs`, where the noise grows with the reading

    @property
    def fs(self) -> float:
        """The lowest of the sample rates, in Hz."""
        return self.at_one_rate.first.fs

    @cached_property
    def at_one_rate(self) -> "Recordings":
        """The same with all records at the lowest rate, for the rows and for transfer functions."""
        lowest = min(item.fs for item in self.items)
        if all(item.fs < (1 + SAME_RATE) * lowest for item in self.items):
            return self
        return Recordings(tuple(at_lower_rate(record, lowest) for record in self.records), (), ())

    @property
    def first(self) -> Record:
        return first_record(self.items[0])

    @property
    def records(self) -> list[Record]:
        """All records, in the order in which `Exclusion.record` counts them."""
        return [record for item in self.items for record in records_of(item)]

    @property
    def paired(self) -> bool:
        return isinstance(self.items[0], Pair)

    @property
    def outputs(self) -> int:
        return output_count(self.first)

    @property
    def inputs(self) -> int:
        return self.first.inputs.shape[1]

    @cached_property
    def staircase(self) -> bool:
        """Whether an input moves in steps, and so shows that it is held."""
        return any(is_staircase(u) for record in self.records for u in record.inputs.T)

    @cached_property
    def levels(self) -> dict[int, np.ndarray]:
        """The levels of each input that dwells on only a few, by its number."""
        whole = np.concatenate([record.inputs for record in self.records])
        return {i: found for i, u in enumerate(whole.T) if (found := input_levels(u)) is not None}

    @cached_property
    def pieces(self) -> tuple[list[Record | Pair], list[float]]:
        """The items with short gaps bridged, split at the longer ones, and each piece's start time."""
        if self.at_one_rate is not self:
            return self.at_one_rate.pieces
        found = [
            (_each(item, [record[part] for record in whole]), start + part.start / item.fs)
            for item, whole, start in zip(self.items, self._bridged, self._starts, strict=True)
            for part in _shared_stretches(item, None)
        ]
        longest = max((len(piece) for piece, _ in found), default=0)
        split = len(found) > len(self.items)
        found = [x for x in found if len(x[0]) >= max(FEWEST_IN_A_RUN, SHORTEST_SHARE * longest * split)]
        # Long gaps leave an input's past unknown in every piece, so one of those must be long by itself.
        if (longest if split else sum(len(piece) for piece, _ in found)) < FEWEST_SAMPLES:
            lost = np.mean([np.isnan(x).mean() for record in self.records for x in record.signals.values()])
            raise DataError(
                f"Too little of {self.first.name} is left: {lost:.0%} of its values are missing or set "
                f"aside, and its longest stretch without a long gap has {longest} samples. Record at least "
                f"{FEWEST_SAMPLES} in a row, and better a thousand."
            )
        if split:
            found = [x for x in found if len(x[0]) >= FEWEST_SAMPLES]
        return [piece for piece, _ in found], [start for _, start in found]

    @cached_property
    def runs(self) -> RunData:
        """What free runs are fitted to. Missing outputs stay missing, and only an input's gap ends a run."""
        data = run_data(list(self._stretches()), folds_in_each=self.folds_in_each)
        return replace(data, noise_weights=self.noise_weights)

    @cached_property
    def few_runs(self) -> RunData:
        """As many of them as it takes to compare rough models."""
        if sum(map(len, self.runs.stretches)) <= ROUGH_SAMPLES:
            return self.runs
        return run_data(self.runs.stretches, ROUGH_SAMPLES, self.folds_in_each)

    def without(self, spikes: Sequence[np.ndarray]) -> "Recordings":
        """The same less more spikes: for each of `records`, a mask (N, outputs)."""
        masks, items, excluded = iter(enumerate(spikes)), [], list(self.excluded)
        for item in self.items:
            records = []
            for record, (number, mask) in zip(records_of(item), masks, strict=False):
                records.append(replace(record, y=np.where(mask.reshape(record.y.shape), np.nan, record.y)))
                for name, column in zip(record.signals, mask.T, strict=False):
                    excluded += exclusions(column, number, name, "spike")
            items.append(_each(item, records))
        return replace(
            self,
            noise_weights=(),
            items=tuple(items),
            excluded=tuple(sorted(excluded, key=lambda x: (x.record, x.start))),
        )

    def less_zeros(self, zeros: np.ndarray) -> "Recordings":
        """The same with these `zeros` (records, outputs) taken off the outputs. It must not be paired."""
        zeros = np.pad(zeros, ((0, len(self.items) - len(zeros)), (0, 0)))
        items = (
            replace(x, y=x.y - zero.reshape(x.y.shape[1:]))
            for x, zero in zip(self.records, zeros, strict=True)
        )
        return replace(self, items=tuple(items), zeros=zeros if self.zeros is None else self.zeros + zeros)

    def with_noise_weights(self, weights: tuple[np.ndarray, ...]) -> "Recordings":
        return replace(self, noise_weights=weights)

    def place(self, stretch: Stretch) -> tuple[int, int]:
        """Which of `records` a stretch of `runs` is from, and its first sample there."""
        item = int(np.searchsorted(self._starts, stretch.start_time + 0.5 / stretch.fs)) - 1
        role = SIGNS[len(records_of(self.items[item]))].index(stretch.sign)
        before = sum(len(records_of(each)) for each in self.items[:item])
        return before + role, round((stretch.start_time - self._starts[item]) * stretch.fs)

    @cached_property
    def _starts(self) -> np.ndarray:
        return self.first.start_time + np.cumsum([0, *(len(item) / item.fs for item in self.items[:-1])])

    @cached_property
    def _bridged(self) -> list[list[Record]]:
        return [[_steadied(bridge(record)) for record in records_of(item)] for item in self.items]

    def _stretches(self) -> Iterator[Stretch]:
        experiment, inputs = 0, list(self.first.signals)[self.outputs :]
        for number, (item, whole, start) in enumerate(
            zip(self.items, self._bridged, self._starts, strict=True)
        ):
            outputs = [record.y.reshape(len(item), -1) for record in records_of(item)]
            seen = np.isfinite(outputs).all(0).any(1)
            for part in _shared_stretches(item, inputs):
                known = part.start + np.flatnonzero(seen[part])
                if len(known) < min(FEWEST_SAMPLES // 2, max(len(item) // 2, FEWEST_IN_A_RUN // 2)):
                    continue
                first = part.start if self.keeps_starts else int(known[0])
                part, experiment = slice(first, int(known[-1]) + 1), experiment + 1
                for record, y, sign in zip(whole, outputs, SIGNS[len(whole)], strict=True):
                    yield Stretch(record.inputs, y, item.fs, start, 0, sign, number).cut(part, experiment)


def screened(data: Data, repairs: Collection[str]) -> Recordings:
    """Check the data, and set aside what must not be fitted."""
    found, given = [], list[Record]()
    for item in (part for whole in experiments_of(data, any_rates=True) for part in _parts(whole, repairs)):
        number = len(given)
        found.append(
            screen_pair(item, repairs, number) if isinstance(item, Pair) else screen(item, repairs, number)
        )
        given += records_of(item)
    items: tuple = tuple(each.record for each in found)
    require_live_sensors([item.perturbed if isinstance(item, Pair) else item for item in items])
    return Recordings(
        items,
        sum((each.excluded for each in found), ()),
        sum((each.wraps for each in found), ()),
        tuple(given),
    )


def _parts(item: Record | Pair, repairs: Collection[str]) -> Sequence[Record | Pair]:
    """The runs that were laid end to end in a record. A pair is one experiment, and stays whole."""
    if isinstance(item, Pair):
        return [item]
    parts = cut_at_joins(item, repairs)
    if (longest := max(map(len, parts))) < FEWEST_IN_A_RUN:
        joins = parts[0].notices[-1]
        raise DataError(f"{joins} The longest part has {longest} samples, and a run needs {FEWEST_IN_A_RUN}.")
    return parts


def _steadied(record: Record) -> Record:
    """The record with the measurement noise averaged out of any input that moves in steps."""
    if not any(stepped := [is_staircase(u) for u in record.inputs.T]):
        return record
    inputs = [without_noise(u) if steps else u for u, steps in zip(record.inputs.T, stepped, strict=True)]
    return replace(record, u=np.column_stack(inputs))


def _shared_stretches(item: Record | Pair, signals: Sequence[str] | None) -> list[slice]:
    """The runs of samples in which no record of the item has a long gap in these signals."""
    parts = [slice(0, len(item))]
    for record in records_of(item) if signals is None or signals else ():
        own = stretches(record, signals)
        parts = [slice(max(a.start, b.start), min(a.stop, b.stop)) for a in parts for b in own]
        parts = [part for part in parts if part.start < part.stop]
    return parts


def _each(item: Record | Pair, records: Sequence[Record]) -> Record | Pair:
    """The item with other records in place of its own."""
    return with_records(item, list(records)) if isinstance(item, Pair) else records[0]
