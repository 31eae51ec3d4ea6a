"""What `Result.formula` returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from torchlpv.errors import SettingError
from torchlpv.model import Model
from torchlpv.model.estimates import Estimate

if TYPE_CHECKING:
    import sympy


@dataclass(frozen=True)
class RunnerUp:
    """Another closed form for one part of f, which the data can hardly tell from the chosen one."""

    output: str  # after `fit`, the name of the unknown function
    chosen: str  # the part, as the formula has it
    text: str  # what could stand in its place
    margin: float  # the nats by which it trails
    where: Mapping[str, float]  # a point beyond the data, at which the two differ most
    difference: float  # by how much they differ there, in f's units


@dataclass(frozen=True, eq=False)
class Formula:
    """A model's equations in closed form. A curve with no adequate formula stays, as in f1(y).

    `text` and `latex` have a line for each equation, with each number to the digits that reproduce the model.
    After a detection, `expressions` and `forms` go by output. After `fit`, they go by each line's left side.
    """

    text: str
    latex: str
    expressions: "Mapping[str, sympy.Expr]" = field(repr=False)  # each right side, with numbers
    forms: "Mapping[str, sympy.Expr]" = field(repr=False)  # the same, with the names of `parameters`
    parameters: Mapping[str, Estimate] = field(repr=False)
    model: Model = field(repr=False)
    curves: Mapping[str, str] = field(default_factory=dict)  # why each subfunction of `model` stayed, by name
    runners_up: tuple[RunnerUp, ...] = ()
    restructured: tuple[str, ...] = ()  # the outputs whose formula has another structure than their curves
    error: float | None = None  # on held-out runs, as a share of the output's standard deviation
    curve_error: float | None = None  # that of the detection's own model

    @property
    def expression(self) -> "sympy.Expr":
        """The whole right side, with numbers, and with symbols named as the variables."""
        return self._only(self.expressions, "expression")

    @property
    def form(self) -> "sympy.Expr":
        """The same, with a symbol for each of `parameters`."""
        return self._only(self.forms, "form")

    def __str__(self) -> str:
        return self.text

    def _repr_latex_(self) -> str:
        return rf"$$\begin{{gathered}}{self.latex}\end{{gathered}}$$"

    def to_dict(self) -> dict[str, Any]:
        """Its part of `result.json`."""
        return {
            "text": self.text,
            "latex": self.latex,
            "expressions": {name: str(each) for name, each in self.expressions.items()},
            "forms": {name: str(each) for name, each in self.forms.items()},
            "parameters": {name: each.to_dict() for name, each in self.parameters.items()},
            "curves": dict(self.curves),
            "runners_up": [asdict(each) for each in self.runners_up],
            "restructured": list(self.restructured),
            "error": self.error,
            "curve_error": self.curve_error,
        }

    def _only(self, by_output: "Mapping[str, sympy.Expr]", name: str) -> "sympy.Expr":
        if len(by_output) > 1:
            raise SettingError(
                f"This formula has several equations, and so no single {name}. Use "
                f"{name}s[{next(iter(by_output))!r}]."
            )
        return next(iter(by_output.values()))
