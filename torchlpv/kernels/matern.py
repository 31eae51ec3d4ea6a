"""Kernels of finite smoothness."""

from fractions import Fraction
from functools import cache
from math import factorial

import torch
from torch import Tensor

from torchlpv.errors import SettingError
from torchlpv.kernels.base import Positive, ScaledKernel, squared_distance

# Beyond this the kernel cannot be told from the squared exponential.
MAX_NU = 10.5
# Derivatives of the closed form cancel like 1/z³ near zero, so below this z its power series takes over.
SERIES_BELOW = 0.05
# The first power left out changes a fourth derivative by under 1e-12 there.
SERIES_TERMS = 12
# Below this z² the odd powers are zero to rounding, and their derivatives would overflow.
COINCIDENT = 1e-40


class Matern(ScaledKernel):
    """The Matérn kernel of half-integer order `nu`: a polynomial in z = √(2ν) r, times exp(−z).

    Coefficients need `nu` of 1.5 or more, and the scheduling selector 2.5 or more.
    """

    def __init__(self, lengthscales: Positive = 1.0, amplitude: float = 1.0, nu: float = 3.5) -> None:
        super().__init__(lengthscales, amplitude)
        if not isinstance(nu, float) or not 0 < nu <= MAX_NU or nu % 1 != 0.5:
            raise SettingError(f"nu is {nu!r}. Give a half-integer from 0.5 to {MAX_NU}, such as 2.5.")
        self.nu = nu

    @property
    def smoothness(self) -> float:
        return int(self.nu)

    def profile(self, x: Tensor, y: Tensor) -> Tensor:
        degree = int(self.nu)
        polynomial, series = _coefficients(degree)
        square = 2 * self.nu * squared_distance(x, y)
        # Each branch gets harmless arguments where it is not used: autograd would multiply their NaN by 0.
        close, apart = square < SERIES_BELOW**2, square > COINCIDENT
        z = torch.where(apart, square, 1.0).sqrt()
        small = torch.where(close, square, 0.0)
        odd = torch.where(apart & close, z, 0.0) * _horner(series[1::2], small)
        return torch.where(close, _horner(series[::2], small) + odd, _horner(polynomial, z) * torch.exp(-z))


@cache
def _coefficients(degree: int) -> tuple[list[float], list[float]]:
    """The polynomial, and the power series of its product with exp(−z), whose low odd terms are exactly 0."""
    polynomial = [
        Fraction(
            2**k * factorial(degree) * factorial(2 * degree - k),
            factorial(2 * degree) * factorial(k) * factorial(degree - k),
        )
        for k in range(degree + 1)
    ]
    series = [
        sum(c * Fraction((-1) ** (n - k), factorial(n - k)) for k, c in enumerate(polynomial[: n + 1]))
        for n in range(SERIES_TERMS)
    ]
    return [float(c) for c in polynomial], [float(c) for c in series]


def _horner(coefficients: list[float], x: Tensor) -> Tensor:
    value = torch.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value
