"""The model as state equations that need only the inputs, and none of their derivatives.

Other programs' systems take u alone. The states are therefore the model's, less the part of them that
follows u at once. That removes the derivatives that enter linearly, exactly. Those that still reach a
nonlinearity come from a fast filter.
"""

from dataclasses import dataclass
from math import comb, pi

import numpy as np

from torchlpv.data.arrays import as_rate
from torchlpv.errors import DataError, SettingError
from torchlpv.expressions.arrays import values_at
from torchlpv.expressions.graph import ZERO, Expression, replaced, total, variable
from torchlpv.model.feedthrough import feedthroughs
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.simulation.plant import rates_with_ramps


@dataclass(frozen=True, eq=False)
class Realisation:
    """dx = `rates` and y = `outputs`. Their variables are the `states`, then each of the model's inputs.

    The inputs are as they arrive after their dead times. `start` gives each state from the model's own
    variables. All have the model's parameters, and each sign is the ramp that a run takes.
    """

    fitted: FittedEquations
    states: tuple[str, ...]
    rates: tuple[Expression, ...]
    outputs: tuple[Expression, ...]
    start: tuple[Expression, ...]

    def state_at(self, point: np.ndarray) -> np.ndarray:
        """The state at a point of the model's variables."""
        return values_at(self.start, point[None], self.fitted.values)[0]


def filter_cutoff(fitted: FittedEquations, cutoff: float | None) -> float:
    """The user's `cutoff` in Hz, by default the data's rate, in radians a second."""
    try:
        return 2 * pi * as_rate(fitted.fs if cutoff is None else cutoff)
    except DataError:
        raise SettingError(f"cutoff is {cutoff!r}. Give a positive frequency in Hz.") from None


def realisation(fitted: FittedEquations, cutoff: float) -> Realisation:
    """`cutoff` is that of any filter, in radians a second."""
    equations, feeds = fitted.equations, feedthroughs(fitted.equations)
    order, top = equations.order, equations.derivatives
    shifted = any(gain != ZERO for feed in feeds for gains in feed.gains for gain in gains)
    states = [f"x{j}" if shifted else name for j, name in enumerate(equations.states)]
    first_input = order + sum(feed.remaining + 1 for feed in feeds if feed.remaining)
    # For each input: its derivatives as the realisation knows them, up to one beyond the model's highest.
    derivatives, filter_rates, filter_start = [], list[Expression](), list[Expression]()
    for i, (each, feed) in enumerate(zip(equations.inputs, feeds, strict=True)):
        u, known = variable(first_input + i), [variable(first_input + i), *[ZERO] * (top + 1)]
        # A chain of integrators tracks u, with all its poles at the cut-off. Its state n is u⁽ⁿ⁾ / cutoffⁿ.
        chain = [variable(len(states) + n) for n in range(feed.remaining + 1 if feed.remaining else 0)]
        for n in range(len(chain)):
            following = chain[n + 1] if n < feed.remaining else ZERO
            filter_rates.append(cutoff * (following + comb(len(chain), n + 1) * (u - chain[0])))
            filter_start.append(variable(equations.position(i, n)) / cutoff**n)
            states.append(f"{each.name}_filter{n}")
            if n < feed.remaining:
                known[n + 1] = filter_rates[-1] * cutoff**n
        derivatives.append(known)

    def followed(j: int, signals: list[list[Expression]]) -> Expression:
        """Σₘ Hₘ u⁽ᵐ⁾ for the state j, over all the inputs."""
        pairs = zip(feeds, signals, strict=True)
        return total(feed.gains[m][j] * signal[m] for feed, signal in pairs for m in range(top + 1))

    own = [[variable(equations.position(i, n)) for n in range(top + 1)] for i in range(len(feeds))]
    changes = {variable(j): variable(j) + followed(j, derivatives) for j in range(order)}
    for old, new in zip(own, derivatives, strict=True):
        changes |= zip(old, new, strict=False)
    rates = replaced(rates_with_ramps(equations)[0], changes)
    return Realisation(
        fitted,
        tuple(states),
        (*(rate - followed(j, [x[1:] for x in derivatives]) for j, rate in enumerate(rates)), *filter_rates),
        tuple(replaced(equations.outputs, changes)),
        (*(variable(j) - followed(j, own) for j in range(order)), *filter_start),
    )
