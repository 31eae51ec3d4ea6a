"""What every kernel in conf/kernel must do."""

import math
from pathlib import Path

import pytest
import torch
from hydra.utils import instantiate
from omegaconf import OmegaConf

from torchlpv.kernels import CurlFree, Functionals, gram

CONFIGS = sorted((Path(__file__).parents[2] / "conf" / "kernel").glob("*.yaml"))
STEP = 1e-5
# For four differences in a row, which divide the rounding error by its fourth power.
WIDE_STEP = 5e-3


@pytest.fixture(params=CONFIGS, ids=lambda path: path.stem)
def kernel(request):
    return instantiate(OmegaConf.load(request.param))


def functionals(order, seed=0, count=5):
    values = torch.randn(
        3, count, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(seed)
    ).unbind()
    return Functionals(values[0], values[1 : 1 + order])


def test_the_configs_are_found():
    assert "squared_exponential" in [path.stem for path in CONFIGS]


def test_values_broadcast_and_are_symmetric(kernel):
    x, y = functionals(0).points, functionals(0, seed=1, count=4).points
    values = kernel(x[:, None], y[None])
    assert values.shape == (5, 4)
    torch.testing.assert_close(values[3, 2], kernel(y[2], x[3]))


def test_values_slopes_and_curvatures_are_jointly_positive_semidefinite(kernel):
    sets = [functionals(order) for order in range(3)]
    matrix = torch.cat([torch.cat([gram(kernel, a, b) for b in sets], 1) for a in sets])
    torch.testing.assert_close(matrix, matrix.T)
    eigenvalues = torch.linalg.eigvalsh(matrix)
    assert eigenvalues[0] > -1e-12 * eigenvalues[-1]


@pytest.mark.parametrize("orders", [(1, 0), (1, 1), (2, 1), (2, 2)])
def test_each_derivative_is_the_slope_of_the_one_below(kernel, orders):
    left, right = functionals(orders[0]), functionals(orders[1], seed=1)
    *lower, direction = left.directions
    up, down = (
        gram(kernel, Functionals(left.points + step * direction, tuple(lower)), right)
        for step in (STEP, -STEP)
    )
    torch.testing.assert_close(gram(kernel, left, right), (up - down) / (2 * STEP), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("orders", [(0, 0), (0, 1), (1, 1), (2, 0), (1, 2), (2, 2)])
def test_derivatives_are_finite_differences_of_the_values(kernel, orders):
    left, right = functionals(orders[0]), functionals(orders[1], seed=1, count=7)
    # Differences converge slowly across a rough kernel's peak. test_oracles.py checks that one by SymPy.
    if kernel.smoothness == math.inf:
        right.points[0] = left.points[0]
    expected = sum(
        weight * other * kernel(x[:, None], y[None])
        for weight, x in stencil(left)
        for other, y in stencil(right)
    )
    error = gram(kernel, left, right) - expected
    assert error.abs().max() < 1e-5 * expected.abs().max()


def stencil(applied):
    """Weights and points whose sum is the central difference of fourth order along each direction."""
    terms = [(1.0, applied.points)]
    for direction in applied.directions:
        terms = [
            (weight * share / (12 * WIDE_STEP), points + steps * WIDE_STEP * direction)
            for weight, points in terms
            for steps, share in {-2: 1, -1: -8, 1: 8, 2: -1}.items()
        ]
    return terms


def test_gradients_reach_every_parameter_through_coincident_points(kernel):
    def total():
        return gram(kernel, functionals(2), functionals(2)).sum()

    total().backward()
    for parameter in kernel.parameters():
        with torch.no_grad():
            parameter += STEP
            up = total()
            parameter -= 2 * STEP
            down = total()
            parameter += STEP
        torch.testing.assert_close(parameter.grad.sum(), (up - down) / (2 * STEP), rtol=1e-5, atol=1e-6)


def test_selecting_variables_equals_zeroing_the_others(kernel):
    x = functionals(0).points
    zeroed = x * torch.tensor([1.0, 0.0, 1.0])
    whole = CurlFree(kernel)(zeroed, zeroed)[:, :, ::2, ::2]
    torch.testing.assert_close(CurlFree(kernel).select([0, 2])(x[:, ::2], x[:, ::2]), whole)
