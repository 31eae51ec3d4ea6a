"""Stillness at the ends of a record: a hold before a trigger, and rests that would crowd out the motion."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from torchlpv.data.arrays import present
from torchlpv.data.record import is_constant
from torchlpv.data.screening.scales import interpolated, noise_level, resolution, robust_range, runs

# A shorter hold cannot be told from a crest.
SHORTEST_HOLD = 6
# The release is fitted until the output has gone this share of its way.
ONSET = 0.3
# Three powers of the time follow a smooth onset within this share of its way.
ONSET_ERROR = 0.005
# A release must fit better than a gradual departure by this many noise variances.
ABRUPT = 6.0
# The instants that each round of the search for the release tries.
GRID = 24
# Noise stays within this many standard deviations.
NOISE_LIMIT = 6.0
# A signal within this share of its range has settled, even without noise.
SETTLED = 2e-3
# A rest keeps as many samples as the motion has, and at least this many.
KEPT_REST = 256
# Means of this many samples show a slow tail that noise hides in single ones.
AVERAGED = 16


def shared_trigger(outputs: np.ndarray) -> int:
    """The earliest `trigger` of outputs (outputs, N), if none of the others moved before it, or else 0."""
    found = [trigger(y) for y in outputs]
    first = min(filter(None, found), default=0)
    others = [y for y, own in zip(outputs, found, strict=True) if not own]
    return first if first and all(_is_still(y, first) for y in others) else 0


def _is_still(y: np.ndarray, stop: int) -> bool:
    held = present(y[:stop])
    return len(held) < 2 or held.std() <= max(
        2 * noise_level(y), resolution(y), ONSET_ERROR * robust_range(y)
    )


def trigger(y: np.ndarray) -> int:
    """The first sample of a free response (N,) that was still until it was let go or struck, or else 0.

    No equation without an input leaves a rest abruptly. It leaves an unstable one exponentially.
    """
    times = np.flatnonzero(~np.isnan(y))
    if len(times) < 4 * SHORTEST_HOLD:
        return 0
    away = y[times] - np.median(y[times[:SHORTEST_HOLD]])
    away /= np.abs(away).max() or 1.0
    stop = int(np.argmax(np.abs(away) > ONSET)) + 1
    if stop <= SHORTEST_HOLD:
        return 0
    t, x = times[:stop].astype(float), away[:stop]
    moment, errors = _release(t, x)
    misfit = errors @ errors
    held = x[t <= moment]
    if len(held) < max(SHORTEST_HOLD, (stop - len(held)) / 2):
        return 0
    # The last of the hold may already move a little.
    first, second = np.array_split(held[: -max(1, len(held) // 10)], 2)
    step = resolution(away) if np.ptp(first) == 0 else 0.0
    noise = max(float(np.hypot(first.std(), second.std())) / np.sqrt(2), step / 2)
    drifts = abs(first.mean() - second.mean()) > noise * (1 + 4 / np.sqrt(len(held)))
    if drifts or misfit > 2 * stop * noise**2 + (stop - len(held)) * ONSET_ERROR**2:
        return 0
    # With a single sample on the way, any curve fits, and the departure is as abrupt as can be.
    sudden = stop - len(held) <= 3 and noise > 0
    # Errors that are alike from sample to sample let a curve gain more by chance.
    alike = max(4 * misfit / (np.sum(np.diff(errors) ** 2) or np.inf) - 1, 1.0) if noise else 1.0
    if not sudden and _departure(t, x) - misfit <= ABRUPT * alike * noise**2:
        return 0
    # An oscillation that comes back to dwell there, and leaves again, does so by itself.
    there = np.abs(away[stop:] - held.mean()) <= max(NOISE_LIMIT * noise, SETTLED)
    for start, end in runs(there):
        if end - start >= max(len(held) / 2, stop - len(held)) * 2 and np.any(
            np.abs(away[stop + end :]) > ONSET
        ):
            return 0
    return int(times[len(held)])


def excess_rest(signals: Sequence[np.ndarray]) -> list[tuple[int, int]]:
    """The outer parts of rests at the ends of signals (N,) that are far longer than the motion."""
    samples = len(signals[0])
    if samples <= 2 * KEPT_REST:
        return []
    before, after = (min(_resting(x[::way]) for x in signals) for way in (1, -1))
    motion = samples - before - after
    kept = max(motion, KEPT_REST)
    parts = [(0, before - kept)] * (before > 2 * kept) + [(samples - after + kept, samples)] * (
        after > 2 * kept
    )
    return parts if motion > 0 else []


def _resting(values: np.ndarray) -> int:
    """For how many samples a signal stays at its first level."""
    if is_constant(values):
        return len(values)
    x = interpolated(values)
    away = x - np.median(x[:KEPT_REST])
    noise = noise_level(values)
    # A signal of few levels has no converter's flicker: its smallest move is a step.
    least = max(SETTLED * robust_range(x), 1.5 * min(resolution(values), np.ptp(x) / AVERAGED))
    averaged = AVERAGED * np.mean(~np.isnan(values))
    moving = np.abs(away) > max(NOISE_LIMIT * noise, least)
    moving |= np.abs(uniform_filter1d(away, AVERAGED)) > max(NOISE_LIMIT * noise / np.sqrt(averaged), least)
    return int(np.argmax(moving)) if moving.any() else len(x)


def _release(t: np.ndarray, x: np.ndarray) -> tuple[float, np.ndarray]:
    """The moment from which a level and then a polynomial fit best, and their errors."""

    def errors(moment: float) -> np.ndarray:
        since = (t - moment).clip(0) / (t[-1] - moment)
        # A first-order system starts with a slope, and a second-order one with a curvature.
        fits = (_errors(since[:, None] ** np.arange(n, n + 3), x) for n in (1, 2))
        return min(fits, key=lambda left: left @ left)

    # The release is most often near the end, so the first grid is finest there.
    grid, misfits = _search(errors, t[-1] - np.geomspace(t[-1] - t[0], 1.0, GRID))
    # Of the moments that fit within the noise, the last leaves none of the hold in the record.
    last = np.flatnonzero(misfits <= misfits.min() * (1 + 1 / len(t)))[-1]
    return float(grid[last]), errors(grid[last])


def _departure(t: np.ndarray, x: np.ndarray) -> float:
    """The sum of squared errors of the best departure from a level that is exponential at first."""

    def errors(constant: float) -> np.ndarray:
        growth = np.exp((t - t[-1]) / constant)
        return _errors(np.column_stack([growth, growth**2]), x)

    return float(_search(errors, np.geomspace(0.5, t[-1] - t[0], GRID))[1].min())


def _search(errors: Callable[[float], np.ndarray], grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A fine grid around the best point of a coarse one, and its sums of squared errors."""
    for _ in range(2):
        best = int(np.argmin([np.sum(errors(point) ** 2) for point in grid]))
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, GRID - 1)], GRID)
    return grid, np.array([np.sum(errors(point) ** 2) for point in grid])


def _errors(columns: np.ndarray, x: np.ndarray) -> np.ndarray:
    columns = np.column_stack([np.ones(len(x)), columns])
    return x - columns @ np.linalg.lstsq(columns, x, rcond=None)[0]
