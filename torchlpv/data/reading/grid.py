"""Putting signals on one even time grid, across lost rows, uneven steps and separate clocks."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.time.timing import Timing
from torchlpv.data.reading.time.units import AGREEMENT
from torchlpv.data.record import MIN_SAMPLES
from torchlpv.data.resampling import RESAMPLED, even_times, resample, roughness
from torchlpv.errors import DataError

# Samples within this share of a step of each other are simultaneous.
SKEW = 0.01


@dataclass(frozen=True, eq=False)
class Series:
    """The rows of the channel at `path`, and when they were taken."""

    path: str
    values: np.ndarray = field(repr=False)
    timing: Timing

    @property
    def times(self) -> np.ndarray:
        return self.timing.times(len(self.values))

    def __str__(self) -> str:
        start = self.timing.start
        return (
            f"{self.path!r} at {self.timing.fs:.9g} Hz from {start:.12g} to {start + self.times[-1]:.12g} s"
        )


def are_simultaneous(one: Series, other: Series) -> bool:
    a, b = one.timing, other.timing
    if len(one.values) != len(other.values) or not np.array_equal(np.asarray(a.kept), np.asarray(b.kept)):
        return False
    return a is b or bool(np.abs(one.times - other.times + (a.start - b.start)).max() * a.fs <= SKEW)


def on_own_grid(
    name: str, signals: Sequence[np.ndarray], timing: Timing, notices: list[str]
) -> list[np.ndarray]:
    """Signals that share `timing`, at its rate and with NaN for lost rows."""
    placed = [_in_slots(signal, timing) for signal in signals]
    if timing.uneven is None:
        return placed
    grid = even_times(timing.uneven[-1], timing.fs, name)
    if len(grid) < MIN_SAMPLES:
        raise DataError(
            f"{name} lasts {timing.uneven[-1]:.6g} s, too few samples at {timing.fs:g} Hz. Raise fs."
        )
    time = _slot_times(timing.uneven, timing)
    even = [resample(time, signal, grid) for signal in placed]
    steps = np.diff(time)
    found = f"The steps in {name} vary from {steps.min():.4g} to {steps.max():.4g} s"
    # A logger may stamp evenly taken samples unevenly. Moving those samples would roughen the signals.
    ratios = [roughness(new) / old for new, raw in zip(even, placed, strict=True) if (old := roughness(raw))]
    if timing.jittered and np.prod(ratios) > 1:
        notices.append(
            f"{found}, but the signals are smoother as they stand: taken as even at {timing.fs:.9g} Hz."
        )
        return placed
    unfiltered = " No filter was applied." if len(grid) < len(time) / 2 else ""
    notices.append(
        f"{found}, so its {len(timing.uneven):,} samples were {RESAMPLED} "
        f"{len(grid):,} at {timing.fs:.9g} Hz.{unfiltered}"
    )
    return even


def on_common_grid(
    name: str, series: Sequence[Series], outputs: int, notices: list[str]
) -> tuple[list[np.ndarray], float, float]:
    """Signals on separate clocks over the time that they share, with the rate and the start of the grid.

    The grid runs through the samples of the fastest of the first `outputs` signals, and is at least as fine
    as any signal's own. An output is missing between its samples. An input acts all the time, and so is
    interpolated.
    """
    anchor = max(series[:outputs] or series, key=lambda signal: signal.timing.fs)
    fastest = max(signal.timing.fs for signal in series)
    finer = np.ceil(fastest / anchor.timing.fs * (1 - AGREEMENT))
    fs, origin = float(anchor.timing.fs * finer), anchor.timing.start
    first = np.ceil(max(signal.timing.start - origin for signal in series) * fs - SKEW)
    last = np.floor(min(signal.timing.start - origin + signal.times[-1] for signal in series) * fs + SKEW)
    found = f"The channels of {name} are not sampled together: {', '.join(map(str, series))}."
    if not last - first + 1 >= MIN_SAMPLES * finer:
        raise DataError(
            f"{found} They have too little time in common. Choose channels that were recorded together. "
            "If their samples do belong together row by row, give fs and time=False."
        )
    limits.check_table(int(min(last - first + 1, 1e18)), len(series), f"{name}, at {fs:g} Hz,")
    count = int(last - first) + 1
    placed, done = [], [f"They were cut to the {count:,} samples at {fs:.9g} Hz that they share."]
    for index, signal in enumerate(series):
        values, timing = _in_slots(signal.values, signal.timing), signal.timing
        position = (timing.start - origin + _slot_times(signal.times, timing)) * fs - first
        if signal is anchor and timing.uneven is not None:
            values = on_own_grid(name, [signal.values], timing, notices)[0]
            position = np.arange(len(values)) * finer - first
        slots = np.round(position)
        inside = (slots >= 0) & (slots < count)
        exact = np.abs(position - slots).max() <= SKEW
        if exact and (index < outputs or inside.sum() == count):
            placed.append(np.full(count, np.nan))
            placed[-1][slots[inside].astype(np.intp)] = values[inside]
            if inside.sum() < count:
                done.append(f"{signal.path!r} is missing between its own samples.")
        else:
            placed.append(resample(position, values, np.arange(count, dtype=float)))
            done.append(f"{signal.path!r} was interpolated.")
    notices.append(" ".join([found, *done]))
    return placed, fs, origin + first / fs


def _in_slots(values: np.ndarray, timing: Timing) -> np.ndarray:
    """The kept rows, with NaN for each lost one."""
    values = values if timing.kept is None else values[timing.kept]
    if timing.slots is None:
        return values
    placed = np.full(timing.slots[-1] + 1, np.nan)
    placed[timing.slots] = values
    return placed


def _slot_times(times: np.ndarray, timing: Timing) -> np.ndarray:
    """The rows' times, with those of the lost rows spread over their gaps."""
    return times if timing.slots is None else np.interp(np.arange(timing.slots[-1] + 1), timing.slots, times)
