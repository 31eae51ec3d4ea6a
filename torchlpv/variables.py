"""The candidate arguments of f, and their names."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

from torchlpv.errors import SettingError

# Sampled data says next to nothing about higher derivatives.
MAX_DERIVATIVE = 6
# The search weighs every pair and triple of variables.
MAX_VARIABLES = 24


def derivative_name(signal: str, order: int) -> str:
    """`y`, `dy`, `d2y` and so on."""
    return signal if order == 0 else f"d{order if order > 1 else ''}{signal}"


@dataclass(frozen=True)
class Variables:
    """The vector p = (y, …, y⁽ⁿᵃ⁾, u, …, u⁽ⁿᵇ⁾) in y⁽ⁿᵃ⁺¹⁾ = f(p), with one run of u for each input."""

    na: int = 1
    nb: int = 2
    inputs: int = 1

    def __post_init__(self) -> None:
        for name in ("na", "nb"):
            value = getattr(self, name)
            if (
                isinstance(value, bool)
                or not isinstance(value, Integral)
                or not 0 <= int(value) <= MAX_DERIVATIVE
            ):
                raise SettingError(
                    f"{name} is {value!r}. It is the highest candidate derivative: "
                    f"give a whole number from 0 to {MAX_DERIVATIVE}."
                )
            object.__setattr__(self, name, int(value))
        if len(self) > MAX_VARIABLES:
            raise SettingError(
                f"na={self.na}, nb={self.nb} and {self.inputs} inputs make {len(self)} candidate variables, "
                f"and the limit is {MAX_VARIABLES}. Lower nb, or use fewer inputs."
            )

    def __len__(self) -> int:
        return self.na + 1 + self.inputs * (self.nb + 1)

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The output's name, then the inputs'."""
        return ("y", "u") if self.inputs == 1 else ("y", *(f"u{i + 1}" for i in range(self.inputs)))

    @cached_property
    def layout(self) -> tuple[tuple[int, int], ...]:
        """For each variable, its position in `signals` and its order of derivative."""
        orders = [self.na] + [self.nb] * self.inputs
        return tuple((signal, n) for signal, top in enumerate(orders) for n in range(top + 1))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(derivative_name(self.signals[signal], n) for signal, n in self.layout)

    @property
    def target(self) -> str:
        """The name of the equation's left side."""
        return derivative_name("y", self.na + 1)

    def index(self, name: str) -> int:
        if name not in self.names:
            raise SettingError(f"There is no variable {name!r}. The variables are {', '.join(self.names)}.")
        return self.names.index(name)
