"""One lengthscale for each variable and one amplitude, around any kernel."""

import copy
from collections.abc import Sequence
from typing import Self

from torch import Tensor

from torchlpv.errors import SettingError
from torchlpv.kernels.base import Kernel, Positive, ScaledKernel
from torchlpv.kernels.functionals import Functionals
from torchlpv.kernels.periodic import Periodic
from torchlpv.kernels.squared_exponential import SquaredExponential


class Stretched(ScaledKernel):
    """amplitude² · `kernel`(x / lengthscales, y / lengthscales), with the settings of `kernel` held fixed.

    That is how a detection combines its `kernel`, by default the squared exponential, and `lengthscales`.
    With `keep_periods`, the periods of `kernel` are not stretched, and stay in the units of x.
    """

    def __init__(
        self,
        kernel: Kernel | None,
        lengthscales: Positive = 1.0,
        amplitude: float = 1.0,
        *,
        keep_periods: bool = False,
    ) -> None:
        super().__init__(lengthscales, amplitude)
        if not isinstance(kernel, Kernel | None):
            raise SettingError(f"kernel is {kernel!r}. Give a scalar kernel, such as SquaredExponential().")
        self.kernel = SquaredExponential() if kernel is None else copy.deepcopy(kernel)
        self.kernel.requires_grad_(False)
        self._keep_periods = keep_periods and any(isinstance(x, Periodic) for x in self.kernel.modules())

    @property
    def smoothness(self) -> float:
        return self.kernel.smoothness

    def profile(self, x: Tensor, y: Tensor) -> Tensor:
        return self._inner()(x, y)

    def derivatives(self, left: Functionals, right: Functionals) -> Tensor:
        inner = self._inner().derivatives(left.map(self.scaled), right.map(self.scaled))
        return self.amplitude.to(inner) ** 2 * inner

    def _inner(self) -> Kernel:
        return self.kernel._view_in_units(self.lengthscales) if self._keep_periods else self.kernel

    def _convert(self, units: Tensor) -> None:
        self.kernel._convert(units)

    def select(self, indices: Sequence[int]) -> Self:
        view = super().select(indices)
        # A shallow copy shares its table of submodules, and this one needs its own.
        view._modules = {"kernel": self.kernel.select(indices)}
        return view
