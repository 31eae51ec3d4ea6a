"""The candidate arguments of f, and their names."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Literal, NamedTuple

from torchlpv.errors import SettingError

# Sampled data says next to nothing about higher derivatives.
MAX_DERIVATIVE = 6
# The search weighs every pair of variables.
MAX_VARIABLES = 48


def derivative_name(signal: str, order: int) -> str:
    """`y`, `dy`, `d2y` and so on."""
    return signal if order == 0 else f"d{order if order > 1 else ''}{signal}"


def derivative_of(name: str) -> str:
    """`dy` for `y`, and `d3y` for `d2y`."""
    found = re.fullmatch(r"d(\d*)(\D.*)", name)
    return derivative_name(found[2], int(found[1] or 1) + 1) if found else f"d{name}"


def latex_name(name: str) -> str:
    r"""The name as LaTeX. For example, `d2y1` is \ddot{y}_{1}, and a name of several letters is upright."""
    found = re.fullmatch(r"(d\d*)?([a-zA-Z])(\d*)", name)
    if found is None:
        escaped = name.replace("_", r"\_")
        return rf"\mathrm{{{escaped}}}"
    prefix, letter, index = found.groups("")
    dotted = {"": letter, "d": rf"\dot{{{letter}}}", "d2": rf"\ddot{{{letter}}}"}
    symbol = dotted.get(prefix, f"{letter}^{{({prefix[1:]})}}")
    return f"{symbol}_{{{index}}}" if index else symbol


def signal_names(letter: str, count: int) -> tuple[str, ...]:
    """`u` for a lone signal, and `u1`, `u2` and so on for several."""
    return (letter,) if count == 1 else tuple(f"{letter}{i + 1}" for i in range(count))


class Variable(NamedTuple):
    """One argument of f: a derivative of a signal, as it was `delay` seconds ago."""

    name: str
    signal: int  # the position in `Variables.signals`
    role: Literal["output", "input"]
    order: int
    delay: float


@dataclass(frozen=True)
class Variables:
    """The vector p = (y, …, y⁽ⁿᵃ⁾, u, …, u⁽ⁿᵇ⁾) in y⁽ⁿᵃ⁺¹⁾ = f(p), with one run of u for each input.

    With several outputs, p starts with a run for each, up to its entry in `coupled`. All their equations
    share p, and `output` says whose equation this is. `delays` holds each input's dead time in seconds.
    """

    na: int = 1
    nb: int = 2
    inputs: int = 1
    delays: tuple[float, ...] = ()
    coupled: tuple[int, ...] = ()
    output: int = 0

    def __post_init__(self) -> None:
        for name in ("na", "nb"):
            object.__setattr__(self, name, _highest_derivative(name, getattr(self, name)))
        coupled = tuple(_highest_derivative("na", na) for na in self.coupled)
        object.__setattr__(self, "coupled", coupled if len(coupled) > 1 else ())
        object.__setattr__(self, "delays", tuple(map(float, self.delays)) if any(self.delays) else ())
        if self.output not in range(self.outputs) or self.highest[self.output] != self.na:
            raise SettingError(
                f"Output {self.output} of the orders {self.highest} does not have na={self.na}."
            )
        if self.delays and (len(self.delays) != self.inputs or not all(0 <= d < 1e300 for d in self.delays)):
            raise SettingError(f"The delays are {self.delays}. Give seconds, from 0 up, for each input.")
        if len(self) > MAX_VARIABLES:
            raise SettingError(
                f"na={list(self.coupled) or self.na}, nb={self.nb} and {self.inputs} inputs make {len(self)} "
                f"candidate variables, and the limit is {MAX_VARIABLES}. Lower nb, or use fewer inputs."
            )

    def __len__(self) -> int:
        return self.states + self.inputs * (self.nb + 1)

    @property
    def highest(self) -> tuple[int, ...]:
        """Each output's `na`."""
        return self.coupled or (self.na,)

    @property
    def outputs(self) -> int:
        return len(self.highest)

    @property
    def states(self) -> int:
        """How many variables, at the start of p, are outputs and their derivatives."""
        return sum(self.highest) + self.outputs

    @property
    def own(self) -> slice:
        """Where in p this equation's own output and its derivatives are."""
        return slice(self.levels[self.output], self.levels[self.output] + self.na + 1)

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The outputs' names, then the inputs'."""
        return signal_names("y", self.outputs) + signal_names("u", self.inputs)

    @cached_property
    def layout(self) -> tuple[tuple[int, int], ...]:
        """For each variable, its position in `signals` and its order of derivative."""
        orders = [*self.highest, *[self.nb] * self.inputs]
        return tuple((signal, n) for signal, top in enumerate(orders) for n in range(top + 1))

    @cached_property
    def each(self) -> tuple[Variable, ...]:
        """The variables, in the order of p."""
        delays = (0.0,) * self.outputs + (self.delays or (0.0,) * self.inputs)
        return tuple(
            Variable(name, signal, "output" if signal < self.outputs else "input", n, delays[signal])
            for name, (signal, n) in zip(self.names, self.layout, strict=True)
        )

    @cached_property
    def levels(self) -> tuple[int, ...]:
        """Where in p each signal itself is."""
        return tuple(j for j, (_, order) in enumerate(self.layout) if order == 0)

    @cached_property
    def input_rates(self) -> tuple[int, ...]:
        """Where in p the inputs' derivatives are."""
        return tuple(j for j, each in enumerate(self.each) if each.role == "input" and each.order)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(derivative_name(self.signals[signal], n) for signal, n in self.layout)

    @property
    def target(self) -> str:
        """The name of the equation's left side."""
        return derivative_name(self.signals[self.output], self.na + 1)

    def of_output(self, output: int) -> "Variables":
        """The same variables, in the equation of another output."""
        return replace(self, na=self.highest[output], output=output)

    def index(self, name: str) -> int:
        if name not in self.names:
            raise SettingError(f"There is no variable {name!r}. The variables are {', '.join(self.names)}.")
        return self.names.index(name)


def _highest_derivative(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= int(value) <= MAX_DERIVATIVE:
        raise SettingError(
            f"{name} is {value!r}. It is the highest candidate derivative: "
            f"give a whole number from 0 to {MAX_DERIVATIVE}."
        )
    return int(value)
