"""A sampled input between its samples, as a spline with a knot at every sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import ceil, comb, factorial

import numpy as np
import torch
from jaxtyping import Float
from scipy.fft import next_fast_len
from torch import Tensor

from torchlpv.prediction import predicted, predictor

# The error at frequency f is (f / (fs − f))^(DEGREE + 1): 2e-5 at a third of the sample rate. Unlike a
# windowed sinc, a spline is exact for polynomials, so derivatives stay right in oversampled signals.
DEGREE = 15
# A sample's influence on the spline falls by 0.73 a sample, so beyond this many it is below rounding.
PADDING = 128
# Past its ends a signal is continued by a linear predictor of this order, fitted to this many samples.
PREDICTOR_ORDER = 48
PREDICTOR_SAMPLES = 384


@dataclass(frozen=True, eq=False)
class Drive:
    """At the fraction s of interval k, the inputs are Σ s^i basis[i, j] coefficients[k + j].

    A held input has the degree 0, and takes its next value at the fraction of each interval in `switches`.
    """

    coefficients: Tensor  # (N + degree, inputs)
    degree: int
    switches: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.coefficients) - self.degree

    @property
    def basis(self) -> np.ndarray:
        return spline_basis(self.degree)

    def taps(self, fraction: float, derivative: int = 0) -> np.ndarray:
        """The weights of an interval's coefficients in a derivative there, with time in samples."""
        polynomials = np.polynomial.polynomial.polyder(self.basis, derivative)
        return np.polynomial.polynomial.polyval(fraction, polynomials)

    def windows(self, intervals: Tensor) -> Tensor:
        """(intervals, inputs, degree + 1): the coefficients that shape each of those intervals."""
        lags = torch.arange(self.degree + 1, device=intervals.device)
        return self.coefficients[intervals[:, None] + lags].transpose(1, 2)


def held(u: Float[Tensor, "samples inputs"], delays: Sequence[float]) -> Drive:
    """The samples, each kept until the next, and late by `delays` samples."""
    shifts = [ceil(delay) for delay in delays]
    switches = tuple(delay - shift + 1 for delay, shift in zip(delays, shifts, strict=True))
    return Drive(_shifted(u, shifts), 0, switches)


def band_limited(
    u: Float[Tensor, "samples inputs"], delays: Sequence[float], *, staircase: bool = False
) -> Drive:
    """The smooth signal through the samples. Differentiable, with the predictor held fixed.

    It is late by `delays` samples. With `staircase`, it is instead what a hold makes of the samples
    below half the sample rate.
    """
    if u.shape[1] == 0:
        return Drive(u, 0, ())
    if any(delays):
        smooth, steps = _spline(u, DEGREE), held(u, delays)
        windows = smooth.windows(torch.arange(len(u), device=u.device))
        taps = u.new_tensor(np.array([smooth.taps(1 - switch) for switch in steps.switches]))
        late = _shifted((windows * taps).sum(2), [ceil(delay) for delay in delays])
        before = torch.arange(len(u), device=u.device)[:, None] < u.new_tensor(delays)
        u = torch.where(before, u[0], late)
    return _spline(u, DEGREE + staircase)


def _shifted(u: Tensor, shifts: Sequence[int]) -> Tensor:
    """Each column late by a whole number of samples. Before the record, it is its first sample."""
    if not any(shifts):
        return u
    steps = torch.arange(len(u), device=u.device)
    return u.gather(0, (steps[:, None] - steps.new_tensor(shifts)).clamp_min(0))


def _spline(u: Tensor, degree: int) -> Drive:
    padded = torch.stack([torch.cat([_continue(x.flip(0)).flip(0), x, _continue(x)]) for x in u.T], dim=1)
    length = next_fast_len(len(padded), real=True)
    lags = torch.arange(DEGREE + 1, device=u.device) - DEGREE // 2
    spline = u.new_zeros(length).index_put((-lags % length,), u.new_tensor(spline_basis(DEGREE)[0]))
    spectrum = torch.fft.rfft(padded - u[0], length, dim=0) / torch.fft.rfft(spline).real[:, None]
    coefficients = torch.fft.irfft(spectrum, length, dim=0) + u[0]
    # A hold is a convolution with one interval, which raises a B-spline's degree by one.
    start = PADDING - degree // 2
    return Drive(coefficients[start : start + len(u) + degree], degree, (1.0,) * u.shape[1])


@cache
def spline_basis(degree: int) -> np.ndarray:
    """The uniform B-splines' power coefficients on one interval, summed in exact integers."""

    def entry(power: int, j: int) -> float:
        shift = degree - j
        terms = ((-1) ** m * comb(degree + 1, m) * (shift - m) ** (degree - power) for m in range(shift + 1))
        return comb(degree, power) * sum(terms) / factorial(degree)

    return np.array([[entry(power, j) for j in range(degree + 1)] for power in range(degree + 1)])


def _continue(signal: Tensor) -> Tensor:
    """The next PADDING samples. Predicting the increments lets a constant or a ramp go on exactly."""
    steps = signal[-PREDICTOR_SAMPLES:].diff()
    order = min(PREDICTOR_ORDER, len(steps) // 3)
    if order == 0 or not steps.any():
        slope = steps[-1] if len(steps) else 0.0
        return signal[-1] + slope * signal.new_tensor(range(1, PADDING + 1))
    denominator, recent = predictor(steps.detach().cpu().numpy(), order), steps[-order:]
    ahead = signal.new_tensor(predicted(denominator, recent.detach().cpu().numpy(), PADDING))
    if recent.requires_grad:
        response = np.column_stack([predicted(denominator, unit, PADDING) for unit in np.eye(order)])
        ahead = ahead + signal.new_tensor(response) @ (recent - recent.detach())
    return signal[-1] + ahead.cumsum(0)
