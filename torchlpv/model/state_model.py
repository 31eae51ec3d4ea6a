"""A model with states of its own, which need not be measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import torch
from torch import nn

from torchlpv.errors import SettingError
from torchlpv.expressions.graph import Expression, spline, variable
from torchlpv.model.estimates import Estimate
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.model import Model
from torchlpv.model.subfunction import FittedFunction, Subfunction
from torchlpv.model.weighted_terms import array
from torchlpv.variables import signal_names


@dataclass(frozen=True)
class StateVariables:
    """The `names` of a model's variables: its `states`, and then its inputs with any of their derivatives."""

    names: tuple[str, ...]
    states: int
    outputs: int
    inputs: int  # how many are recorded

    def __len__(self) -> int:
        return len(self.names)

    @property
    def signals(self) -> tuple[str, ...]:
        """The outputs' names, then the inputs'."""
        return signal_names("y", self.outputs) + signal_names("u", self.inputs)

    def index(self, name: str) -> int:
        if name not in self.names:
            raise SettingError(f"There is no variable {name!r}. The variables are {', '.join(self.names)}.")
        return self.names.index(name)


class StateModel(Model):
    """dx = f(x, u; θ) and y = h(x, u; θ).

    The `weights` are θ: the named parameters, and then the curves' weights. Called at points, it gives the
    equations' right sides: the rates, in the order of `states`, and then the outputs that are no states. A
    rate that is simply another state, as dy is y's, is left out.
    """

    def __init__(self, fitted: FittedEquations) -> None:
        nn.Module.__init__(self)
        equations, self._equations = fitted.equations, fitted
        variables = StateVariables(
            equations.names, equations.order, len(equations.outputs), equations.columns
        )
        self.variables: Any = variables
        self.fs, self.band, self.held, self.labels = (
            fitted.fs,
            fitted.fs / 2,
            fitted.held,
            dict(fitted.labels),
        )
        self.weights = nn.Parameter(torch.tensor(fitted.values))
        buffers = {"spread": fitted.spread, "lower": fitted.lower, "upper": fitted.upper}
        for name, values in (
            buffers | {"centre": equations.scales.centre, "scale": equations.scales.scale}
        ).items():
            self.register_buffer(name, torch.tensor(np.ascontiguousarray(values)))

    @property
    def definition(self) -> Any:
        """Everything that defines the model, with its present weights."""
        return self._fitted()

    @property
    def equation(self) -> str:
        """The equations, in the form that `fit` takes."""
        return self._equations.text

    @property
    def estimates(self) -> dict[str, Estimate]:
        """The named parameters' present values, with the deviations that the fit gave them."""
        values, deviations = array(self.weights).tolist(), np.linalg.norm(array(self.spread), axis=1).tolist()
        return dict(
            zip(self._equations.equations.parameters, map(Estimate, values, deviations), strict=False)
        )

    @property
    def subfunctions(self) -> dict[str, Subfunction]:
        """The learned curves and surfaces, under their names in the equations."""
        fitted, found = self._fitted(), {}
        for curve in fitted.equations.curves:
            expression = spline(curve.spline, *map(variable, range(len(curve.arguments))))
            function = FittedFunction(expression, fitted.values, fitted.spread, curve.ranges, fitted.labels)
            found[curve.name] = Subfunction(curve.name, curve.arguments, function)
        return found

    def extra_repr(self) -> str:
        """The equations, and then the named parameters' values."""
        values = ", ".join(f"{name} = {each.value:.6g}" for name, each in self.estimates.items())
        return f"{self.equation.strip()}\nwith {values}" if values else self.equation

    @property
    def equations(self) -> dict[str, Model]:
        self._refuse("f for each output")

    @property
    def structures(self) -> Any:
        self._refuse("detected structure")

    def _only(self, what: str, instead: str) -> NoReturn:
        self._refuse(what)

    def _refuse(self, what: str) -> NoReturn:
        raise SettingError(
            f"This model is a set of state equations, and so has no {what}. Use its equation, states, "
            "estimates and subfunctions."
        )

    def _fitted(self, idle_terms: bool = False) -> FittedEquations:
        arrays: dict[str, Any] = {name: array(getattr(self, name)) for name in ("spread", "lower", "upper")}
        values = array(self.weights).copy()
        return replace(
            self._equations, values=values, fs=self.fs, held=self.held, labels=self.labels, **arrays
        )

    @property
    def _functions(self) -> Sequence[Expression]:
        return self._equations.equations.functions
