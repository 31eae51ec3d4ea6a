"""A mixture of squared exponentials of many lengthscales."""

import torch
from torch import Tensor

from torchlpv.kernels.base import Positive, ScaledKernel, log_parameter, squared_distance


class RationalQuadratic(ScaledKernel):
    """amplitude² · (1 + r² / 2α)^(−α). A small `alpha`, which is learnable, mixes more lengthscales."""

    def __init__(self, lengthscales: Positive = 1.0, amplitude: float = 1.0, alpha: float = 2.0) -> None:
        super().__init__(lengthscales, amplitude)
        self.log_alpha = log_parameter("alpha", alpha, single=True)

    def profile(self, x: Tensor, y: Tensor) -> Tensor:
        alpha = self.log_alpha.exp().to(x)
        return torch.exp(-alpha * torch.log1p(squared_distance(x, y) / (2 * alpha)))
