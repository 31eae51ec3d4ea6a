"""What every scalar kernel is."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Self, TypeVar

import torch
from torch import Tensor, nn

from torchlpv.errors import SettingError
from torchlpv.kernels.functionals import Functionals

Positive = float | Sequence[float] | Tensor
Module = TypeVar("Module", bound=nn.Module)


def log_parameter(name: str, value: Positive, *, single: bool = False) -> nn.Parameter:
    """The logarithm of a positive setting, which any optimiser can move freely."""
    try:
        numbers = torch.as_tensor(list(value) if isinstance(value, Sequence) else value, dtype=torch.float64)
    except (TypeError, ValueError, RuntimeError):
        numbers = torch.tensor(math.nan)
    shaped = numbers.numel() == 1 if single else numbers.numel() > 0 and numbers.ndim <= 1
    if not shaped or not bool(((numbers > 0) & numbers.isfinite()).all()):
        wanted = "one positive finite number" + ("" if single else ", or a list of them")
        raise SettingError(f"{name} is {value!r}. Give {wanted}.")
    return nn.Parameter(numbers.detach().log().reshape(() if single else numbers.shape))


class Kernel(nn.Module):
    """A positive definite k(x, y). A subclass defines `forward`, and autograd does the rest."""

    @property
    def smoothness(self) -> float:
        """How often k can be differentiated in each of its two arguments."""
        return math.inf

    def forward(self, x: Tensor, y: Tensor) -> Tensor:
        """(..., variables) and (..., variables), which broadcast, → (...)."""
        raise NotImplementedError

    def select(self, indices: Sequence[int]) -> "Kernel":
        """The kernel whose points hold only these variables, in this order. It shares the parameters."""
        return self

    @property
    def periodic(self) -> bool:
        """Whether k repeats along its variables, so that they must not be warped."""
        return any(
            child.periodic for child in self.modules() if child is not self and isinstance(child, Kernel)
        )

    def in_units(self, units: Tensor) -> "Kernel":
        """A fixed copy for points that are counted in `units`, one number or one for each variable.

        Lengthscales keep their numbers, and so are counted in the new units. Periods keep their length.
        """
        if not self.periodic:
            return self
        return copy.deepcopy(self).requires_grad_(False)._view_in_units(units)

    def _view_in_units(self, units: Tensor) -> "Kernel":
        """`in_units` without fixing anything: gradients reach this kernel's parameters, and the `units`."""
        if not self.periodic:
            return self
        view = _view(self)
        view._convert(units)
        return view

    def _convert(self, units: Tensor) -> None:
        """Do `in_units` in place. Only a kernel with periods, or with members, has anything to do."""

    def derivatives(self, left: Functionals, right: Functionals) -> Tensor:
        """`left` applied to x and `right` to y, by autograd. A subclass may put a closed form here."""
        function: Callable[[Tensor, Tensor], Tensor] = self
        for direction in left.directions:
            function = _along_x(function, direction[:, None])
        for direction in right.directions:
            function = _along_y(function, direction[None])
        return function(left.points[:, None].contiguous(), right.points[None].contiguous())

    def __add__(self, other: "Kernel") -> "Kernel":
        from torchlpv.kernels.combinations import Sum

        return Sum([self, other])

    def __mul__(self, other: "Kernel") -> "Kernel":
        from torchlpv.kernels.combinations import Product

        return Product([self, other])


class ScaledKernel(Kernel):
    """amplitude² · `profile`(x / lengthscales, y / lengthscales), with both learnable.

    `lengthscales` (σ) is one number for any dimension, or one for each variable.
    """

    def __init__(self, lengthscales: Positive = 1.0, amplitude: float = 1.0) -> None:
        super().__init__()
        self.log_lengthscales = log_parameter("lengthscales", lengthscales)
        self.log_amplitude = log_parameter("amplitude", amplitude, single=True)
        self._selected: list[int] | None = None

    @property
    def lengthscales(self) -> Tensor:
        return self.per_variable(self.log_lengthscales)

    @property
    def amplitude(self) -> Tensor:
        return self.log_amplitude.exp()

    def profile(self, x: Tensor, y: Tensor) -> Tensor:
        """The kernel with unit lengthscales and amplitude."""
        raise NotImplementedError

    def forward(self, x: Tensor, y: Tensor) -> Tensor:
        return self.amplitude.to(x) ** 2 * self.profile(self.scaled(x), self.scaled(y))

    def scaled(self, x: Tensor) -> Tensor:
        return x / fitted("lengthscales", self.lengthscales, x)

    def per_variable(self, logarithms: Tensor) -> Tensor:
        """A positive parameter's values for the variables that `select` has kept."""
        if self._selected is None or logarithms.ndim == 0:
            return logarithms.exp()
        if any(index >= len(logarithms) for index in self._selected):
            raise SettingError(
                f"The kernel has settings for {len(logarithms)} variables, and variable "
                f"{max(self._selected) + 1} is asked for. Give one number, or one for each variable."
            )
        return logarithms[self._selected].exp()

    def select(self, indices: Sequence[int]) -> Self:
        view = copy.copy(self)
        view._selected = [i if self._selected is None else self._selected[i] for i in indices]
        return view


def _view(module: Module) -> Module:
    """A copy of a module and its submodules that shares their parameters, and whose attributes may be set."""
    view = copy.copy(module)
    view._parameters = dict(module._parameters)
    view._modules = {name: None if child is None else _view(child) for name, child in module._modules.items()}
    return view


def fitted(name: str, values: Tensor, x: Tensor) -> Tensor:
    """`values` on the device of x, if they are one number or one for each of its variables."""
    if values.ndim and len(values) != x.shape[-1]:
        raise SettingError(
            f"The kernel has {len(values)} {name}, and there are {x.shape[-1]} variables. "
            "Give one number, or one for each variable."
        )
    return values.to(x)


def squared_distance(x: Tensor, y: Tensor) -> Tensor:
    difference = x - y
    return (difference * difference).sum(-1)


def _along_x(
    function: Callable[[Tensor, Tensor], Tensor], direction: Tensor
) -> Callable[[Tensor, Tensor], Tensor]:
    return lambda x, y: torch.func.jvp(lambda point: function(point, y), (x,), (direction,))[1]


def _along_y(
    function: Callable[[Tensor, Tensor], Tensor], direction: Tensor
) -> Callable[[Tensor, Tensor], Tensor]:
    return lambda x, y: torch.func.jvp(lambda point: function(x, point), (y,), (direction,))[1]
