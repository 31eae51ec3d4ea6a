"""The kernels against GPyTorch, SymPy and SciPy."""

import gpytorch
import numpy as np
import pytest
import sympy as sp
import torch
from scipy.special import gamma, kv

from torchlpv.kernels import (
    CurlFree,
    Matern,
    Periodic,
    Polynomial,
    RationalQuadratic,
    SquaredExponential,
    gram,
    partials,
)

LENGTHSCALES = [0.5, 2.0]
X, Y = sp.symbols("x0 x1", real=True), sp.symbols("y0 y1", real=True)
SIGMA = [sp.Rational(1, 2), sp.Integer(2)]
R2 = sum(((x - y) / s) ** 2 for x, y, s in zip(X, Y, SIGMA, strict=True))
Z = sp.sqrt(5 * R2)
CHORDS = sum((3 / sp.pi * sp.sin(sp.pi * (x - y) / 3) / s) ** 2 for x, y, s in zip(X, Y, SIGMA, strict=True))
MATERN = (1 + Z + Z**2 / 3) * sp.exp(-Z)
SYMBOLIC = {
    "squared_exponential": (SquaredExponential(LENGTHSCALES, 3.0), 9 * sp.exp(-R2 / 2)),
    "matern": (Matern(LENGTHSCALES, nu=2.5), MATERN),
    "rational_quadratic": (RationalQuadratic(LENGTHSCALES, alpha=2.0), (1 + R2 / 4) ** -2),
    "periodic": (Periodic(LENGTHSCALES, periods=3.0), sp.exp(-CHORDS / 2)),
    "polynomial": (Polynomial(LENGTHSCALES), (1 + 4 * X[0] * Y[0] + X[1] * Y[1] / 4) ** 3),
    "product": (
        SquaredExponential(LENGTHSCALES) * RationalQuadratic(LENGTHSCALES, alpha=1.0),
        sp.exp(-R2 / 2) / (1 + R2 / 2),
    ),
}


def points(count, seed):
    return torch.randn(count, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def fourth_derivative(kernel, x, y):
    x, y = (torch.tensor([point], dtype=torch.float64) for point in (x, y))
    return gram(kernel, partials(x, [(0, 1)]), partials(y, [(0, 1)])).item()


def exact_fourth_derivative(expression, x, y):
    values = {symbol: sp.Float(value, 80) for symbol, value in zip(X + Y, x + y, strict=True)}
    return float(expression.diff(X[0]).diff(X[1]).diff(Y[0]).diff(Y[1]).xreplace(values))


def test_the_curl_free_kernel_is_gpytorchs_gradient_block():
    x, y = points(4, 0), points(3, 1)
    oracle = gpytorch.kernels.RBFKernelGrad(ard_num_dims=2).double()
    oracle.lengthscale = torch.tensor(LENGTHSCALES)
    expected = oracle(x, y).to_dense().reshape(4, 3, 3, 3).permute(0, 2, 1, 3)[:, :, 1:, 1:]
    torch.testing.assert_close(CurlFree(SquaredExponential(LENGTHSCALES))(x, y), expected)


@pytest.mark.parametrize("name", SYMBOLIC)
def test_fourth_derivatives_match_sympy(name):
    kernel, expression = SYMBOLIC[name]
    x, y = (0.3, -0.7), (-0.1, 0.4)
    assert fourth_derivative(kernel, x, y) == pytest.approx(exact_fourth_derivative(expression, x, y), 1e-10)


@pytest.mark.parametrize("distance", [0.0, 1e-25, 1e-12, 1e-6, 1e-3, 0.0108, 0.0109, 0.1])
def test_matern_keeps_its_digits_down_to_zero_distance(distance):
    approach = max(distance, 1e-18)
    expected = exact_fourth_derivative(MATERN, (approach, approach), (0.0, 0.0))
    found = fourth_derivative(SYMBOLIC["matern"][0], (distance, distance), (0.0, 0.0))
    assert found == pytest.approx(expected, 1e-9)


@pytest.mark.parametrize("nu", [0.5, 1.5, 3.5, 10.5])
def test_matern_is_the_bessel_form(nu):
    distance = np.array([0.001, 0.02, 0.5, 3.0])
    z = np.sqrt(2 * nu) * distance
    found = Matern(nu=nu)(torch.tensor(distance)[:, None], torch.zeros(1, dtype=torch.float64))
    np.testing.assert_allclose(found.detach(), 2 ** (1 - nu) / gamma(nu) * z**nu * kv(nu, z), rtol=1e-12)
