"""The shift in time that brings two sets of signals closest together.

A system does not change with time, so the baseline's own derivative solves the linearised equation. An
error in the shift that is small beside the perturbation is thus part of the perturbation, and does no harm,
and neither does a whole period of a periodic baseline. A shift is made only where it clearly shrinks the
difference, so records that are aligned stay as they are.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from torchlpv.data.alignment.stand_ins import EDGE
from torchlpv.data.resampling import Curve, spline

# A shift by whole samples must cut the variance of the inputs' difference by this factor. A perturbation
# that has a line at the large sine's frequency gives about 1 + 1 / lines by chance.
WHOLE_GAIN = 1.5
# A fraction of a sample is fitted freely and needs interpolation, so it must gain more.
FRACTION_GAIN = 3.0
# Chance explains about 1 / lines of a difference. A shift must explain this many times as much.
BEYOND_CHANCE = 8.0
# The output alone decides only by this factor, since a resonance or a limit cycle amplifies any phase.
OUTPUT_GAIN = 20.0
# Records that match differ by less than this share of their summed variances.
MATCH = 0.2
# The squared ratio to its standard error from which a fitted shift is not noise.
SIGNIFICANT = 25.0
# Variances are relative to the signal's. Those below these are rounding, in sums by FFT and in direct ones.
FFT_FLOOR = 1e-11
FLOOR = 1e-24
# Fewer shared samples say nothing of a shift.
MIN_SHARED = 32
# How many minima of the cost are examined, and on how many samples each.
CANDIDATES = 8
PROBES = 8000
# Sparing the interpolation is worth losing this share of the samples.
AFFORDABLE = 0.25


@dataclass(frozen=True)
class Shift:
    """Sample n of the other record is simultaneous with the reference's sample n + `samples`."""

    samples: float
    period: float | None = None  # in samples, if shifts this far apart fit equally well


