"""What a figure needs to know of a learned curve or surface, whatever the form of its model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from torchlpv.expressions.arrays import values_at
from torchlpv.expressions.graph import ZERO, nodes_of, variable
from torchlpv.formulas import Formula
from torchlpv.model import Estimate, Model, Subfunction
from torchlpv.model.labels import describe_variable, variable_label
from torchlpv.model.state_model import StateModel


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """A formula's f, which is drawn like a subfunction: as zero at the detected model's `reference`."""

    model: Model
    reference: dict[str, float]

    def __call__(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        return self.model({**self.reference, **values}) - self.model(self.reference)

    def slope(self, name: str, x: np.ndarray) -> np.ndarray:
        slopes = self.model.coefficients({**self.reference, name: x})
        return slopes.value[:, self.model.variables.index(name)]


@dataclass(frozen=True, eq=False)
class LearnedFunction:
    part: Subfunction
    visited: dict[str, np.ndarray]  # each argument's values along the data
    unit: str = ""
    closed: ClosedForm | None = None
    shift: str = ""  # what was taken off the function for the figure, such as " − f(0)"

    @property
    def title(self) -> str:
        return f"{self.part}{self.shift}" + (f" [{self.unit}]" if self.unit else "")

    def label(self, name: str) -> str:
        return describe_variable(self.part._function.labels, name)

    def span(self, name: str, points: int) -> np.ndarray:
        """Evenly spaced values of one argument, over the range that the data covered."""
        return np.linspace(*self.part._function.ranges[self.part.variables.index(name)], points)

    def slope(self, x: np.ndarray) -> Estimate:
        """The derivative of a curve, with its uncertainty."""
        function = self.part._function
        derivative = replace(function, expression=function.expression.gradient.get(variable(0), ZERO))
        return Subfunction(self.part.name, self.part.variables, derivative).evaluate(x)


def learned_functions(
    model: Model, trajectory: np.ndarray, formula: Formula | None = None
) -> list[LearnedFunction]:
    """All of the model's. `trajectory` (T, variables) is where the data lay."""
    if isinstance(model, StateModel):
        return _of_state_equations(model, trajectory)
    return [
        LearnedFunction(
            part,
            {name: trajectory[:, own.variables.index(name)] for name in part.variables},
            variable_label(own.labels, own.variables.target).unit,
            _closed_form(own, part, formula),
        )
        for own in model.equations.values()
        for part in own.subfunctions.values()
    ]


def _of_state_equations(model: StateModel, trajectory: np.ndarray) -> list[LearnedFunction]:
    """A function's arguments may be any expressions, and it may be used in several places."""
    fitted, parts, found = model._fitted(), model.subfunctions, []
    nodes = nodes_of(fitted.equations.functions)
    for curve in fitted.equations.curves:
        uses = [node for node in nodes if node.operation == "spline" and node.value == curve.spline]
        arguments = np.concatenate([values_at(use.arguments, trajectory, fitted.values) for use in uses])
        visited = dict(zip(curve.arguments, arguments.T, strict=True))
        found.append(_with_level_fixed(LearnedFunction(parts[curve.name], visited)))
    return found


def _with_level_fixed(learned: LearnedFunction) -> LearnedFunction:
    """Where the data leaves the level open, its band would hide the shape. So one value is taken off."""
    part, function = learned.part, learned.part._function
    estimate = part.evaluate(**learned.visited)
    if estimate.deviation.min() <= np.ptp(estimate.value):
        return learned
    origin = [0.0 if low <= 0 <= high else (low + high) / 2 for low, high in function.ranges]
    change = function.expression - function.expression.substituted("variable", origin)
    return replace(
        learned,
        part=Subfunction(part.name, part.variables, replace(function, expression=change)),
        shift=f" − {part.name}({', '.join(f'{x:.3g}' for x in origin)})",
    )


def _closed_form(model: Model, part: Subfunction, formula: Formula | None) -> ClosedForm | None:
    """The formula's f for the output of `model`, less any known terms. None if `part` has none."""
    if formula is None or model.variables.signals[model.variables.output] in formula.restructured:
        return None
    own = formula.model.definition.equations[model.variables.output]
    stayed = (x for name, x in formula.model.subfunctions.items() if name in formula.curves)
    names = Model(own).subfunctions
    if any(x.name in names and x.variables == part.variables for x in stayed):
        return None
    return ClosedForm(Model(own.found), model.reference)
