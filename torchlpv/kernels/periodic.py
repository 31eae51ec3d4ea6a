"""A kernel for functions of angles and other cyclic variables."""

import math

import torch
from torch import Tensor

from torchlpv.kernels.base import Positive, ScaledKernel, fitted, log_parameter


class Periodic(ScaledKernel):
    """The squared exponential of the chords (P / π) sin(π (x − y) / P), for learnable `periods` P.

    Periods and lengthscales are both in the variables' units, and long periods give the squared exponential.
    """

    def __init__(
        self, lengthscales: Positive = 1.0, amplitude: float = 1.0, periods: Positive = 2 * math.pi
    ) -> None:
        super().__init__(lengthscales, amplitude)
        self.log_periods = log_parameter("periods", periods)

    @property
    def periods(self) -> Tensor:
        return self.per_variable(self.log_periods)

    @property
    def periodic(self) -> bool:
        return True

    def _convert(self, units: Tensor) -> None:
        periods, lengthscales = self.periods / units.to(self.periods), self.lengthscales
        # Plain tensors replace the parameters, so that gradients reach those and the units.
        del self.log_periods, self.log_lengthscales
        self.log_periods, self.log_lengthscales = periods.log(), lengthscales.log()  # type: ignore[assignment]
        self._selected = None

    def profile(self, x: Tensor, y: Tensor) -> Tensor:
        diameter = fitted("periods", self.periods, x) / (math.pi * self.lengthscales.to(x))
        chord = diameter * torch.sin((x - y) / diameter)
        return torch.exp(-0.5 * (chord * chord).sum(-1))
