"""A sampled input between its samples, as a spline with a knot at every sample."""

from dataclasses import dataclass
from functools import cache
from math import ceil, comb, factorial, inf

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
    """One input. At the fraction s of interval k, it is Σ s^i basis[i, j] coefficients[k + j].

    A held input has the degree 0, and takes its next value at the fraction `switch` of each interval.
    """

    coefficients: Tensor  # (N + degree,)
    degree: int
    switch: float = inf

    def at_samples(self, derivative: int, start: int, count: int) -> np.ndarray:
        """(count,): the input or a derivative at the samples from `start` on, with time in samples."""
        coefficients = self.coefficients.detach().cpu().numpy()[start : start + count + self.degree]
        return np.correlate(coefficients, derivative_basis(self.degree, derivative)[0])


def held(u: Float[Tensor, " samples"], delay: float) -> Drive:
    """The samples, each kept until the next, and late by `delay` samples."""
    return Drive(_shifted(u, ceil(delay)), 0, delay - ceil(delay) + 1)


def band_limited(u: Float[Tensor, " samples"], delay: float, *, staircase: bool = False) -> Drive:
    """The smooth signal through the samples. Differentiable, with the predictor held fixed.

    It is late by `delay` samples. With `staircase`, it is instead what a hold makes of the samples
    below half the sample rate.
    """
    if delay:
        taps = np.polynomial.polynomial.polyval(ceil(delay) - delay, spline_basis(DEGREE))
        between = _spline(u, DEGREE).coefficients.unfold(0, DEGREE + 1, 1) @ u.new_tensor(taps)
        before = torch.arange(len(u), device=u.device) < ceil(delay)
        u = torch.where(before, u[0], _shifted(between, ceil(delay)))
    return _spline(u, DEGREE + staircase)


def _shifted(u: Tensor, shift: int) -> Tensor:
    """The signal late by a whole number of samples. Before the record, it is its first sample."""
    return u[(torch.arange(len(u), device=u.device) - shift).clamp_min(0)] if shift else u


def _spline(u: Tensor, degree: int) -> Drive:
    padded = torch.cat([_continue(u.flip(0)).flip(0), u, _continue(u)])
    length = next_fast_len(len(padded), real=True)
    lags = torch.arange(DEGREE + 1, device=u.device) - DEGREE // 2
    spline = u.new_zeros(length).index_put((-lags % length,), u.new_tensor(spline_basis(DEGREE)[0]))
    spectrum = torch.fft.rfft(padded - u[0], length) / torch.fft.rfft(spline).real
    coefficients = torch.fft.irfft(spectrum, length) + u[0]
    # A hold is a convolution with one interval, which raises a B-spline's degree by one.
    start = PADDING - degree // 2
    return Drive(coefficients[start : start + len(u) + degree], degree)


@cache
def derivative_basis(degree: int, derivative: int) -> np.ndarray:
    """As `spline_basis`, for a derivative with time in samples. The matrix stays square."""
    polynomials = np.polynomial.polynomial.polyder(spline_basis(degree), derivative)
    return np.pad(polynomials, ((0, degree + 1 - len(polynomials)), (0, 0)))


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
