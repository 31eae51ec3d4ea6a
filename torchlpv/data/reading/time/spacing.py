"""Fitting an even grid to a column of times: its step, its jitter, and the rows that are lost from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from torchlpv.data.resampling import fit_grid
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
# The correlation of successive steps is above this for a solver, and near or below zero for a logger.
MEMORY = 0.3
# Rows that arrive in batches share their stamp this often, and a pattern takes this many batches to show.
BATCHED = 0.2
MIN_BATCHES = 8


@dataclass(frozen=True, eq=False)
class Spacing:
    """`coarse` times are even but rounded to a step or more. `jittered` ones stay near an even grid."""

    step: float
    kind: Literal["even", "coarse", "jittered", "variable"]
    tolerance: float  # the step's relative uncertainty
    slots: np.ndarray | None = None  # each time's index on the grid, where rows are lost


def measure(time: np.ndarray, what: str, place: Callable[[int], str]) -> Spacing:
    """The spacing of finite times (N,). Repeats and reversals are refused, with their `place`."""
    steps = np.diff(time)

    def fault(kind: str, where: np.ndarray, remedy: str) -> DataError:
        at, count = int(np.argmax(where)), int(where.sum())
        more = f", and at {count - 1:,} more" if count > 1 else ""
        return DataError(
            f"{what} {kind} at {place(at + 1)}, from {time[at]:.12g} to {time[at + 1]:.12g}{more}. {remedy}, "
            "or choose a whole stretch with start and stop."
        )

    if np.any(steps < 0):
        runs = "If these are several runs, name their column or this time with data.run, or use read_runs"
        raise fault("runs backwards", steps < 0, f"{runs}. Otherwise sort the rows")
    whole, scatter = _fit(time, None)
    if whole.kind in ("even", "coarse"):
        return whole
    if np.any(steps == 0):
        raise fault("is repeated", steps == 0, "Remove the repeated rows, save the times with more digits")
    quantum = float(_quantum(time).max())
    strides = _strides(steps, quantum)
    if strides is None:
        return _variable(time, whole)
    if quantum > 0.99 * steps.min() and _is_rounding(strides):
        longest = steps == steps.max()
        raise fault("is rounded too coarsely to place a gap", longest, "Save the times with more digits")
    broken, rest = _fit(time, np.r_[0, np.cumsum(strides)])
    # Stamps that come late and then catch up look like gaps, but fit the unbroken grid better.
    return whole if whole.kind == "jittered" and scatter < rest else broken


def is_adaptive(steps: np.ndarray) -> bool:
    """Whether each positive step resembles the last, as a solver's do. Jitter and lost rows do not."""
    size = np.log(steps)
    size -= size.mean()
    return bool(np.ptp(size) > np.log(LONG_STEP) and size[1:] @ size[:-1] > MEMORY * (size @ size))


def simplest_rate(step: float, tolerance: float) -> float:
    """The rate, within the tolerance, that has the fewest digits itself or in its step."""
    for digits in range(15):
        for rate in (float(f"{1 / step:.{digits}e}"), 1 / float(f"{step:.{digits}e}")):
            if abs(rate * step - 1) <= max(tolerance, SINGLE if digits < 4 else 1e-15):
                return rate
    return 1 / step


def _fit(time: np.ndarray, slots: np.ndarray | None) -> tuple[Spacing, float]:
    """How the times lie on the grid through `slots`, and the RMS of their offsets from it."""
    step, offsets = fit_grid(time, slots)
    worst, scatter = float(np.abs(offsets).max()), float(offsets.std())
    if not step > 0:
        return Spacing(0.0, "variable", 0.0), scatter
    error = 3 * scatter * np.sqrt(12 / len(time)) + 8 * float(np.spacing(np.abs(time).max()))
    spacing = Spacing(step, "even", error / (time[-1] - time[0]), slots)
    # What each step would be without the rows lost in it.
    steps = np.diff(time) if slots is None else np.diff(time) - step * (np.diff(slots) - 1)
    if worst <= ON_GRID * step or np.ptp(steps) <= WANDER * step:
        return spacing, scatter
    quantum = _quantum(time)
    odd = (steps == 0) | (steps > LONG_STEP * step)
    explained = np.abs(steps - step) <= np.maximum(quantum[1:], quantum[:-1]) * 1.001 + ON_GRID * step
    if worst <= ROUNDING * quantum.max() and explained.all():
        if not odd.any():
            return spacing, scatter
        if odd.sum() >= MIN_ROUNDED_STEPS and np.count_nonzero(steps) >= MIN_ROUNDED_STEPS:
            return replace(spacing, kind="coarse"), scatter
    if slots is None and _is_batched(steps, worst, quantum.max()):
        return replace(spacing, kind="coarse"), scatter
    if worst < step:
        return replace(spacing, kind="jittered"), scatter
    mean = (time[-1] - time[0]) / (len(time) - 1 if slots is None else slots[-1])
    return Spacing(float(mean), "variable", 0.0, slots), scatter


