"""f and its integrator as machine code. Everything here is in standardised variables, with time in samples.

numba's disk cache notices changes only in this file, so compiled functions call nothing outside it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

FINISHED, ESCAPED, STALLED = range(3)

# The Dormand–Prince pair of orders 5 and 4. The last stage is the next step's first.
_TIMES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
# A step shorter than this share of a sample means that the solution is running into a singularity.
_SHORTEST_STEP = 1e-10


class Tables(NamedTuple):
    """A sum of terms as flat arrays. A factor that several terms share is listed once."""

    factors: np.ndarray  # (factors, 4): variable, power (−1 for a spline), first piece, number of pieces
    origins: np.ndarray  # (pieces,)
    pieces: np.ndarray  # (pieces, 4, 4)
    first: np.ndarray  # (pieces,): the first B-spline that lives on each piece
    terms: np.ndarray  # (terms, 3): first weight, first member, last member + 1
    members: np.ndarray  # (members, 2): factor, and its stride among the term's weights
    weights: np.ndarray


class Workspace(NamedTuple):
    """Scratch arrays for one evaluation of f."""

    values: np.ndarray  # (factors, 4)
    starts: np.ndarray  # (factors,)
    products: np.ndarray  # (4 ** most splines in a term,)
    places: np.ndarray


def _compile(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        try:
            return numba.njit(cache=True, error_model="numpy", **options)(function)
        except RuntimeError:  # No folder is writable, so each process compiles for itself.
            return numba.njit(error_model="numpy", **options)(function)

    return decorate


# Nothing is allocated here, and counting references to the arrays would cost more than the arithmetic.
@_compile(_nrt=False)
def evaluate(point: np.ndarray, tables: Tables, workspace: Workspace) -> float:
    """The sum of the terms at one point."""
    factors, origins, pieces, first, terms, members, weights = tables
    values, starts, products, places = workspace
    for i in range(len(factors)):
        x = point[factors[i, 0]]
        if factors[i, 1] >= 0:
            values[i, 0] = 1.0
            for _ in range(factors[i, 1]):
                values[i, 0] *= x
            continue
        piece, beyond = factors[i, 2], factors[i, 2] + factors[i, 3]
        while beyond - piece > 1:
            middle = (piece + beyond) >> 1
            if origins[middle] <= x:
                piece = middle
            else:
                beyond = middle
        x -= origins[piece]
        starts[i] = first[piece]
        for b in range(4):
            upper = pieces[piece, 3, b] * x + pieces[piece, 2, b]
            values[i, b] = (upper * x + pieces[piece, 1, b]) * x + pieces[piece, 0, b]
    total = 0.0
    for term in range(len(terms)):
        count, powers = 1, 1.0
        products[0], places[0] = 1.0, terms[term, 0]
        for member in range(terms[term, 1], terms[term, 2]):
            i, stride = members[member, 0], members[member, 1]
            if factors[i, 1] >= 0:
                powers *= values[i, 0]
                continue
            for b in range(3, -1, -1):
                for j in range(count):
                    products[b * count + j] = products[j] * values[i, b]
                    places[b * count + j] = places[j] + (starts[i] + b) * stride
            count *= 4
        part = 0.0
        for j in range(count):
            part += products[j] * weights[places[j]]
        total += powers * part
    return total


@_compile(nogil=True)
def integrate(
    states: np.ndarray,
    tables: Tables,
    workspace: Workspace,
    gains: np.ndarray,
    shifts: np.ndarray,
    driven: np.ndarray,
    bases: np.ndarray,
    coefficients: np.ndarray,
    jumps: np.ndarray,
    tolerance: float,
    limit: float,
    budget: int,
) -> tuple[int, int, int]:
    """Fill `states` (N, order) from its first row. Returns the rows filled, the status and the steps tried.

    State j changes at the rate gains[j] × (state j + 1, or f for the last) + shifts[j]. Row i of `driven`
    holds a variable and its input: it is shifts[variable] plus the polynomial bases[i] @ coefficients.
    At each sample the states jump by the inputs' steps times `jumps` (inputs or 0, order).
    """
    samples, order = states.shape
    width = bases.shape[1]
    point, state = np.zeros(len(shifts)), np.zeros(order)
    rates, polynomials = np.zeros((7, order)), np.zeros((len(driven), width))
    for j in range(order):
        state[j] = states[0, j]
    wanted, steps = 1.0, 0
    for k in range(samples - 1):
        for i in range(len(driven)):
            for power in range(width):
                value = 0.0
                for j in range(width):
                    value += bases[i, power, j] * coefficients[k + j, driven[i, 1]]
                polynomials[i, power] = value
        now = 0.0
        known = 1 if k > 0 and width > 1 else 0  # a held input changes the rate at each sample
        while now < 1.0:
            parts = np.ceil((1.0 - now) / wanted)
            step = (1.0 - now) / parts
            for stage in range(known, 7):
                for j in range(order):
                    value = 0.0
                    for earlier in range(stage):
                        value += _STAGES[stage, earlier] * rates[earlier, j]
                    point[j] = state[j] + step * value
                time = now + step * _TIMES[stage]
                for i in range(len(driven)):
                    value = 0.0
                    for power in range(width - 1, -1, -1):
                        value = value * time + polynomials[i, power]
                    point[driven[i, 0]] = value + shifts[driven[i, 0]]
                for j in range(order):
                    value = point[j + 1] if j < order - 1 else evaluate(point, tables, workspace)
                    rates[stage, j] = gains[j] * value + shifts[j]
            known, error = 1, 1e-20
            for j in range(order):
                value = 0.0
                for stage in range(7):
                    value += _ERROR[stage] * rates[stage, j]
                error += (step * value / (tolerance * (1.0 + abs(state[j])))) ** 2
            if error <= 1.0:
                now = 1.0 if parts == 1.0 else now + step
                for j in range(order):
                    state[j], rates[0, j] = point[j], rates[6, j]
                    if not abs(state[j]) < limit:
                        return k + 1, ESCAPED, steps
            growth = 0.9 * error**-0.1 if error < 1e7 else 0.2
            wanted = step * (growth if growth < 5.0 else 5.0)
            steps += 1
            if wanted < _SHORTEST_STEP:
                return k + 1, ESCAPED, steps
            if steps > budget:
                return k + 1, STALLED, steps
        for j in range(order):
            for i in range(len(jumps)):
                state[j] += jumps[i, j] * (coefficients[k + 1, i] - coefficients[k, i])
            states[k + 1, j] = state[j]
    return samples, FINISHED, steps
