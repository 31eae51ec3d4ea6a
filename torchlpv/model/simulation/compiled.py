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
# What an instruction can do, by its code in `_operate`.
OPERATIONS = (
    *("number", "add", "multiply", "divide", "power", "maximum", "minimum", "abs", "saturation", "deadzone"),
    *("sqrt", "sin", "cos", "tan", "exp", "log", "sinh", "cosh", "tanh", "arctan"),
)


class Tables(NamedTuple):
    """A sum of terms as flat arrays. A factor that several terms share is listed once."""

    factors: np.ndarray  # (factors, 4): variable, power (−1 for a spline), first piece, number of pieces
    limits: np.ndarray  # (factors, 2): beyond these, a power follows its tangent
    origins: np.ndarray  # (pieces,)
    pieces: np.ndarray  # (pieces, 4, 4)
    first: np.ndarray  # (pieces,): the first B-spline that lives on each piece
    terms: np.ndarray  # (terms, 4): first weight, first member, last member + 1, and its place in the point
    members: np.ndarray  # (members, 2): factor, and its stride among the term's weights
    weights: np.ndarray
    program: np.ndarray  # (derived variables, 4): operation, the places of its two arguments, and a number


class Workspace(NamedTuple):
    """Scratch arrays for one evaluation of f."""

    values: np.ndarray  # (factors, 4)
    starts: np.ndarray  # (factors,)
    products: np.ndarray  # (4 ** most splines in a term,)
    places: np.ndarray


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator for machine code that is kept on disk where that is possible."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        try:
            return numba.njit(cache=True, error_model="numpy", **options)(function)
        except RuntimeError:  # No folder is writable, so each process compiles for itself.
            return numba.njit(error_model="numpy", **options)(function)

    return decorate


@compiled()
def _operate(code: int, a: float, b: float, number: float) -> float:
    if code == 0:
        return number
    if code == 1:
        return a + b
    if code == 2:
        return a * b
    if code == 3:
        return a / b
    if code == 4:
        return a * a if b == 2.0 else a**b
    if code <= 6:
        return max(a, b) if code == 5 else min(a, b)
    if code == 7:
        return abs(a)
    if code <= 9:
        clipped = min(max(a, -1.0), 1.0)
        return clipped if code == 8 else a - clipped
    if code == 10:
        return np.sqrt(a)
    if code <= 13:
        return np.sin(a) if code == 11 else np.cos(a) if code == 12 else np.tan(a)
    if code <= 15:
        return np.exp(a) if code == 14 else np.log(a)
    if code <= 18:
        return np.sinh(a) if code == 16 else np.cosh(a) if code == 17 else np.tanh(a)
    return np.arctan(a)


# Inlined, since a call counts references to every array, which costs more than the arithmetic.
@compiled(inline="always")
def evaluate(point: np.ndarray, variables: int, tables: Tables, workspace: Workspace) -> None:
    """Put each output's f, at the `point`'s first `variables` entries, into the entries after those.

    The point's last entries are scratch for the derived variables.
    """
    factors, limits, origins, pieces, first, terms, members, weights, program = tables
    values, starts, products, places = workspace
    derived = len(point) - len(program)
    for i in range(len(program)):
        left, right = point[int(program[i, 1])], point[int(program[i, 2])]
        point[derived + i] = _operate(int(program[i, 0]), left, right, program[i, 3])
    for i in range(len(factors)):
        x = point[factors[i, 0]]
        if factors[i, 1] >= 0:
            inside, value, slope = min(max(x, limits[i, 0]), limits[i, 1]), 1.0, 0.0
            for _ in range(factors[i, 1]):
                value, slope = value * inside, slope * inside + value
            values[i, 0] = value + slope * (x - inside)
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
    for i in range(variables, derived):
        point[i] = 0.0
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
        point[terms[term, 3]] += powers * part


class Dynamics(NamedTuple):
    """State j changes at the rate gains[j] × point[sources[j]] + shifts[j]: the next state, or an f."""

    sources: np.ndarray  # (states,)
    gains: np.ndarray  # (states,)
    shifts: np.ndarray  # (variables,); an input's variable is its shift plus its polynomial
    driven: np.ndarray  # (driven variables, 2): the variable, and its input
    bases: np.ndarray  # (driven variables, width, width): from spline coefficients to a polynomial
    switches: (
        np.ndarray
    )  # (inputs,): the fraction of each interval at which a held input takes its next value
    jumps: np.ndarray  # (inputs or 0, states): how far the states jump there, for a unit step


@compiled(nogil=True)
def integrate(
    states: np.ndarray,
    tables: Tables,
    workspace: Workspace,
    dynamics: Dynamics,
    coefficients: np.ndarray,
    edges: np.ndarray,
    tolerance: float,
    limit: float,
    budget: int,
) -> tuple[int, int, int]:
    """Fill `states` from its first row. Returns the rows filled, the status and the steps tried.

    `edges` rise from 0 to 1 and cut each interval between two samples into pieces. They include the switches.
    Each piece adds one row.
    """
    sources, gains, shifts, driven, bases, switches, jumps = dynamics
    rows, order = states.shape
    width, variables, pieces = bases.shape[1], len(shifts), len(edges) - 1
    point, state = np.zeros(sources[-1] + 1 + len(tables.program)), np.zeros(order)
    rates, polynomials = np.zeros((7, order)), np.zeros((len(driven), width))
    for j in range(order):
        state[j] = states[0, j]
    wanted, steps = 1.0, 0
    for row in range(rows - 1):
        k, piece = divmod(row, pieces)
        now, end = edges[piece], edges[piece + 1]
        for i in range(len(driven) if piece == 0 or width == 1 else 0):
            at = k + (now >= switches[driven[i, 1]])
            for power in range(width):
                value = 0.0
                for j in range(width):
                    value += bases[i, power, j] * coefficients[at + j, driven[i, 1]]
                polynomials[i, power] = value
        known = 1 if row > 0 and width > 1 else 0  # a held input changes the rate at each switch
        while now < end:
            parts = np.ceil((end - now) / wanted)
            step = (end - now) / parts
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
                evaluate(point, variables, tables, workspace)
                for j in range(order):
                    rates[stage, j] = gains[j] * point[sources[j]] + shifts[j]
            known, error = 1, 1e-20
            for j in range(order):
                value = 0.0
                for stage in range(7):
                    value += _ERROR[stage] * rates[stage, j]
                error += (step * value / (tolerance * (1.0 + abs(state[j])))) ** 2
            growth = min(0.9 * error**-0.1, 5.0) if error < 1e7 else 0.2
            # A piece may be far shorter than the step that the solution allows.
            wanted = max(step * growth, wanted) if parts == 1.0 and growth == 5.0 else step * growth
            if error <= 1.0:
                now = end if parts == 1.0 else now + step
                for j in range(order):
                    state[j], rates[0, j] = point[j], rates[6, j]
                    if not abs(state[j]) < limit:
                        return row + 1, ESCAPED, steps
            steps += 1
            if wanted < _SHORTEST_STEP:
                return row + 1, ESCAPED, steps
            if steps > budget:
                return row + 1, STALLED, steps
        for j in range(order):
            for i in range(len(jumps)):
                if end == switches[i]:
                    state[j] += jumps[i, j] * (coefficients[k + 1, i] - coefficients[k, i])
            states[row + 1, j] = state[j]
    return rows, FINISHED, steps
