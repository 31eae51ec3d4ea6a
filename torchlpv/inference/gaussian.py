"""Bayesian ridge regression on whitened rows: the weights' posterior, and the evidence."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.errors import SolverError

# Shares of the diagonal that are added in turn, until a factorisation that only rounding spoils succeeds.
JITTERS = (1e-13, 1e-10, 1e-7, 1e-4)
BREAKDOWN = (
    "The fit broke down numerically. The data may hold a spike or a jump far above the rest, or the order "
    "may be too high for it. Check the signals and any overrides, or lower na and nb."
)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Of w in target = design w + e, with e ~ N(0, I) and the prior w ~ N(0, I / `ridge`)."""

    weights: Float[Tensor, " n"]
    factor: Float[Tensor, "n n"]  # lower triangular: factor @ factor.T is the posterior precision
    ridge: Tensor | float = 1.0

    @classmethod
    def from_gram(
        cls, gram: Float[Tensor, "n n"], moments: Float[Tensor, " n"], scales: Float[Tensor, " n"]
    ) -> "Posterior":
        """From designᵀ design and designᵀ target, with each column of the design multiplied by its scale.

        This is the quick way, for many solves on the same rows.
        """
        precision = gram * torch.outer(scales, scales)
        precision.diagonal().add_(1.0)
        factor = factorise(precision)
        return cls(torch.cholesky_solve((scales * moments)[:, None], factor)[:, 0], factor)

    @classmethod
    def from_rows(
        cls, design: Float[Tensor, "rows n"], target: Float[Tensor, " rows"], ridge: Tensor | float = 1.0
    ) -> "Posterior":
        """By a QR factorisation, which stays accurate under a tiny ridge, and passes gradients."""
        root = torch.as_tensor(ridge, dtype=design.dtype, device=design.device).sqrt()
        orthogonal, upper = torch.linalg.qr(torch.cat([design, torch.diag(root.expand(design.shape[1]))]))
        projected = orthogonal[: len(design)].T @ target[:, None]
        weights = torch.linalg.solve_triangular(upper, projected, upper=True)[:, 0]
        if not weights.isfinite().all():
            raise SolverError(
                "The least-squares problem has no finite solution. Raise the ridge (γ_reg), and check that "
                "no lengthscale or amplitude has run off to 0 or infinity."
            )
        return cls(weights, upper.T, ridge)

    @property
    def occam(self) -> Float[Tensor, ""]:
        """The nats that the weights cost. The log evidence is −½ ‖residual‖² − occam − ½ log det 2πW."""
        spread = self.factor.diagonal().abs() / self.ridge**0.5
        return 0.5 * self.ridge * (self.weights @ self.weights) + spread.log().sum()

    def covariance(self) -> Float[Tensor, "n n"]:
        return torch.cholesky_inverse(self.factor)

    def spread(self, rows: Float[Tensor, "m n"] | None = None) -> Float[Tensor, "m n"]:
        """S such that S Sᵀ is the covariance of `rows` @ w, by default of w itself."""
        rows = identity(len(self.weights), self.weights) if rows is None else rows
        return whiten(self.factor, rows.T).T


def factorise(matrix: Float[Tensor, "n n"]) -> Float[Tensor, "n n"]:
    """The lower Cholesky factor of a matrix that is positive definite but for rounding."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    for jitter in JITTERS:
        if not failed:
            return factor
        factor, failed = torch.linalg.cholesky_ex(matrix + torch.diag(jitter * matrix.diagonal()))
    if failed:
        raise SolverError(BREAKDOWN)
    return factor


def whiten(factor: Float[Tensor, "n n"], rows: Float[Tensor, "n m"]) -> Float[Tensor, "n m"]:
    """The rows, divided by the lower Cholesky `factor` of their covariance."""
    return torch.linalg.solve_triangular(factor, rows, upper=False)


def whiten_all(factors: Sequence[Tensor], rows: Float[Tensor, "rows ..."]) -> Float[Tensor, "rows ..."]:
    """As `whiten`, for a block-diagonal covariance with one factor for each block."""
    parts = (rows if rows.ndim == 2 else rows[:, None]).split([len(factor) for factor in factors])
    whitened = [whiten(factor, part).T for factor, part in zip(factors, parts, strict=True)]
    return torch.cat(whitened, 1).T.reshape(rows.shape)


def half_log_det(factors: Sequence[Tensor]) -> float:
    """½ log det of the block-diagonal matrix with these Cholesky factors."""
    return float(sum(factor.diagonal().log().sum() for factor in factors))


def identity(size: int, like: Tensor) -> Tensor:
    return torch.eye(size, dtype=like.dtype, device=like.device)


@contextmanager
def plain_breakdowns() -> Iterator[None]:
    """Turn any failed decomposition into an error that says what to do."""
    try:
        yield
    except torch.linalg.LinAlgError as error:  # type: ignore[attr-defined]
        raise SolverError(BREAKDOWN) from error
