"""Which orders are worth a model, by the pilot fits."""

from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.fitting.linear import HIGHEST_ORDER, PROGRESS
from torchlpv.variables import MAX_VARIABLES

# An order is passed over if its pilot fit is this many times further off than the next order's. Several
# outputs have too many combinations to try, so a smaller lead settles theirs.
HOPELESS, CLEARLY = 3.0, 1.25
# A pilot fit's few curves may miss this share of the output even at the right order.
CLOSE = 0.1

Orders = tuple[int, ...]  # each output's `na`


def lowest_orders(problem: Problem) -> list[Orders]:
    """Where to start: the lowest orders that are not hopeless, and for several outputs the likeliest."""
    factors = (HOPELESS,) if problem.variables.outputs == 1 else (CLEARLY, HOPELESS)
    return [_lowest_orders(problem, factor) for factor in factors][::-1]


def _lowest_orders(problem: Problem, factor: float) -> Orders:
    """The lowest orders at which no pilot fit is this many times further off than the next order's."""
    outputs = range(problem.variables.outputs)
    first = (0,) * len(outputs)
    found = first
    for output in outputs:
        alone = first
        while _is_behind(problem, alone, output, factor) and (higher := raised(problem, found, output)):
            alone, found = _changed(alone, output, 1), higher
    # An output may have looked of a higher order only for lack of another's derivative.
    for output in outputs if sum(map(bool, found)) > 1 else ():
        while found[output] and gain(problem, lower := _changed(found, output, -1), output) <= factor:
            found = lower
    return found


def _is_behind(problem: Problem, orders: Orders, output: int, factor: float) -> bool:
    """Whether an output's pilot fit is that many times further off than the next order's, and not close."""
    is_close = factor == HOPELESS and problem.pilot(output, orders).best.function.error < CLOSE
    return not is_close and gain(problem, orders, output) > factor


def raised(problem: Problem, orders: Orders, output: int) -> Orders | None:
    """The same with one output's order raised, if there is room for that."""
    room = len(problem.variables) + sum(orders) < MAX_VARIABLES and orders[output] + 1 < HIGHEST_ORDER
    return _changed(orders, output, 1) if room else None


def gain(problem: Problem, orders: Orders, output: int) -> float:
    """How many times closer an output's pilot fit comes at the next order."""
    if (higher := raised(problem, orders, output)) is None:
        return 1.0
    own, following = (problem.pilot(output, each).best.function for each in (orders, higher))
    return own.error / max(following.error, problem.least_gain)


def is_enough(problem: Problem, orders: Orders, output: int) -> bool:
    """Whether the pilot fit leaves only white noise, and the next order's is no closer."""
    return problem.pilot(output, orders).best.function.white and PROGRESS * gain(problem, orders, output) < 1


def _changed(orders: Orders, output: int, by: int) -> Orders:
    return tuple(na + by * (j == output) for j, na in enumerate(orders))
