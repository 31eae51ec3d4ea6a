"""The user's overrides of a detection, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
import torch

from torchlpv.equations import Equation, NoiseSpectrum, build_equation
from torchlpv.equations.build import Data
from torchlpv.errors import SettingError
from torchlpv.estimators.base import positive_number
from torchlpv.kernels import Kernel
from torchlpv.qp import Solver
from torchlpv.variables import Variables


@dataclass(frozen=True, eq=False)
class Settings:
    """See `detect`."""

    nb: int
    min_effect: float
    band: float | None
    transient_degree: int | None
    scales: Mapping[str, float]
    lengthscales: Mapping[str, float]
    kernel: Kernel
    noise: NoiseSpectrum | None
    order_penalties: Sequence[float]
    scheduling_penalties: Sequence[float]
    hold: bool | Literal["auto"]
    solver: Solver
    device: torch.device | str | None

    def __post_init__(self) -> None:
        share = self.min_effect
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= share < 1:
            raise SettingError(
                f"min_effect is {share!r}. Give a share of the output from 0 to below 1, such as 0.01."
            )
        if not isinstance(self.hold, bool | np.bool_) and self.hold != "auto":
            raise SettingError(f"hold is {self.hold!r}. Give True, False or 'auto'.")
        if isinstance(self.hold, np.bool_):
            object.__setattr__(self, "hold", bool(self.hold))
        if not isinstance(self.kernel, Kernel):
            raise SettingError(
                f"kernel is a {type(self.kernel).__name__}. Give a scalar kernel from torchlpv.kernels."
            )
        if self.noise is not None and not isinstance(self.noise, NoiseSpectrum):
            raise SettingError(f"noise is {self.noise!r}. Give a NoiseSpectrum, or None to learn it.")
        for name in ("scales", "lengthscales"):
            object.__setattr__(self, name, _by_variable(name, getattr(self, name)))
        for name in ("order_penalties", "scheduling_penalties"):
            object.__setattr__(self, name, _penalties(name, getattr(self, name)))
        try:
            torch.zeros(1, dtype=torch.float64, device=self.device).item()
        except (RuntimeError, AssertionError, TypeError, ImportError) as error:
            raise SettingError(
                f"The device {self.device!r} cannot be used: {str(error).splitlines()[0][:120]} "
                "Give one that supports float64, such as 'cpu' or 'cuda'."
            ) from None

    def equation(self, data: Data, na: int, hold: bool, degree: int | None = None) -> Equation:
        """The standardised equation. `degree` is the transient's, unless the user gave one."""
        degree = degree if self.transient_degree is None else self.transient_degree
        equation = build_equation(
            data, na, self.nb, band=self.band, transient_degree=degree, hold=hold, device=self.device
        ).standardised()
        scale = equation.scale.clone()
        for j, value in by_position(self.scales, equation.variables).items():
            scale[j] = value
        return equation.rescaled(equation.centre, scale, equation.target_scale) if self.scales else equation

    def require_names_of(self, variables: Variables) -> None:
        for name in (*self.scales, *self.lengthscales):
            variables.index(name)


def by_position(values: Mapping[str, float], variables: Variables) -> dict[int, float]:
    return {j: values[name] for j, name in enumerate(variables.names) if name in values}


def _by_variable(setting: str, given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise SettingError(f"{setting} is {given!r}. Give a value by variable, such as {{'y': 2.0}}.")
    return {name: positive_number(f"{setting}[{name!r}]", value) for name, value in given.items()}


def _penalties(setting: str, given: Any) -> tuple[float, ...]:
    values = given if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) else [given]
    return tuple(sorted(positive_number(f"A value of {setting}", value) for value in values))
