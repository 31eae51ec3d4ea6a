"""Kernels made of other kernels."""

from collections.abc import Iterable, Sequence
from typing import Self, cast

import torch
from torch import Tensor, nn

from torchlpv.errors import SettingError
from torchlpv.kernels.base import Kernel
from torchlpv.kernels.functionals import Functionals


class _Combination(Kernel):
    def __init__(self, kernels: Iterable[Kernel]) -> None:
        super().__init__()
        members = list(kernels)
        if not members or not all(isinstance(member, Kernel) for member in members):
            raise SettingError(f"A {type(self).__name__} needs a list of kernels, and got {members!r}.")
        self.kernels = nn.ModuleList(members)

    @property
    def members(self) -> list[Kernel]:
        return cast(list[Kernel], list(self.kernels))

    @property
    def smoothness(self) -> float:
        return min(member.smoothness for member in self.members)

    def _convert(self, units: Tensor) -> None:
        for member in self.members:
            member._convert(units)

    def select(self, indices: Sequence[int]) -> Self:
        return type(self)(member.select(indices) for member in self.members)


class Sum(_Combination):
    """The kernel of a sum of independent functions, also written `a + b`."""

    def forward(self, x: Tensor, y: Tensor) -> Tensor:
        return torch.stack([member(x, y) for member in self.members]).sum(0)

    def derivatives(self, left: Functionals, right: Functionals) -> Tensor:
        first, *others = (member.derivatives(left, right) for member in self.members)
        return sum(others, first)


class Product(_Combination):
    """The kernel of a product of independent functions, also written `a * b`."""

    def forward(self, x: Tensor, y: Tensor) -> Tensor:
        first, *others = self.members
        value = first(x, y)
        for member in others:
            value = value * member(x, y)
        return value


class Restricted(Kernel):
    """A kernel on whole points that looks only at the variables `indices`, which are what `kernel` sees."""

    def __init__(self, kernel: Kernel, indices: Sequence[int]) -> None:
        super().__init__()
        self.kernel, self.indices = kernel, list(indices)
        if not all(isinstance(index, int) and index >= 0 for index in self.indices):
            raise SettingError(f"indices is {indices!r}. Give the variables' positions, counted from 0.")

    @property
    def smoothness(self) -> float:
        return self.kernel.smoothness

    def forward(self, x: Tensor, y: Tensor) -> Tensor:
        return self.kernel(self._columns(x), self._columns(y))

    def derivatives(self, left: Functionals, right: Functionals) -> Tensor:
        return self.kernel.derivatives(left.map(self._columns), right.map(self._columns))

    def select(self, indices: Sequence[int]) -> "Restricted":
        kept = [position for position, index in enumerate(self.indices) if index in indices]
        return Restricted(self.kernel.select(kept), [list(indices).index(self.indices[k]) for k in kept])

    def _convert(self, units: Tensor) -> None:
        self.kernel._convert(units[self.indices] if units.ndim else units)

    def _columns(self, x: Tensor) -> Tensor:
        if any(index >= x.shape[-1] for index in self.indices):
            raise SettingError(
                f"The kernel is restricted to positions {self.indices}, and there are only {x.shape[-1]} "
                "variables. Count their positions from 0."
            )
        return x[..., self.indices]
