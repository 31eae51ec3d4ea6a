"""The realisation with its numbers put in, and its inputs in the user's order. Exports print this."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from torchlpv.data import Label
from torchlpv.errors import TorchLPVWarning
from torchlpv.expressions.graph import ZERO, Expression, nodes_of, number, replaced, variable
from torchlpv.model.export.realisation import Realisation, filter_cutoff, realisation
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.labels import variable_label
from torchlpv.model.simulation.steady_state import rest_problem
from torchlpv.variables import signal_names


class Arrival(NamedTuple):
    """A `column` of the inputs, as it reaches the system `delay` seconds later."""

    column: int
    delay: float


@dataclass(frozen=True, eq=False)
class Standalone:
    """dx = `rates` and y = `outputs`, whose variables are the `states` and then the `arrivals`.

    The first arrivals are the inputs, in their order. An input that acts after several dead times has further
    ones. `start` and `balances` take the model's own states in place of these, under constant inputs: the
    first gives these states, and the second is zero at rest. Only the splines' weights are still parameters.
    """

    realisation: Realisation
    arrivals: tuple[Arrival, ...]
    places: tuple[int, ...]  # of each of the model's own inputs among the arrivals
    rates: tuple[Expression, ...]
    outputs: tuple[Expression, ...]
    start: tuple[Expression, ...]
    balances: tuple[Expression, ...]
    centre: (
        np.ndarray
    )  # (states + arrivals,): typical values and deviations, against which errors are measured
    scale: np.ndarray

    @property
    def fitted(self) -> FittedEquations:
        return self.realisation.fitted

    @property
    def states(self) -> tuple[str, ...]:
        return self.realisation.states

    @property
    def input_names(self) -> tuple[str, ...]:
        return signal_names("u", self.fitted.equations.columns)

    @property
    def output_names(self) -> tuple[str, ...]:
        return signal_names("y", len(self.outputs))

    def arrivals_at(self, point: np.ndarray) -> np.ndarray:
        """The arrivals at a point of the model's own variables. An input that it does not use is zero."""
        found = np.zeros(len(self.arrivals))
        found[list(self.places)] = point[self.fitted.equations.input_levels]
        return found

    def warn_of_filter(self) -> None:
        if len(self.states) > self.fitted.equations.order:
            warnings.warn(
                "A derivative of an input reaches a nonlinearity or an output of this model, so a filter at "
                "`cutoff` Hz, by default the data's rate, estimates it. That is accurate for a smooth "
                "input, or for one that is held for much less than the filter's period. "
                "Step at a higher rate.",
                TorchLPVWarning,
                stacklevel=4,
            )

    def label(self, name: str) -> Label:
        """The user's name and unit for a signal or a state. Either may be empty."""
        return variable_label(self.fitted.labels, name)


def standalone(fitted: FittedEquations, cutoff: float | None = None) -> Standalone:
    """`cutoff` is that of any filter for the inputs' derivatives, in Hz."""
    equations, form = fitted.equations, realisation(fitted, filter_cutoff(fitted, cutoff))
    arrivals, places = [Arrival(column, 0.0) for column in range(equations.columns)], list[int]()
    for each, delay in zip(equations.inputs, fitted.delays.tolist(), strict=True):
        if each.column in places:
            places.append(len(arrivals))
            arrivals.append(Arrival(each.column, delay))
        else:
            places.append(each.column)
            arrivals[each.column] = Arrival(each.column, delay)

    order, own_order = len(form.states), equations.order
    reordered = {variable(order + i): variable(order + place) for i, place in enumerate(places)}
    constant = {variable(j): ZERO for j in range(own_order, len(equations.names))}
    constant |= {
        variable(j): variable(own_order + at) for j, at in zip(equations.input_levels, places, strict=True)
    }

    def numeric(
        expressions: tuple[Expression, ...], changes: dict[Expression, Expression]
    ) -> tuple[Expression, ...]:
        parameters = (node for node in nodes_of(expressions) if node.operation == "parameter")
        return tuple(replaced(expressions, changes | {x: number(fitted.values[x.value]) for x in parameters}))

    # A filter's states are of about the size of its input.
    centre, scale = np.zeros(order + len(arrivals)), np.ones(order + len(arrivals))
    own = [*range(own_order), *(order + place for place in places)]
    sources = [*range(own_order), *equations.input_levels]
    centre[own], scale[own] = equations.scales.centre[sources], equations.scales.scale[sources]
    for j in range(own_order, order):
        input_ = (form.start[j].variables[0] - own_order) // (equations.derivatives + 1)
        scale[j] = equations.scales.scale[equations.position(input_)]
    return Standalone(
        form,
        tuple(arrivals),
        tuple(places),
        numeric(form.rates, reordered),
        numeric(form.outputs, reordered),
        numeric(form.start, constant),
        numeric(tuple(rest_problem(fitted)[1]), constant),
        centre,
        scale,
    )
