"""A differential equation whose truth is known."""

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from torchlpv.errors import SettingError
from torchlpv.simulation.checks import whole
from torchlpv.simulation.experiment import Experiment
from torchlpv.structure import Structure
from torchlpv.variables import Variables, derivative_name

_VARIABLE = re.compile(r"(?P<d>d(?P<order>[2-9])?)?(?P<signal>y|u(?P<input>[1-9]\d*)?)")
# This share of a variable's range balances truncation and rounding in a five-point difference, near 1e-11.
DIFFERENCE_STEP = 2e-4


@dataclass(frozen=True)
class System:
    """y⁽ᵒʳᵈᵉʳ⁾ = function(…), whose arguments are floats named y, dy, …, u, du, … or u1, du1, u2, ….

    `blocks` names the nonlinear subfunctions' variables, if they are known; other arguments are linear.
    `nb` is the highest derivative of the input to offer a detector. `pair` and `record` are experiments
    that suit the system.
    """

    function: Callable[..., float]
    order: int = 2
    blocks: Sequence[Sequence[str]] | None = None
    nb: int = 2
    pair: Experiment | None = None
    record: Experiment | None = None

    def __post_init__(self) -> None:
        whole(self.order, "The system's order", 1)
        for name in self.arguments:
            if name not in self.variables.names:
                raise SettingError(
                    f"The system's function takes {name}, but with order={self.order} and nb={self.nb} the "
                    f"variables are {', '.join(self.variables.names)}. Raise order or nb, or rename it."
                )
        if self.blocks is None:
            return
        if isinstance(self.blocks, str) or not all(
            isinstance(block, list | tuple) and set(block) <= set(self.arguments) for block in self.blocks
        ):
            raise SettingError(
                f"The system's blocks are {self.blocks!r}. Give lists of its function's variables "
                f"({', '.join(self.arguments)}), such as [[y,dy],[u]]."
            )

    @property
    def na(self) -> int:
        return self.order - 1

    @cached_property
    def arguments(self) -> tuple[str, ...]:
        """The variables that the function takes."""
        parameters = inspect.signature(self.function).parameters.values()
        for parameter in parameters:
            if parameter.default is parameter.empty and not _VARIABLE.fullmatch(parameter.name):
                raise SettingError(
                    f"The system's function takes {parameter.name!r}, which is no variable. Name its "
                    "arguments y, dy, d2y, u, du and so on, and give any others a value."
                )
        return tuple(parameter.name for parameter in parameters if _VARIABLE.fullmatch(parameter.name))

    @cached_property
    def variables(self) -> Variables:
        """The candidates to offer a detector."""
        found = [match for name in self.arguments if (match := _VARIABLE.fullmatch(name))]
        inputs = max((int(match["input"] or 1) for match in found if match["signal"] != "y"), default=0)
        return Variables(self.na, self.nb, inputs)

    @cached_property
    def positional(self) -> Callable[..., float]:
        """The function, taking `arguments` by position."""
        first = list(inspect.signature(self.function).parameters.values())[: len(self.arguments)]
        if all(p.name in self.arguments and p.kind != p.KEYWORD_ONLY for p in first):
            return self.function
        return lambda *values: self.function(**dict(zip(self.arguments, values, strict=True)))

    @cached_property
    def structure(self) -> Structure | None:
        """The true structure among `variables`, or None if `blocks` was not given."""
        if self.blocks is None:
            return None
        names = self.variables.names
        nonlinear = {name for block in self.blocks for name in block}
        slopes = dict(zip(names, self.gradient(np.ones((1, len(names))))[0], strict=True))
        linear = [name for name in names if name in self.arguments and name not in nonlinear]
        return Structure(
            tuple(tuple(block) for block in self.blocks),
            {name: float(f"{slopes[name]:.9g}") for name in linear},
            tuple(name for name in names if name not in self.arguments),
        )

    def value(self, points: np.ndarray, names: Sequence[str] | None = None) -> np.ndarray:
        """f, (T,), at `points` (T, variables). `names` says what the columns are, if not `variables`."""
        names = tuple(names or self.variables.names)
        missing = [name for name in self.arguments if name not in names]
        if missing:
            top = derivative_name("y", self.order)
            raise SettingError(f"The system's {top} depends on {', '.join(missing)}. Include it in names.")
        columns = np.asarray(points, float)[:, [names.index(name) for name in self.arguments]]
        return np.array([self.positional(*row) for row in columns.tolist()], float)

    def gradient(self, points: np.ndarray, names: Sequence[str] | None = None) -> np.ndarray:
        """The true LPV coefficients ∂f/∂p, (T, variables), at `points`."""
        names = tuple(names or self.variables.names)
        points = np.asarray(points, float)
        slopes = np.zeros_like(points)
        for column in (i for i, name in enumerate(names) if name in self.arguments):
            step = np.zeros(len(names))
            step[column] = DIFFERENCE_STEP * (np.abs(points[:, column]).max() or 1.0)
            near, far = (
                self.value(points + n * step, names) - self.value(points - n * step, names) for n in (1, 2)
            )
            slopes[:, column] = (8 * near - far) / (12 * step[column])
        return slopes
