"""Factoring matrices that are positive definite but for rounding, such as a Gram matrix plus the identity."""

import torch
from torch import Tensor

from torchlpv.errors import SolverError

# Shares of the diagonal that are added in turn, until the factorisation succeeds.
JITTERS = (1e-13, 1e-10, 1e-7, 1e-4)


def factorise(matrix: Tensor) -> Tensor:
    """The lower Cholesky factor."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    for jitter in JITTERS:
        if not failed:
            return factor
        factor, failed = torch.linalg.cholesky_ex(matrix + torch.diag(jitter * matrix.diagonal()))
    if failed:
        raise SolverError(
            "The fit broke down numerically. The data may hold a spike or a jump far above the rest, or the "
            "order may be too high for it. Check the signals, or lower na and nb."
        )
    return factor


def identity(size: int, like: Tensor) -> Tensor:
    return torch.eye(size, dtype=like.dtype, device=like.device)
