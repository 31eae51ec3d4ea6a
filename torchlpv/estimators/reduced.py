"""An estimator's problem as ridge regression, on the weights w of orthonormal functions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from jaxtyping import Float, Int
from torch import Tensor

from torchlpv.errors import SettingError, SolverError
from torchlpv.estimators.fit import Fit
from torchlpv.estimators.representer_basis import RepresenterBasis
from torchlpv.inference.gauss_helmert import Weighting
from torchlpv.inference.gaussian import half_log_det, whiten_all

# A full W is lifted by this share of its diagonal, so that rounding cannot leave it indefinite.
JITTER = 1e-12
# A regressor that keeps less of its length than this, once the earlier ones are projected out, repeats them.
DEPENDENT = 1e-10

# W, the covariance of the rows' error: a variance, one for each row, a matrix, or a weighting's. None is I.
Covariance = Tensor | float | Weighting | None


@dataclass(frozen=True, eq=False)
class Reduced:
    """eᵀ W⁻¹ e is ‖design w − target‖², the norm of c is ‖w‖, and `constraints` w is what a selector bounds.

    The rows are whitened, so `dataclasses.replace` may hold some of them out.
    """

    design: Float[Tensor, "rows rank"]
    target: Float[Tensor, " rows"]
    constraints: Float[Tensor, "constraints rank"]  # not yet normalised
    groups: Int[Tensor, " constraints"]  # the coefficient or Hessian entry that each constraint evaluates
    log_det: Float[Tensor, ""]  # of W
    fit: Callable[[Tensor], Fit]  # from w to the coefficients
    constant_spread: Float[Tensor, "variables constants"]  # a root of the constants' covariance, given w


def reduce(
    basis: RepresenterBasis,
    covariance: Covariance,
    rank: int | None = None,
    *,
    groups: Tensor | None = None,
    constants: tuple[int, ...] = (),
) -> Reduced:
    """The variables `constants` get a free number for a coefficient, which is projected out of the rows."""
    equation = basis.equation
    measured = equation.rows(equation.target)
    whiten, log_det = _whitening(covariance, measured)
    features, combinations = basis.orthonormal(rank)
    rows, constraints = features[: len(measured)], features[len(measured) :]
    regressors = equation.rows(equation.signals)[:, list(constants)]
    orthogonal, triangle = torch.linalg.qr(free := whiten(regressors))
    if len(triangle) < len(constants) or (triangle.diagonal().abs() <= DEPENDENT * free.norm(dim=0)).any():
        names = ", ".join(equation.variables.names[j] for j in constants)
        raise SolverError(
            f"The data does not determine constant coefficients for all of {names}. "
            "Leave one out, or excite more frequencies."
        )
    whitened = whiten(torch.column_stack([rows, measured]))
    explained = orthogonal.T @ whitened
    whitened = whitened - orthogonal @ explained

    def fit(weights: Tensor) -> Fit:
        left = explained[:, -1:] - explained[:, :-1] @ weights[:, None]
        numbers = torch.linalg.solve_triangular(triangle, left, upper=True)[:, 0]
        spread = weights.new_zeros(len(equation.variables))
        spread[list(constants)] = numbers
        residual = rows @ weights + regressors @ numbers - measured
        return Fit(basis, combinations @ weights, weights, spread, residual)

    groups = torch.zeros(0, dtype=torch.long, device=rows.device) if groups is None else groups
    placed = torch.eye(len(equation.variables)).to(rows)[:, list(constants)]
    loose = torch.linalg.solve_triangular(triangle, placed, upper=True, left=False)
    return Reduced(whitened[:, :-1], whitened[:, -1], constraints, groups, log_det, fit, loose)


def _whitening(covariance: Covariance, like: Tensor) -> tuple[Callable[[Tensor], Tensor], Tensor]:
    """W^(−1/2) as a function of matrices (R, m), and log det W."""
    count = len(like)
    if covariance is None:
        return lambda rows: rows, like.new_zeros(())
    if isinstance(covariance, Weighting):
        return partial(whiten_all, covariance.factors), like.new_tensor(2 * half_log_det(covariance.factors))
    matrix = torch.as_tensor(covariance, dtype=like.dtype, device=like.device)
    if matrix.shape not in ((), (count,), (count, count)):
        raise SettingError(
            f"The covariance has the shape {tuple(matrix.shape)}, and the equation has {count} rows. "
            "Give one variance, one for each row, or the whole matrix."
        )
    variances = matrix.diagonal() if matrix.ndim == 2 else matrix.expand(count)
    invalid = SettingError(
        "The covariance is not positive definite. Give a noise spectrum that is above 0 in the whole band."
    )
    if not matrix.isfinite().all() or (variances <= 0).any():
        raise invalid
    if matrix.ndim < 2:
        return lambda rows: rows * variances.rsqrt()[:, None], variances.log().sum()
    factor, failed = torch.linalg.cholesky_ex(matrix + torch.diag(JITTER * variances))
    if failed:
        raise invalid
    return partial(whiten_all, [factor]), 2 * factor.diagonal().log().sum()
