"""The right side of one output's equation, as a Python function of named variables."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from torchlpv.errors import SettingError

_VARIABLE = r"(d[2-9]?)?({output}|u([1-9]\d*)?)"


@dataclass(frozen=True)
class RightSide:
    """A `function` of floats. Its outputs are y1, y2, … if the system is `coupled`, and otherwise y."""

    function: Callable[..., float]
    coupled: bool

    @cached_property
    def arguments(self) -> tuple[str, ...]:
        """The variables that the function takes."""
        if not callable(self.function):
            raise SettingError(
                f"The system's function is {self.function!r}. Give a function, or one for each output."
            )
        variable = re.compile(_VARIABLE.format(output=r"y[1-9]\d*" if self.coupled else "y"))
        parameters = inspect.signature(self.function).parameters.values()
        for parameter in parameters:
            if parameter.default is parameter.empty and not variable.fullmatch(parameter.name):
                outputs = "y1, dy1, y2" if self.coupled else "y, dy, d2y"
                raise SettingError(
                    f"The system's function takes {parameter.name!r}, which is no variable. Name its "
                    f"arguments {outputs}, u, du and so on, and give any others a value."
                    + " Several outputs need a list of functions, one for each."
                    * (not self.coupled)
                )
        return tuple(parameter.name for parameter in parameters if variable.fullmatch(parameter.name))

    @property
    def inputs(self) -> int:
        """The number of the last input that the function takes, or 0."""
        return max((int(name.partition("u")[2] or 1) for name in self.arguments if "u" in name), default=0)

    @cached_property
    def positional(self) -> Callable[..., float]:
        """The function, taking `arguments` by position."""
        first = list(inspect.signature(self.function).parameters.values())[: len(self.arguments)]
        if all(p.name in self.arguments and p.kind != p.KEYWORD_ONLY for p in first):
            return self.function
        return lambda *values: self.function(**dict(zip(self.arguments, values, strict=True)))
