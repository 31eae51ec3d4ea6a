"""Equilibria: the points at which every rate is zero."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from torchlpv.expressions.arrays import values_at
from torchlpv.expressions.graph import ZERO, Expression, variable
from torchlpv.model.fitted import FittedEquations
from torchlpv.solvers.least_squares import least_squares

# A steady state must leave less than this share of each rate's typical size.
BALANCED = 1e-9
# One unknown is sought on this many points, over the covered range and then over wider ones.
SEARCH_POINTS = 129
SEARCH_WIDTHS = (1.2, 5.0)


def resting_state(fitted: FittedEquations, u: np.ndarray) -> np.ndarray:
    """The state at rest under the constant inputs `u` (columns,). Fixed starting states keep their values.

    Where there is no equilibrium, the outputs are at the reference and hidden states where runs began.
    """
    equations, (point, conditions, free) = fitted.equations, rest_problem(fitted)
    point[equations.input_levels] = u[[each.column for each in equations.inputs]]
    balanced = solved(fitted, conditions, point, free)
    return (point if balanced is None else balanced)[: equations.order]


def rest_problem(fitted: FittedEquations) -> tuple[np.ndarray, list[Expression], list[int]]:
    """A point with the inputs at zero, the conditions of rest, and the states that may move to meet them."""
    equations, scales = fitted.equations, fitted.equations.scales
    point = np.zeros(len(equations.names))
    point[equations.levels] = fitted.reference[equations.levels]
    fixed = np.flatnonzero(scales.start_deviation == 0).tolist()
    point[equations.hidden + fixed] = scales.start[equations.hidden + fixed]
    # The rate of a store, such as a charge, holds no state, so no choice of the state can balance it.
    rates = [
        j for j in equations.driven if min(equations.rates[j].variables, default=np.inf) < equations.order
    ]
    stores = [j for j in equations.hidden if j in equations.driven and j not in rates]
    free = [j for j in equations.levels if j not in fixed + stores]
    conditions = [equations.rates[j] / scales.rates[j].item() for j in rates if j not in fixed]
    return point, conditions, free


def solved(
    fitted: FittedEquations, conditions: Sequence[Expression], point: np.ndarray, free: Sequence[int]
) -> np.ndarray | None:
    """The point with the `free` variables moved so that the `conditions` vanish, or None if there is none.

    The conditions are scaled to a typical size of 1.
    """
    scales, point, free = fitted.equations.scales, point.copy(), list(free)
    if (
        len(conditions) == len(free) == 1
        and (level := _root(fitted, conditions[0], point, free[0])) is not None
    ):
        point[free] = level
        return point
    slopes = [x.gradient.get(variable(j), ZERO) for x in conditions for j in free]

    def values(expressions: Sequence[Expression], standard: np.ndarray) -> np.ndarray:
        point[free] = scales.centre[free] + scales.scale[free] * standard
        return values_at(expressions, point[None], fitted.values)[0]

    def jacobian(standard: np.ndarray, _: np.ndarray) -> np.ndarray:
        return values(slopes, standard).reshape(len(conditions), len(free)) * scales.scale[free]

    given = (point[free] - scales.centre[free]) / scales.scale[free]
    if np.abs(values(conditions, given)).max(initial=0.0) <= BALANCED:
        return point
    # The last two starts are for a centre at which the slopes vanish, as that of x**2 does at 0.
    starts = (0 * given, given, np.ones(len(free)), -np.ones(len(free)))
    for start in starts if len(conditions) > 1 or len(free) > 1 else ():
        found = least_squares(
            lambda x: values(conditions, x), jacobian, start, most_steps=100, tolerance=1e-6
        )
        if np.abs(values(conditions, found.last.x)).max(initial=0.0) <= BALANCED:
            return point
    return None


def search_ranges(fitted: FittedEquations, j: int) -> tuple[float, float, tuple[float, ...]]:
    """A variable's middle and half range, and the multiples of that within which its zero is sought."""
    equations, lower, upper = fitted.equations, fitted.lower[j], fitted.upper[j]
    # The zero along a linear variable is unique, and can be trusted however far away it lies.
    widths = SEARCH_WIDTHS if j in equations.nonlinear else (*SEARCH_WIDTHS, 1e6)
    return (upper + lower) / 2, max((upper - lower) / 2, equations.scales.scale[j]), widths


def _root(fitted: FittedEquations, condition: Expression, point: np.ndarray, j: int) -> float | None:
    """The zero along one variable that is nearest to the reference. For a state, a restoring one wins."""
    if j not in condition.variables:
        return None
    equations, (middle, half, widths) = fitted.equations, search_ranges(fitted, j)

    def values(positions: np.ndarray) -> np.ndarray:
        points = np.tile(point, (len(positions), 1))
        points[:, j] = middle + half * positions
        return values_at([condition], points, fitted.values)[:, 0]

    for width in widths:
        grid, roots = np.linspace(-width, width, SEARCH_POINTS), []
        signs = np.sign(values(grid))
        for i in np.flatnonzero(np.abs(np.diff(signs)) > 0):
            place = middle + half * brentq(lambda x: values(np.array([x]))[0], grid[i], grid[i + 1])
            repels = j < equations.order and signs[i] < signs[i + 1]
            roots.append((repels, abs(place - fitted.reference[j]), place))
        if roots:
            return float(min(roots)[2])
    return None
