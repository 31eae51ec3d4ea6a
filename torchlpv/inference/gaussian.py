"""Factoring matrices that are positive definite but for rounding, such as a Gram matrix plus the identity."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

from torchlpv.errors import SolverError

# Shares of the diagonal that are added in turn, until the factorisation succeeds.
JITTERS = (1e-13, 1e-10, 1e-7, 1e-4)
BREAKDOWN = (
    "The fit broke down numerically. The data may hold a spike or a jump far above the rest, or the order "
    "may be too high for it. Check the signals and any overrides, or lower na and nb."
)


def factorise(matrix: Tensor) -> Tensor:
    """The lower Cholesky factor."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    for jitter in JITTERS:
        if not failed:
            return factor
        factor, failed = torch.linalg.cholesky_ex(matrix + torch.diag(jitter * matrix.diagonal()))
    if failed:
        raise SolverError(BREAKDOWN)
    return factor


def identity(size: int, like: Tensor) -> Tensor:
    return torch.eye(size, dtype=like.dtype, device=like.device)


@contextmanager
def plain_breakdowns() -> Iterator[None]:
    """Turn any failed decomposition into an error that says what to do."""
    try:
        yield
    except torch.linalg.LinAlgError as error:  # type: ignore[attr-defined]
        raise SolverError(BREAKDOWN) from error
