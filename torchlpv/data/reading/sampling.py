"""Whether times are evenly spaced, and at what rate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from torchlpv.errors import DataError

# Times within this share of a step of an even grid are on it. Loggers' float32 clocks stay inside.
ON_GRID = 2e-3
# Steps that differ by this share come from one clock, as measured by another that wanders.
WANDER = 2e-4
# Instruments keep a round step in single precision, and so miss it by up to this share.
SINGLE = 1e-7
# Rounding moves a time by half its last digit. The rest allows for the error of the fitted grid.
ROUNDING = 0.65
# One or two odd steps are lost or doubled rows, even where rounding could have made them.
MIN_ROUNDED_STEPS = 3
# A step this many times the usual one has room for a lost sample.
LONG_STEP = 1.6
# A solver's step is never this many times both its neighbours and nearly all the others.
HOLE = 3.0


@dataclass(frozen=True)
class Spacing:
    """`coarse` times are even but rounded to a step or more. `jittered` ones stay near an even grid."""

    step: float
    kind: Literal["even", "coarse", "jittered", "variable"]
    tolerance: float  # the step's relative uncertainty


def measure(time: np.ndarray, what: str, place: Callable[[int], str]) -> Spacing:
    """The spacing of finite times (N,). Gaps, repeats and reversals are refused, with their `place`."""
    steps = np.diff(time)

    def fault(kind: str, where: np.ndarray, remedy: str) -> DataError:
        at, count = int(np.argmax(where)), int(where.sum())
        more = f", and at {count - 1:,} more" if count > 1 else ""
        return DataError(
            f"{what} {kind} at {place(at + 1)}, from {time[at]:.12g} to {time[at + 1]:.12g}{more}. {remedy}, "
            "or choose a whole stretch with start and stop."
        )

    if np.any(steps < 0):
        raise fault("runs backwards", steps < 0, "Sort the rows, save each run in its own file")
    step, offsets = fit_grid(time)
    worst = float(np.abs(offsets).max())
    error = 3 * float(offsets.std()) * np.sqrt(12 / len(time)) + 8 * float(np.spacing(np.abs(time).max()))
    tolerance = error / (time[-1] - time[0]) if step > 0 else 0.0
    if step > 0 and (worst <= ON_GRID * step or np.ptp(steps) <= WANDER * step):
        return Spacing(step, "even", tolerance)
    quantum = _quantum(time)
    odd = (steps == 0) | (steps > LONG_STEP * step)
    explained = np.abs(steps - step) <= np.maximum(quantum[1:], quantum[:-1]) * 1.001 + ON_GRID * step
    if step > 0 and worst <= ROUNDING * quantum.max() and explained.all():
        if not odd.any():
            return Spacing(step, "even", tolerance)
        if odd.sum() >= MIN_ROUNDED_STEPS and np.count_nonzero(steps) >= MIN_ROUNDED_STEPS:
            return Spacing(step, "coarse", tolerance)
    if np.any(steps == 0):
        raise fault("is repeated", steps == 0, "Remove the repeated rows, save the times with more digits")
    if (gaps := _gaps(steps)).any():
        raise fault(f"has a gap in its steps of {np.median(steps):.6g}", gaps, "Restore the missing samples")
    if worst < step:
        return Spacing(step, "jittered", tolerance)
    return Spacing(float(steps.mean()), "variable", 0.0)


def fit_grid(time: np.ndarray) -> tuple[float, np.ndarray]:
    """The step of the nearest even grid, and each time's offset from it."""
    index = np.arange(len(time)) - (len(time) - 1) / 2
    # Fitting what the end points leave keeps the sums small, and so the last digits right.
    rough = (time[-1] - time[0]) / (len(time) - 1)
    offsets = time - time[0]
    offsets -= rough * index
    offsets -= offsets.mean()
    correction = (index @ offsets) / (index @ index)
    offsets -= correction * index
    return float(rough + correction), offsets


def simplest_rate(step: float, tolerance: float) -> float:
    """The rate, within the tolerance, that has the fewest digits itself or in its step."""
    for digits in range(15):
        for rate in (float(f"{1 / step:.{digits}e}"), 1 / float(f"{step:.{digits}e}")):
            if abs(rate * step - 1) <= max(tolerance, SINGLE if digits < 4 else 1e-15):
                return rate
    return 1 / step


def _quantum(time: np.ndarray) -> np.ndarray:
    """The size of each time's last digit, whether it has fixed decimals, fixed digits or single precision."""
    size = np.abs(time)
    slack = 4 * np.spacing(size)
    decade = 10.0 ** np.floor(np.log10(np.maximum(size, size.max() * 1e-15) + 1e-290))
    single = size.astype(np.float32)
    quantum = np.spacing(single).astype(float) if np.array_equal(single, size) else slack
    probe = slice(None, None, max(1, len(time) // 1000))
    for scale in (np.full(len(time), decade.max()), decade):
        for digits in range(15):
            unit = scale * 10.0**-digits
            if all(_are_multiples(size[part], unit[part], slack[part]) for part in (probe, slice(None))):
                quantum = np.maximum(quantum, unit)
                break
    return quantum


def _are_multiples(values: np.ndarray, unit: np.ndarray, slack: np.ndarray) -> bool:
    return bool(np.all(np.abs(values - np.round(values / unit) * unit) <= slack + 1e-6 * unit))


def _gaps(steps: np.ndarray) -> np.ndarray:
    """The steps that are lost samples, as opposed to a late stamp or a solver's long stride."""
    ratio = steps / np.median(steps)
    before, after = np.r_[1.0, ratio[:-1]], np.r_[ratio[1:], 1.0]
    low, high = np.quantile(ratio, [0.05, 0.95])
    on_multiples = np.quantile(np.abs(ratio - np.round(ratio)), 0.9) < 0.15
    if low > 0.5 and (on_multiples or high < 1.4):
        # A late stamp is followed by an early one, so that the two steps add up to two.
        return (ratio > LONG_STEP) & (ratio + np.minimum(before, after) > 1 + LONG_STEP)
    return ratio > HOLE * np.maximum(np.maximum(before, after), np.quantile(ratio, 0.99, method="lower"))
