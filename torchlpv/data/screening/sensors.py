"""Faults of a sensor: one that dies, which makes a record unusable, and one that clips, which only warns."""

from collections.abc import Sequence

import numpy as np

from torchlpv.data.arrays import present
from torchlpv.data.record import Record, input_signals, is_constant, output_signals, require_varying_output
from torchlpv.data.screening.scales import interpolated
from torchlpv.errors import DataError

# A flat stretch is suspect from this many samples and this share of the record on.
FLAT_SAMPLES = 30
FLAT_SHARE = 0.05
# A jump this many times the largest ordinary step is not the motion of a differential equation's output.
JUMP = 5.0
# An input that spans this share of its range elsewhere would have freed a stuck output.
ACTIVE_SPAN = 0.75
CLIPPING_ADVICE = (
    "If that is the sensor's range and not the system's own limit, record again with a wider one."
)
# Clipping piles at least this many samples, and this share of them, on a limit.
CLIPPED_SAMPLES = 6
CLIPPED_SHARE = 0.002
# How many times more samples lie on a limit than just inside it. A quantised sine reaches about 2.4.
PILE_UP = 4.0
# A signal that spends this share of its time on its limits is switched between them, as a logic level is.
SWITCHING = 0.75
# With fewer levels, a signal is a square wave, a binary sequence or a staircase.
MIN_LEVELS = 24


def require_live_sensors(records: Sequence[Record]) -> None:
    """Refuse records that are to be fitted together, if an input never varies or an output dies part-way."""
    for record in records:
        require_varying_output(record)
        for key, y in output_signals(record).items():
            times = np.flatnonzero(~np.isnan(y))
            start, stop = longest_flat(y[times])
            if is_long(stop - start, len(times)) and _is_dead(record, key, times, start, stop):
                raise dead_stretch(record, key, times[start], times[stop - 1] + 1)
    for key, first in input_signals(records[0]).items():
        if is_constant(np.concatenate([record.signals.get(key, first) for record in records])):
            raise DataError(
                f"{records[0].describe(key)} is constant at {interpolated(first)[0]:g}, "
                "so its effect cannot be seen. "
                "Check for a dead sensor or a wrong channel. For a free response, give no input."
            )


def clipping(signal: np.ndarray) -> float | None:
    """The share of the samples (N,) that are cut off at a limit, or None if the signal is not clipped.

    Square waves, steps, the crests of sines, coarse quantisation and a signal at rest are not clipping.
    """
    signal = present(np.asarray(signal, dtype=float))
    levels, counts = np.unique(signal, return_counts=True)
    if len(levels) < MIN_LEVELS:
        return None
    clipped = 0
    for limit, count, inside in (
        (levels[0], counts[0], counts[1:4]),
        (levels[-1], counts[-1], counts[-4:-1]),
    ):
        # Rest before the test, or after it, is a stay at the limit that touches an end of the record.
        away = np.flatnonzero(signal != limit)
        at_limit = signal[away[0] : away[-1]] == limit
        count = int(at_limit.sum())
        stays = int(np.sum(at_limit[1:] & ~at_limit[:-1]))
        enough = count >= max(CLIPPED_SAMPLES, CLIPPED_SHARE * len(signal), PILE_UP * inside.max())
        if enough and count > 1.2 * stays and not _is_staircase(signal, limit):
            clipped += int(np.sum(signal == limit))
    return clipped / len(signal) if 0 < clipped < SWITCHING * len(signal) else None


def longest_flat(signal: np.ndarray) -> tuple[int, int]:
    """The start and stop of the longest run of equal samples, which missing ones do not interrupt."""
    times = np.flatnonzero(~np.isnan(signal))
    if not times.size:
        return 0, 0
    signal = signal[times]
    edges = np.concatenate([[0], np.flatnonzero(signal[1:] != signal[:-1]) + 1, [len(signal)]])
    longest = int(np.argmax(np.diff(edges)))
    return int(times[edges[longest]]), int(times[edges[longest + 1] - 1]) + 1


def is_long(flat: int, samples: int) -> bool:
    return flat >= max(FLAT_SAMPLES, FLAT_SHARE * samples)


def dead_stretch(record: Record, signal: str, start: int, stop: int) -> DataError:
    return DataError(
        f"{record.describe(signal)} is constant at {record.signals[signal][start]:g} from sample {start} to "
        f"{stop - 1}, as from a dead sensor. Check the sensor, or leave that stretch out with start and stop."
    )


def _is_staircase(signal: np.ndarray, limit: float) -> bool:
    """Whether the signal is held at most of its other levels too, and jumps between them."""
    steps = np.abs(np.diff(signal[signal != limit]))
    return bool(np.mean(steps == 0) > 0.45 and np.median(steps[steps > 0]) > np.ptp(signal) / MIN_LEVELS)


def _is_dead(record: Record, output: str, times: np.ndarray, start: int, stop: int) -> bool:
    """Whether neither rest, friction nor a limit explains a flat stretch of the output at `times`."""
    y, inputs = record.signals[output][times], [interpolated(u)[times] for u in record.inputs.T]
    moving = np.ones(len(y), dtype=bool)
    moving[start:stop] = False
    steps = np.abs(np.diff(y)) / np.diff(times)
    ordinary = steps[moving[1:] & moving[:-1]]
    # Only the way in counts: an impact starts a motion abruptly, but nothing ends one with a jump.
    if start and ordinary.size and steps[start - 1] > JUMP * ordinary.max() > 0:
        return True
    if y[start] in (y.min(), y.max()) and start > 0 and stop < len(y):
        return False
    # Sticking comes and goes, so it leaves other flat stretches of a like length.
    other_start, other_stop = longest_flat(y[moving])
    if other_stop - other_start > (stop - start) / 4:
        return False
    driven = [u for u in inputs if np.ptp(u[moving]) > 0]
    return bool(driven) and all(_is_active(u[start:stop], u[moving]) for u in driven)


def _is_active(during: np.ndarray, elsewhere: np.ndarray) -> bool:
    """Whether an input keeps varying as it does elsewhere. Quantiles, since a step or a pulse is no drive."""
    spread, usual = (np.ptp(np.quantile(u, [0.1, 0.9])) for u in (during, elsewhere))
    low, high = np.quantile(elsewhere, [0.02, 0.98])
    return bool(spread > usual / 2 > 0 and np.ptp(during) >= ACTIVE_SPAN * (high - low))
