"""The one form of every model: dx = f(x, u; θ) and y = h(x, u; θ), with a dead time for each input."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from torchlpv.expressions.algebra import curved_variables, variables_in
from torchlpv.expressions.graph import ZERO, Expression
from torchlpv.expressions.splines import TensorSpline
from torchlpv.variables import derivative_name


class Input(NamedTuple):
    """A `column` of the recorded inputs, as it reaches the system. One column may arrive at several times."""

    name: str
    column: int
    delay: Expression = ZERO  # s; it holds only numbers and parameters


class Curve(NamedTuple):
    """A learned function that has a name, with the range of each argument that the data covered."""

    name: str
    arguments: tuple[str, ...]
    spline: TensorSpline
    ranges: tuple[tuple[float, float], ...]


@dataclass(frozen=True, eq=False)
class Scales:
    """The typical values of a model's signals, in the user's units. Errors are measured against these."""

    centre: np.ndarray  # (variables,)
    scale: np.ndarray  # (variables,): their standard deviations
    rates: np.ndarray  # (states,): the size of each state's rate, per second
    outputs: np.ndarray  # (outputs,): their standard deviations
    # (states,): the prior of a run's starting state. A deviation of zero fixes that state.
    start: np.ndarray
    start_deviation: np.ndarray


@dataclass(frozen=True, eq=False)
class StateEquations:
    """The `rates` f and the `outputs` h, in the user's units and with time in seconds.

    Their variables are the states, and then each input with its first `derivatives`. An equation in y and
    its derivatives is the case whose states are y, dy and so on. The `parameters` name the first entries of
    θ, and the others are the weights of splines and terms.
    """

    states: tuple[str, ...]
    inputs: tuple[Input, ...]
    rates: tuple[Expression, ...]
    outputs: tuple[Expression, ...]
    scales: Scales
    columns: int  # how many inputs are recorded
    derivatives: int = 0
    parameters: tuple[str, ...] = ()
    curves: tuple[Curve, ...] = ()

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.states)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The variables' names."""
        orders = range(self.derivatives + 1)
        return self.states + tuple(derivative_name(each.name, n) for each in self.inputs for n in orders)

    def position(self, input_: int, derivative: int = 0) -> int:
        """Where among the variables a derivative of one of the `inputs` is."""
        return self.order + input_ * (self.derivatives + 1) + derivative

    @cached_property
    def input_levels(self) -> list[int]:
        """Where among the variables the inputs themselves are."""
        return [self.position(i) for i in range(len(self.inputs))]

    @cached_property
    def successors(self) -> dict[int, int]:
        """For each state whose rate is simply another state, as y's is dy, the position of that one."""
        plain = ((j, rate) for j, rate in enumerate(self.rates) if rate.operation == "variable")
        return {j: rate.value for j, rate in plain if rate.value < self.order}

    @cached_property
    def driven(self) -> list[int]:
        """The states whose rate is a function, such as dy in d2y = f. All others have `successors`."""
        return [j for j in range(self.order) if j not in self.successors]

    @cached_property
    def levels(self) -> list[int]:
        """The states that are no other state's rate, and so need not be zero at rest."""
        return [j for j in range(self.order) if j not in self.successors.values()]

    @cached_property
    def measured(self) -> dict[int, list[int]]:
        """For each output that is itself a state: that state, and those that are its derivatives, in turn."""
        found = {}
        for output, expression in enumerate(self.outputs):
            if expression.operation == "variable" and expression.value < self.order:
                chain = found[output] = [expression.value]
                while self.successors.get(chain[-1], chain[0]) not in chain:
                    chain.append(self.successors[chain[-1]])
        return found

    @cached_property
    def hidden(self) -> list[int]:
        """The states that are neither an output nor a derivative of one."""
        seen = {j for chain in self.measured.values() for j in chain}
        return [j for j in range(self.order) if j not in seen]

    @cached_property
    def functions(self) -> tuple[Expression, ...]:
        """The rates of the `driven` states, and the outputs that are no states."""
        computed = (x for i, x in enumerate(self.outputs) if i not in self.measured)
        return (*(self.rates[j] for j in self.driven), *computed)

    @cached_property
    def used(self) -> set[int]:
        """The variables that any of the `functions` holds."""
        return variables_in(self.functions)

    @cached_property
    def nonlinear(self) -> set[int]:
        """The variables that enter any of the `functions` other than linearly."""
        return curved_variables(self.functions)

    @cached_property
    def frequencies(self) -> np.ndarray:
        """(states,): about the RMS frequency of each state's motion, in radians a second."""
        return self.scales.rates / self.scales.scale[: self.order]