def _is_batched(steps: np.ndarray, worst: float, quantum: float) -> bool:
    """Whether rows were stamped as they arrived, several at once, and never more than two batches late."""
    pauses = steps[steps > 0]
    if len(pauses) < MIN_BATCHES or np.mean(steps == 0) < BATCHED:
        return False
    pause = float(np.quantile(pauses, 0.9))
    return bool(pause > 2 * quantum and max(worst, pauses.max()) <= 2 * pause)


def _strides(steps: np.ndarray, quantum: float) -> np.ndarray | None:
    """How many grid steps each step spans, if rows of an even grid are lost. Otherwise None."""
    # Even where most rows are lost, the shortest steps that are common are single ones.
    single = np.quantile(steps, 0.2, method="lower")
    single = steps[np.abs(steps / single - 1) < 0.45].mean()
    ratio = steps / single
    # Rounding to `quantum` moves a step by less than that, which helps only if it is well below a step.
    slack = max(0.15, quantum / single if quantum < single / 3 else 0.0)
    on_multiples = (np.abs(ratio - np.round(ratio)) < slack) & (ratio > 0.5)
    if np.mean(on_multiples) < 0.9:
        ratio = steps / np.median(steps)
        if np.quantile(ratio, 0.05) <= 0.5 or np.quantile(ratio[ratio <= LONG_STEP], 0.95) >= 1.4:
            return None
    before, after = np.r_[1.0, ratio[:-1]], np.r_[ratio[1:], 1.0]
    # A late stamp is followed by an early one, so that the two steps add up to two.
    gaps = (ratio > LONG_STEP) & (ratio + np.minimum(before, after) > 1 + LONG_STEP)
    plainly_lost = on_multiples.all() and np.mean(gaps) < 0.5
    if not gaps.any() or (is_adaptive(steps) and not plainly_lost):
        return None
    return np.where(gaps, np.round(steps / steps[~gaps].mean()), 1.0)


def _is_rounding(strides: np.ndarray) -> bool:
    """Whether double steps recur as regularly as rounding makes them, in times as coarse as their step."""
    apart = np.diff(np.flatnonzero(strides == 2))
    if len(apart) < MIN_BATCHES:
        return False
    counts = np.bincount(apart)
    return bool((counts[1:] + counts[:-1]).max() >= 0.9 * len(apart))


def _variable(time: np.ndarray, whole: Spacing) -> Spacing:
    """The spacing of times that are on no grid with lost rows. They may still have holes."""
    steps = np.diff(time)
    usual = float(np.median(steps))
    index = (time - time[0]) / usual
    on_grid = np.unique(np.round(index[np.abs(index - np.round(index)) < ON_GRID]))
    if len(on_grid) == np.floor(index[-1] + ON_GRID) + 1 > len(time) / 2:
        # A simulator's even output with rows added at events. Its own step keeps the samples exact.
        return Spacing(usual, "variable", ON_GRID / len(on_grid))
    before, after = np.r_[usual, steps[:-1]], np.r_[steps[1:], usual]
    holes = steps > HOLE * np.maximum(np.maximum(before, after), np.quantile(steps, 0.99, method="lower"))
    if not holes.any() or is_adaptive(steps):
        return whole
    step = float(steps[~holes].mean())
    return Spacing(step, "variable", 0.0, np.r_[0, np.cumsum(np.where(holes, np.round(steps / step), 1.0))])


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
