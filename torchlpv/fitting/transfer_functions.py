"""Linear output-error fits: a stable transfer function with an offset, a dead time and a free starting state.

This is variable projection. Levenberg–Marquardt moves the poles and the delays, and least squares gives the
rest at each step. Time is in samples, and the signals are standardised.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import log, pi
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import block_diag, lapack

from torchlpv.data.screening.scales import interpolated
from torchlpv.fitting.linear_responses import responses
from torchlpv.fitting.residuals import WHITE, inflation
from torchlpv.solvers.least_squares import least_squares

# No pole is faster than this in radians a sample, where it would be a mere delay, or slower than this over
# the length of the data, where it is an integrator.
FASTEST, SLOWEST = 4.0, 0.01
LEAST_DAMPING, MOST_DAMPING = 1e-4, 1e3
# A dead time is sought up to this share of the longest stretch.
LONGEST_DELAY = 0.25
DIFFERENCE_STEP = 1e-4
# A fit stops after this many steps, or once one promises less than this share of the squared error.
MOST_STEPS, SETTLED = 15, 3e-4
# One step changes the logarithm of a frequency or a damping by at most this.
LONGEST_STEP = 1.0
# Steiglitz–McBride rounds that give the first poles.
PREFILTERINGS = 4
# Equal poles at this many frequencies are tried as starts for a dead time.
SCANNED = 7
# A smooth signal is like a held one that comes this many samples late.
SMOOTH = -0.5


class ExtraInput(NamedTuple):
    """A further signal (all samples,) that drives the output through its own numerator of `degree`."""

    values: np.ndarray
    source: int | None  # the input whose dead time and hold it shares; None for a smooth signal with none
    degree: int = 0


@dataclass(frozen=True, eq=False)
class Samples:
    """Stretches of standardised `inputs` (inputs, N) and one output `y` (N,), which is NaN where missing.

    A held input with the dead time `earliest`, which is at most 0, stands for an input with none.
    """

    inputs: tuple[np.ndarray, ...]
    outputs: tuple[np.ndarray, ...]
    earliest: float
    extras: tuple[ExtraInput, ...] = ()

    @cached_property
    def y(self) -> np.ndarray:
        return np.concatenate(self.outputs)

    @cached_property
    def known(self) -> np.ndarray:
        return np.isfinite(self.y)

    @cached_property
    def signals(self) -> list[np.ndarray]:
        """For each stretch, (signals, N): the inputs, a unit step, and the extras."""
        extras = np.reshape([extra.values for extra in self.extras], (len(self.extras), len(self.y)))
        parts = np.split(extras, np.cumsum([len(y) for y in self.outputs])[:-1], axis=1)
        return [np.vstack([u, np.ones(u.shape[1]), x]) for u, x in zip(self.inputs, parts, strict=True)]

    @cached_property
    def longest(self) -> int:
        return max(map(len, self.outputs))


@dataclass(frozen=True, eq=False)
class TransferFunction:
    """y = Σ B(s) / A(s) u(t − delay) + offset / A(s), with each B of `degree`.

    `sections` are the logarithms of A's frequencies and damping ratios, in pairs, and then of a lone pole.
    """

    samples: Samples
    sections: np.ndarray
    degree: int
    delays: np.ndarray  # (inputs,), beyond `samples.earliest`
    free: tuple[int, ...] = ()  # the inputs whose delays are fitted

    @property
    def order(self) -> int:
        return len(self.sections)

    @cached_property
    def denominator(self) -> np.ndarray:
        """A's coefficients, from the constant up to the leading 1."""
        values, polynomial = np.exp(self.sections), np.ones(1)
        for frequency, ratio in zip(values[::2], values[1::2], strict=False):
            damping = min(2 * ratio * frequency, 2 * FASTEST)
            polynomial = np.convolve(polynomial, [frequency**2, damping, 1.0])
        return np.convolve(polynomial, [values[-1], 1.0]) if self.order % 2 else polynomial

    @cached_property
    def columns(self) -> np.ndarray:
        """(columns, N): each input through sᵏ / A, the step response, each stretch's free ones, extras."""
        order, extras, lags = self.order, self.samples.extras, self.samples.earliest + self.delays
        delays = np.array([*lags, 0.0, *(SMOOTH if x.source is None else lags[x.source] for x in extras)])
        # A step's response and its derivatives span the free responses.
        counts = np.array([self.degree + 1] * len(lags) + [order + 1] + [x.degree + 1 for x in extras])
        parts = [np.empty((counts.sum(), signals.shape[1])) for signals in self.samples.signals]
        for signals, part in zip(self.samples.signals, parts, strict=True):
            responses(self.denominator, signals, delays, counts, part)
        if len(parts) == 1:
            return parts[0]
        first, whole = len(lags) * (self.degree + 1) + 1, np.hstack(parts)
        free = block_diag(*(part[first : first + order] for part in parts))
        return np.vstack([whole[:first], free, whole[first + order :]])

    def derivatives(self, u: np.ndarray, delay: float) -> np.ndarray:
        """(order + 1, N): the held signal u through sᵏ / A, from a state of zero."""
        found = np.empty((self.order + 1, len(u)))
        responses(self.denominator, np.array([u]), np.array([delay]), np.array([len(found)]), found)
        return found

    @cached_property
    def coefficients(self) -> np.ndarray:
        return regress(self.columns, self.samples.y, self.samples.known)

    @cached_property
    def simulated(self) -> np.ndarray:
        return self.coefficients @ self.columns

    @cached_property
    def residual(self) -> np.ndarray:
        return np.where(self.samples.known, self.samples.y - self.simulated, 0.0)

    @cached_property
    def error(self) -> float:
        """The RMS error, as a share of the output."""
        return float(np.sqrt(self.residual @ self.residual / self.samples.known.sum()))

    @property
    def shares(self) -> np.ndarray:
        """(inputs,): the share of the output that each input drives."""
        driven = (self.coefficients[:, None] * self.columns)[: len(self.delays) * (self.degree + 1)]
        return driven.reshape(len(self.delays), self.degree + 1, len(self.samples.y)).sum(1).std(1)

    @property
    def driving_inputs(self) -> np.ndarray:
        """(inputs,): whether each input explains more than the information criterion asks of its numbers."""
        count = self.samples.known.sum() / inflation(self.residual, self.samples.y)
        gains = count / 2 * np.log1p((self.shares / (self.error + 1e-12)) ** 2)
        return gains > (self.degree + 2) * log(max(count, 3.0))

    def without_delay(self, input_: int) -> "TransferFunction":
        """The best fit in which this input has no dead time."""
        others = tuple(i for i in self.free if i != input_)
        return replace(
            self, delays=self.delays * (np.arange(len(self.delays)) != input_), free=others
        ).fitted()

    @cached_property
    def white(self) -> bool:
        """Whether it leaves nothing but white noise."""
        return inflation(self.residual, self.samples.y) < WHITE

    @property
    def size(self) -> int:
        """The number of fitted coefficients."""
        return self.order + len(self.delays) * (self.degree + 1) + len(self.free)

    def lead(self, other: "TransferFunction") -> float:
        """Nats by which the Bayesian information criterion prefers this fit, counting independent samples."""
        closer = min(self, other, key=lambda fit: fit.error)
        count = self.samples.known.sum() / inflation(closer.residual, self.samples.y)
        gain = count * log((other.error + 1e-12) / (self.error + 1e-12))
        return float(gain - (self.size - other.size) * log(max(count, 3.0)) / 2)

    def fitted(self, steps: int = MOST_STEPS) -> "TransferFunction":
        """The nearest minimum of the squared error."""
        lower, upper = self._bounds
        seen: dict[bytes, TransferFunction] = {}

        def residual(x: np.ndarray) -> np.ndarray:
            return seen.setdefault(x.tobytes(), self._at(x)).residual

        def jacobian(x: np.ndarray, present: np.ndarray) -> np.ndarray:
            moves = DIFFERENCE_STEP * np.where(x + DIFFERENCE_STEP > upper, -1.0, 1.0)
            return (np.array([self._at(x + move).residual for move in np.diag(moves)]) - present).T / moves

        found = least_squares(
            residual,
            jacobian,
            np.append(self.sections, self.delays[list(self.free)]),
            most_steps=steps,
            tolerance=SETTLED,
            lower=lower,
            upper=upper,
            longest_step=np.append(np.full(self.order, LONGEST_STEP), np.full(len(self.free), np.inf)),
        )
        return seen[found.last.x.tobytes()]

    def restarted(self, y: np.ndarray, start: int, stop: int, lead: int) -> np.ndarray:
        """The run over `start:stop` of one stretch, from the state that fits y's first `lead` samples there.

        Each free response has a prior of the output's own size.
        """
        forced = len(self.delays) * (self.degree + 1) + 1
        driven = self.coefficients[:forced] @ self.columns[:forced, start:stop]
        free = self.derivatives(np.ones(stop - start), 0.0)[1:]
        free /= np.abs(free).max(1, keepdims=True) + 1e-300
        missed = (y[start:stop] - driven)[:lead]
        columns, target = (
            np.hstack([free[:, :lead], self.error * np.eye(self.order)]),
            np.pad(missed, (0, self.order)),
        )
        return driven + regress(columns, target, np.isfinite(target)) @ free

    def with_delays_scanned(self) -> "TransferFunction":
        """Each free delay at the whole number of samples where its input correlates best with the rest."""
        extras = tuple(extra for extra in self.samples.extras if extra.source not in self.free)
        found = replace(
            self,
            samples=replace(self.samples, extras=extras),
            degree=0,
            delays=self.delays * [i not in self.free for i in range(len(self.delays))],
        )
        lags, length = int(LONGEST_DELAY * self.samples.longest), fft.next_fast_len(2 * len(self.samples.y))
        for i in self.free:
            others = np.delete(found.columns, i, 0)
            y, response = (
                x - regress(others, x, self.samples.known) @ others
                for x in (self.samples.y, found.columns[i])
            )
            spectra = fft.rfft([np.nan_to_num(y), response], length)
            products = fft.irfft(spectra[0] * spectra[1].conj(), length)[:lags]
            energies = np.cumsum(response**2)[::-1][:lags]
            lag = np.argmax(products**2 / (energies + 1e-3 * energies[0] + 1e-300))
            found = replace(found, delays=np.where(np.arange(len(self.delays)) == i, lag, found.delays))
        return replace(self, delays=found.delays)

    def prefiltered(self) -> "TransferFunction":
        """The poles after Steiglitz–McBride rounds: equation error, on signals filtered by the last 1 / A."""
        found = self
        for _ in range(PREFILTERINGS):
            outputs = np.column_stack(
                [found.derivatives(interpolated(y), SMOOTH) for y in self.samples.outputs]
            )
            columns = np.vstack([-outputs[:-1], found.columns])
            denominator = np.append(regress(columns, outputs[-1], self.samples.known)[: self.order], 1.0)
            found = found.with_poles(np.roots(denominator[::-1]))
        return found

    def with_poles(self, poles: np.ndarray) -> "TransferFunction":
        """These poles, any unstable one mirrored."""
        sizes = np.maximum(np.abs(poles), 1e-12)
        pairs = [
            (size, abs(pole.real) / size) for pole, size in zip(poles, sizes, strict=True) if pole.imag > 0
        ]
        real = np.sort(sizes[np.imag(poles) == 0])[::-1]
        pairs += [
            ((a * b) ** 0.5, (a + b) / (2 * (a * b) ** 0.5))
            for a, b in zip(real[::2], real[1::2], strict=False)
        ]
        values = np.append(np.ravel(pairs), real[len(real) - len(real) % 2 :])
        moved = replace(self, sections=np.log(np.maximum(values, 1e-12)))
        return moved._at(np.append(moved.sections, self.delays[list(self.free)]))

    @property
    def poles(self) -> np.ndarray:
        return np.roots(self.denominator[::-1])

    @cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The limits of the sections and of the free delays."""
        longest = self.samples.longest
        limits = np.array([[log(SLOWEST / longest), log(FASTEST)]] * self.order)
        limits[1::2] = log(LEAST_DAMPING), log(MOST_DAMPING)
        lower, upper = np.vstack([limits, *[[0.0, LONGEST_DELAY * longest]] * len(self.free)]).T
        return lower, upper

    def _at(self, x: np.ndarray) -> "TransferFunction":
        """The fit at these sections and free delays, each kept within its limits."""
        x, delays = x.clip(*self._bounds), self.delays.astype(float)
        delays[list(self.free)] = x[self.order :]
        return TransferFunction(self.samples, x[: self.order], self.degree, delays, self.free)


def fits_by_order(
    samples: Samples, degrees: Sequence[int], delays: np.ndarray, free: tuple[int, ...]
) -> Iterator[list[TransferFunction]]:
    """For each order from 1 up: the best fit with the given `delays`, then any with the `free` ones fitted.

    `degrees` holds each order's highest degree of the numerators. The second fit has no zeros.
    """
    earlier: list[TransferFunction] = []
    frequencies = np.geomspace(2 * pi / samples.longest, FASTEST / 2, SCANNED)
    for order, degree in enumerate(degrees, start=1):
        blank = TransferFunction(samples, np.zeros(order), min(degree, order - bool(delays.any())), delays)
        scanned = [blank.with_poles(np.full(order, -frequency)) for frequency in frequencies]
        grown = [x.with_poles(np.append(x.poles, -min(4 * np.abs(x.poles).max(), FASTEST))) for x in earlier]
        starts = [_best(scanned).prefiltered(), *(replace(x, degree=blank.degree) for x in grown[:1])]
        earlier = [_best([start.fitted() for start in starts])]
        if free:
            late = _best(
                [replace(x, degree=0, free=free).with_delays_scanned() for x in (*scanned, *earlier)]
            )
            earlier.append(
                _best([start.fitted() for start in (_best([late, late.prefiltered()]), *grown[1:2])])
            )
        if free and min(degree, order - 1) > 0:
            starts = [replace(x, degree=min(degree, order - 1), free=free) for x in (*earlier, *grown[2:])]
            earlier.append(_best([*starts, starts[1].prefiltered()]).fitted())
        yield earlier


def regress(columns: np.ndarray, target: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The least-squares weights of the `columns` (n, N) for `target`, on the `known` samples."""
    # Sizes are over all the samples, so that a column that has died away before the known ones gets none.
    gram = columns @ columns.T
    sizes = np.sqrt(gram.diagonal()) + 1e-150
    if not known.all():
        columns, target = columns[:, known], target[known]
        gram = columns @ columns.T
    gram /= np.outer(sizes, sizes)
    gram.flat[:: len(gram) + 1] += 1e-11
    return np.nan_to_num(lapack.dposv(gram, columns @ target / sizes)[1] / sizes)


def _best(fits: Sequence[TransferFunction]) -> TransferFunction:
    return min(fits, key=lambda fit: fit.error)
