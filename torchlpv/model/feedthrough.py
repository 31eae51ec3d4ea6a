"""What the inputs' derivatives do to the states.

Where the rates hold du, d2u and so on, a part of the state follows the input at once. The rate of
x − Σₘ Hₘ u⁽ᵐ⁾ then holds no derivative that enters linearly. So a held input's step moves the state by H₀.
"""

from dataclasses import dataclass
from functools import lru_cache

from torchlpv.expressions.algebra import curved_variables
from torchlpv.expressions.graph import ZERO, Expression, total, variable
from torchlpv.model.state_equations import StateEquations


@dataclass(frozen=True)
class Feedthrough:
    """For one input: `gains[m][j]` is Hₘ for the state j, and holds only numbers and parameters.

    `remaining` is its highest derivative that this change of states does not remove, because it reaches a
    nonlinearity or an output.
    """

    gains: tuple[tuple[Expression, ...], ...]
    remaining: int


@lru_cache(maxsize=256)
def feedthroughs(equations: StateEquations) -> tuple[Feedthrough, ...]:
    """One for each of the inputs."""
    return tuple(_feedthrough(equations, i) for i in range(len(equations.inputs)))


def _feedthrough(equations: StateEquations, input_: int) -> Feedthrough:
    states, top = range(equations.order), equations.derivatives
    places = [equations.position(input_, n) for n in range(top + 1)]
    gains = [(ZERO,) * equations.order] * (top + 1)
    if equations.used.isdisjoint(places[1:]):
        return Feedthrough(tuple(gains), 0)
    curved = [curved_variables([rate]) for rate in equations.rates]
    orders = [_order_of_equation(equations, i) for i in states]

    def slope(i: int, j: int) -> Expression:
        """The coefficient of a variable that enters the rate of the state i linearly, and else zero."""
        return ZERO if j in curved[i] else equations.rates[i].gradient.get(variable(j), ZERO)

    for n in range(top, 0, -1):
        direct = [slope(i, places[n]) if n <= orders[i] else ZERO for i in states]
        gains[n - 1] = tuple(direct[i] + total(slope(i, j) * gains[n][j] for j in states) for i in states)
    # A derivative stays where it is nonlinear, where it is of a higher order than its equation, and where
    # it is part of a state that is nonlinear or measured.
    exposed = set().union(*curved, *(output.variables for output in equations.outputs))
    remaining = [
        n
        for n in range(1, top + 1)
        if places[n] in exposed
        or any(n > orders[i] and places[n] in equations.rates[i].variables for i in states)
        or any(gains[n][j] != ZERO and j in exposed for j in states)
    ]
    return Feedthrough(tuple(gains), max(remaining, default=0))


def _order_of_equation(equations: StateEquations, state: int) -> int:
    """2 for the state dy in d2y = f: the number of integrations that its rate goes through."""
    earlier = {later: j for j, later in equations.successors.items()}
    chain = [state]
    while earlier.get(chain[-1], state) not in chain:
        chain.append(earlier[chain[-1]])
    return len(chain)
