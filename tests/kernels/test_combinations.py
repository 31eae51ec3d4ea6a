"""Subsets of variables, matrix-valued kernels and refusals."""

import pytest
import torch

from torchlpv.errors import SettingError
from torchlpv.kernels import (
    BlockDiagonal,
    CurlFree,
    Diagonal,
    Matern,
    Periodic,
    Polynomial,
    Restricted,
    SquaredExponential,
    Stretched,
    Sum,
    gram,
    partials,
)

X = torch.randn(4, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(0))


def values(kernel, x):
    return kernel(x[:, None], x[None])


def test_a_selection_has_those_variables_settings_and_shares_the_parameters():
    whole = Periodic([1.0, 2.0, 3.0], periods=[4.0, 5.0, 6.0])
    found = values(whole.select([2, 1, 0]).select([0, 2]), X[:, :2])
    torch.testing.assert_close(found, values(Periodic([3.0, 1.0], periods=[6.0, 4.0]), X[:, :2]))
    found.sum().backward()
    assert (whole.log_lengthscales.grad != 0).tolist() == [True, False, True]


def test_stretching_multiplies_the_lengthscales_and_survives_a_selection():
    whole = Stretched(Matern([1.0, 2.0, 3.0]), [2.0, 3.0, 4.0], 1.5)
    slopes = partials(X[:, :2], [(0,), (1,)])
    expected = gram(Matern([12.0, 2.0], 1.5), slopes, slopes)
    torch.testing.assert_close(gram(whole.select([2, 0]), slopes, slopes), expected)
    torch.testing.assert_close(values(whole, X), values(Matern([2.0, 6.0, 12.0], 1.5), X))


def test_a_sum_of_restricted_kernels_has_no_mixed_curvature():
    kernel = Restricted(SquaredExponential([1.0, 2.0]), [0, 2]) + Restricted(Matern(), [1])
    mixed = partials(X, [(0, 1), (0, 2)])
    variances = gram(kernel, mixed, mixed).diagonal()
    torch.testing.assert_close(variances, torch.tensor([0.0] * 4 + [0.25] * 4, dtype=torch.float64))
    torch.testing.assert_close(
        values(kernel.select([2]), X[:, 2:]), values(SquaredExponential(2.0), X[:, 2:]) + 1
    )


def test_the_diagonal_kernel_is_k_times_the_identity():
    kernel, identity = SquaredExponential(), torch.eye(3, dtype=torch.float64)
    torch.testing.assert_close(Diagonal(kernel)(X, X), values(kernel, X)[..., None, None] * identity)
    over_time = Diagonal(kernel, over_time=True)(X[:, :1], X[:, :1], variables=3)
    torch.testing.assert_close(over_time, values(kernel, X[:, :1])[..., None, None] * identity)


def test_the_block_diagonal_kernel_is_the_papers():
    matrix = BlockDiagonal(SquaredExponential([7.0, 2.0, 3.0]), [[0, 1], [2]])(X, X)
    pair = CurlFree(SquaredExponential([7.0, 2.0]))(X[:, :2], X[:, :2])
    torch.testing.assert_close(matrix[..., :2, :2], pair)
    torch.testing.assert_close(matrix[..., 2, 2], values(SquaredExponential(3.0), X[:, 2:]))
    assert not matrix[..., 2, :2].any()


def test_a_large_offset_costs_the_closed_form_no_digits():
    kernel = CurlFree(SquaredExponential())
    torch.testing.assert_close(kernel(X + 1e6, X + 1e6), kernel(X, X), rtol=0, atol=1e-8)


def test_a_rough_kernel_is_refused_for_the_hessian():
    hessian = partials(X, [(0, 0)])
    with pytest.raises(SettingError, match="too rough.*nu=2.5"):
        gram(Matern(nu=1.5) + SquaredExponential(), hessian, hessian)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SquaredExponential(-1.0), "lengthscales"),
        (lambda: SquaredExponential("long"), "lengthscales"),
        (lambda: SquaredExponential([]), "lengthscales"),
        (lambda: SquaredExponential(amplitude=float("inf")), "amplitude"),
        (lambda: Matern(nu=2.0), "half-integer"),
        (lambda: Polynomial(degree=0), "degree"),
        (lambda: Sum([]), "list of kernels"),
        (lambda: CurlFree("matern"), "scalar kernel"),
        (lambda: values(SquaredExponential([1.0, 2.0]), X), "2 lengthscales.*3 variables"),
        (lambda: values(SquaredExponential([1.0, 2.0]).select([2]), X[:, :1]), "variable 3"),
        (lambda: values(Restricted(Matern(), [3]), X), "only 3"),
    ],
)
def test_bad_settings_are_named(build, message):
    with pytest.raises(SettingError, match=message):
        build()