def explained(difference: np.ndarray, pattern: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column (N, m): the multiple of `pattern` in `difference`, and the factor by which taking
    it out lowers the variance that is not white noise."""
    difference, pattern = (x - x.mean(axis=0) for x in (difference, pattern))
    power = np.sum(pattern**2, axis=0) + FLOOR
    multiple = np.sum(difference * pattern, axis=0) / power
    gained = multiple**2 * power
    rest = difference - multiple * pattern
    # Fourth differences leave white noise, at 70 times its variance, and little of a smooth signal.
    noise = np.mean(np.diff(rest, 4, axis=0) ** 2, axis=0) / 70
    total = np.sum(rest**2, axis=0)
    unsure = max(0.1, 10 / np.sqrt(len(rest))) * total
    smooth = np.maximum(total - len(rest) * noise, np.minimum(unsure, total)) + FLOOR * len(rest)
    return multiple, np.where(gained > SIGNIFICANT * noise, 1 + gained / smooth, 1.0)


def chance(rest: np.ndarray) -> float:
    """The gain that is beyond chance, given the differences (N, m) that a shift leaves."""
    power = np.abs(np.fft.rfft(rest - rest.mean(axis=0), axis=0)) ** 2 + FLOOR
    return 1 + BEYOND_CHANCE * float(np.mean(np.sum((power / power.sum(axis=0)) ** 2, axis=0)))


def slope(values: np.ndarray) -> np.ndarray:
    return np.gradient(values, axis=0, edge_order=2)


class Comparison:
    """Two sets of signals (N, m) and (M, m). The first columns are the `outputs`.

    A column may also stand alone, and then a shift must gain the factor `alone`.
    Only the rows that are `known` in each set, (N,) and (M,), are compared.
    """

    def __init__(
        self,
        reference: np.ndarray,
        other: np.ndarray,
        alone: float = OUTPUT_GAIN,
        known: tuple[np.ndarray, np.ndarray] | None = None,
        outputs: int = 1,
    ) -> None:
        self._alone, self._outputs = alone, outputs
        self._known = known or (np.ones(len(reference), dtype=bool), np.ones(len(other), dtype=bool))
        size = np.maximum(np.abs(reference).max(axis=0), np.abs(other).max(axis=0))
        reference, other = reference / size, other / size
        scale = np.hypot(reference.std(axis=0), other.std(axis=0))
        self.reference, self.other = ((x - x.mean(axis=0)) / scale for x in (reference, other))

    def find(self, hint: float = 0.0) -> Shift:
        """The shift to make. `hint` is the one that the records' clocks suggest."""
        lags, cost = self._costs
        minima = self._minima()
        best = self._refined(0) if 0 in minima else 0.0
        rivals = [lag for lag in minima if lag and cost[lag - lags[0]] < np.log(MATCH)]
        # No lag comes near this one's cost, or beats it, in an aligned pair.
        if best == 0 and cost.min() > cost[-lags[0]] - np.log(WHOLE_GAIN) / 2 and abs(hint) < 0.5:
            return Shift(0.0)
        shifts = [self._refined(lag) for lag in rivals]
        affordable = AFFORDABLE * len(self.other)
        shifts.sort(key=lambda s: (abs(s) > 1.5, s % 1 != 0 or abs(s) > affordable, abs(s)))
        if abs(hint) >= 0.5 and lags[0] <= hint <= lags[-1]:
            stamped = float(round(hint)) if abs(hint - round(hint)) < 0.01 else hint
            gains = self._gains(best, stamped)
            if np.all(gains > 0.9) and gains.prod() > 1.1 and self._matches(stamped):
                best = stamped
        for shift in shifts:
            if self._beats(best, shift):
                best = shift
        if best == 0 or abs(best - hint) < 0.5:
            return Shift(best)
        # A distant shift may have cleared the bar by luck, where a nearer one fits as well.
        best = next((s for s in shifts if self._matches(s) and not self._beats(s, best)), best)
        equal = [
            abs(s - best) for s in shifts if abs(s - best) > 2 and self._gains(s, best).max() < FRACTION_GAIN
        ]
        return Shift(best, min(equal, default=None))

    def _minima(self) -> list[int]:
        """The lags at which the cost has a minimum: the deepest, and the nearest that may be as deep."""
        lags, cost = self._costs
        padded = np.r_[np.inf, cost, np.inf]
        at = np.flatnonzero((cost <= padded[:-2]) & (cost < padded[2:]))
        # Between two samples the cost may fall far below its value at either.
        level = np.exp(padded.clip(max=0))
        left, middle, right = level[at], level[at + 1], level[at + 2]
        vertex = middle - (left - right) ** 2 / (8 * (left - 2 * middle + right) + FLOOR)
        deep = at[vertex <= FRACTION_GAIN * middle.min() + 0.2 * middle] if at.size else at
        nearest = deep[np.argsort(np.abs(lags[deep]), kind="stable")[:CANDIDATES]]
        deepest = at[np.argsort(cost[at], kind="stable")[:CANDIDATES]]
        return lags[np.unique(np.r_[nearest, deepest, at[lags[at] == 0]])].tolist()

    @cached_property
    def _costs(self) -> tuple[np.ndarray, np.ndarray]:
        """The lags that leave half the shorter record, and the difference's mean log relative variance."""
        n, m = len(self.reference), len(self.other)
        least = max(MIN_SHARED, min(n, m) // 2)
        lags = np.arange(least - m, n - least + 1)

        def summed(a: np.ndarray | float, b: np.ndarray | float) -> np.ndarray:
            size = next_fast_len(n + m - 1, real=True)
            return irfft(rfft(a * self._known[0], size) * rfft(b * self._known[1], size).conj(), size)[lags]

        count = np.round(summed(1.0, 1.0)).clip(1)
        cost = np.zeros(len(lags))
        for a, b in zip(self.reference.T, self.other.T, strict=True):
            sum_a, sum_b = summed(a, 1.0), summed(1.0, b)
            spread = summed(a**2, 1.0) - sum_a**2 / count + summed(1.0, b**2) - sum_b**2 / count
            shared = summed(a, b) - sum_a * sum_b / count
            floor = FFT_FLOOR * max(n, m)
            cost += np.log((np.maximum(spread - 2 * shared, 0) + floor) / (np.maximum(spread, 0) + floor))
        return lags, np.where(count >= MIN_SHARED, cost / self.other.shape[1], 0.0)

    @cached_property
    def _curve(self) -> Curve:
        return spline(np.arange(len(self.reference), dtype=float), self.reference)

    def _shared(self, *shifts: float) -> np.ndarray:
        """The other record's samples that have a partner under each of the shifts."""
        first = max(0, *(int(np.ceil(-shift)) + EDGE for shift in shifts))
        last = min(len(self.other), *(int(len(self.reference) - shift) - EDGE for shift in shifts))
        samples = np.arange(first, last)
        known = self._known[1][samples]
        for shift in shifts:
            known &= self._known[0][samples + math.floor(shift)] & self._known[0][samples + math.ceil(shift)]
        return samples[known] if known.sum() >= MIN_SHARED else samples

    def _at(self, samples: np.ndarray, shift: float) -> np.ndarray:
        return self._curve(samples + shift) if shift % 1 else self.reference[samples + int(shift)]

    def _variances(self, shift: float, samples: np.ndarray) -> np.ndarray:
        samples = samples[:: max(1, len(samples) // PROBES) | 1]
        return np.var(self.other[samples] - self._at(samples, shift), axis=0) + FLOOR

    def _gains(self, old: float, new: float) -> np.ndarray:
        """The factors by which the output's and the inputs' differences shrink, on the same samples."""
        both = self._shared(old, new)
        before, after = (
            self._variances(s, both if len(both) >= MIN_SHARED else self._shared(s)) for s in (old, new)
        )
        return _grouped(before / after, self._outputs)

    def _matches(self, shift: float) -> bool:
        samples = self._shared(shift)
        spread = self.other[samples].var(axis=0) + self._at(samples, shift).var(axis=0) + FLOOR
        return bool(np.mean(np.log(self._variances(shift, samples) / spread)) < np.log(MATCH))

    def _beats(self, old: float, new: float) -> bool:
        output, inputs = self._gains(old, new)
        samples = self._shared(new)[:PROBES]
        bar = max(WHOLE_GAIN, chance((self.other[samples] - self._at(samples, new))[:, -1:]))
        if self.other.shape[1] == 1:
            return bool(output >= max(self._alone, bar)) and self._matches(new)
        clear = inputs >= bar and output > 1 / WHOLE_GAIN and inputs * output >= WHOLE_GAIN**2
        return (clear or (output >= OUTPUT_GAIN and inputs > 0.9)) and self._matches(new)

    def _refined(self, lag: int) -> float:
        """The lag, or a shift within a sample of it if that is clearly better."""
        samples = self._shared(lag)
        a, b = self._at(samples, lag), self.other[samples]
        rate = (slope(self.reference)[samples + lag] + slope(self.other)[samples]) / 2
        multiples, gains = explained(b - a, rate)
        output, inputs = _grouped(gains, self._outputs)
        bar = FRACTION_GAIN if a.shape[1] > 1 else self._alone
        if output < WHOLE_GAIN or inputs < max(bar, 2 * chance((b - a - multiples * rate)[:, -1:]) - 1):
            return float(lag)
        from scipy.optimize import minimize_scalar

        samples = self._shared(lag - 1, lag + 1)
        found = minimize_scalar(
            lambda part: np.log(self._variances(lag + part, samples)).sum(),
            bounds=(-1, 1),
            method="bounded",
            options={"xatol": 1e-7},
        )
        better = np.all(self._gains(lag, lag + found.x) > 1)
        return float(lag + found.x) if better else float(lag)


def _grouped(factors: np.ndarray, outputs: int) -> np.ndarray:
    """The geometric means of the outputs' factors, and of the inputs'."""
    groups = factors[:outputs], factors[outputs:] if len(factors) > 1 else factors
    return np.exp([np.log(group).mean() for group in groups])
