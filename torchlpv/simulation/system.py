"""A differential equation whose truth is known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from torchlpv.errors import SettingError
from torchlpv.simulation.checks import finite, whole
from torchlpv.simulation.experiment import Experiment
from torchlpv.simulation.right_side import RightSide
from torchlpv.structure import Structure
from torchlpv.variables import Variables

# This share of a variable's range balances truncation and rounding in a five-point difference, near 1e-11.
DIFFERENCE_STEP = 2e-4

Blocks = Sequence[Sequence[str]]


@dataclass(frozen=True)
class System:
    """y⁽ᵒʳᵈᵉʳ⁾ = function(…), whose arguments are floats named y, dy, …, u, du, … or u1, du1, u2, ….

    `blocks` names the nonlinear subfunctions' variables, if they are known; other arguments are linear.
    `nb` is the highest derivative of the input to offer a detector. `pair` and `record` are experiments
    that suit the system. `delay` is the inputs' dead time in seconds, or one for each input.

    Several outputs have a list of functions, of y1, dy1, …, y2, … and the inputs. Then `blocks` has an entry
    for each, and so may `order`.
    """

    function: Callable[..., float] | Sequence[Callable[..., float]]
    order: int | Sequence[int] = 2
    blocks: Blocks | Sequence[Blocks] | None = None
    nb: int = 2
    pair: Experiment | None = None
    record: Experiment | None = None
    delay: float | Sequence[float] = 0.0

    def __post_init__(self) -> None:
        for name in self.arguments:
            if name not in self.variables.names:
                raise SettingError(
                    f"The system's function takes {name}, but with order={self.order} and nb={self.nb} the "
                    f"variables are {', '.join(self.variables.names)}. Raise order or nb, or rename it."
                )
        if self.blocks is None:
            return
        if len(self._blocks) != len(self._sides) or not all(map(_are_blocks, self._blocks, self._sides)):
            example = (
                "[[y,dy],[u]]" if len(self._sides) == 1 else "[[[y1],[u]],[]], with a list for each output"
            )
            raise SettingError(
                f"The system's blocks are {self.blocks!r}. Give lists of its function's variables "
                f"({'; '.join(', '.join(side.arguments) for side in self._sides)}), such as {example}."
            )

    @property
    def na(self) -> Any:
        """What `detect` takes as `na`: a number, or a list with one for each of several outputs."""
        return list(self.variables.coupled) or self.variables.na

    @cached_property
    def arguments(self) -> tuple[str, ...]:
        """The variables that the function takes, or any of several."""
        return tuple(dict.fromkeys(name for side in self._sides for name in side.arguments))

    @cached_property
    def variables(self) -> Variables:
        """The candidates to offer a detector."""
        orders = _each(self.order, len(self._sides), "order", "output")
        highest = tuple(whole(order, "The system's order", 1) - 1 for order in orders)
        inputs = max(side.inputs for side in self._sides)
        delays = tuple(finite(x, "The system's delay") for x in _each(self.delay, inputs, "delay", "input"))
        return Variables(highest[0], self.nb, inputs, delays, highest)

    @cached_property
    def positional(self) -> Callable[..., Any]:
        """The function, taking `arguments` by position. Several give a list."""
        if len(self._sides) == 1:
            return self._sides[0].positional
        calls = [(x.positional, [self.arguments.index(name) for name in x.arguments]) for x in self._sides]
        return lambda *values: [function(*[values[i] for i in places]) for function, places in calls]

    @cached_property
    def structures(self) -> dict[str, Structure] | None:
        """Each output's true structure among `variables`, or None if `blocks` was not given."""
        if self.blocks is None:
            return None
        variables, found = self.variables, {}
        gradients = self.gradient(np.ones((1, len(variables)))).reshape(variables.outputs, -1)
        for output, side, blocks, row in zip(
            variables.signals, self._sides, self._blocks, gradients, strict=False
        ):
            used = [
                (x, slope) for x, slope in zip(variables.each, row, strict=True) if x.name in side.arguments
            ]
            nonlinear = {name for block in blocks for name in block}
            found[output] = Structure(
                tuple(tuple(block) for block in blocks),
                {x.name: float(f"{slope:.9g}") for x, slope in used if x.name not in nonlinear},
                tuple(name for name in variables.names if name not in side.arguments),
                {variables.signals[x.signal]: x.delay for x, _ in used if x.delay},
            )
        return found

    @property
    def structure(self) -> Structure | None:
        """The same for a system with one output."""
        return only_structure(self.structures)

    def value(self, points: np.ndarray, names: Sequence[str] | None = None) -> np.ndarray:
        """f, (T,) or (T, outputs), at `points` (T, variables). `names` may give other columns."""
        names = tuple(names or self.variables.names)
        missing = [name for name in self.arguments if name not in names]
        if missing:
            raise SettingError(f"The system depends on {', '.join(missing)}. Include it in names.")
        columns = np.asarray(points, float)[:, [names.index(name) for name in self.arguments]]
        return np.array([self.positional(*row) for row in columns.tolist()], float)

    def gradient(self, points: np.ndarray, names: Sequence[str] | None = None) -> np.ndarray:
        """The true LPV coefficients ∂f/∂p at `points`: (T, variables), or (T, outputs, variables)."""
        names = tuple(names or self.variables.names)
        points = np.asarray(points, float)
        slopes = np.zeros((len(points), *[len(self._sides)] * (len(self._sides) > 1), len(names)))
        for column in (i for i, name in enumerate(names) if name in self.arguments):
            step = np.zeros(len(names))
            step[column] = DIFFERENCE_STEP * (np.abs(points[:, column]).max() or 1.0)
            near, far = (
                self.value(points + n * step, names) - self.value(points - n * step, names) for n in (1, 2)
            )
            slopes[..., column] = (8 * near - far) / (12 * step[column])
        return slopes

    @cached_property
    def _sides(self) -> tuple[RightSide, ...]:
        given: Any = self.function
        functions = given if isinstance(given, list | tuple) and given else [given]
        return tuple(RightSide(function, len(functions) > 1) for function in functions)

    @property
    def _blocks(self) -> Sequence[Any]:
        several = isinstance(self.function, list | tuple) and isinstance(self.blocks, list | tuple)
        return self.blocks if several and self.blocks is not None else [self.blocks]


def only_structure(structures: dict[str, Structure] | None) -> Structure | None:
    if structures and len(structures) > 1:
        raise SettingError(
            "This system has several outputs, and so no single structure. Use structures['y1']."
        )
    return structures["y"] if structures else None


def _each(given: Any, count: int, setting: str, role: str) -> list[Any]:
    values = list(given) if isinstance(given, list | tuple) else [given] * count
    if len(values) != count:
        raise SettingError(
            f"The system's {setting} is {given!r}, and it has {count} {role}{'s' * (count != 1)}. "
            f"Give one number, or one for each {role}."
        )
    return values


def _are_blocks(blocks: Any, side: RightSide) -> bool:
    return np.iterable(blocks) and all(
        isinstance(block, list | tuple) and all(name in side.arguments for name in block) for block in blocks
    )
