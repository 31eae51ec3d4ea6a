"""Integrating a system's records side by side.

All records take the same steps, so that their errors cancel in a pair's difference.
"""

import warnings
from collections.abc import Callable
from operator import itemgetter

import numpy as np
from scipy.integrate import ODEintWarning, odeint
from scipy.interpolate import make_interp_spline

from torchlpv.errors import SettingError, SolverError
from torchlpv.simulation.system import System
from torchlpv.variables import Variables

# inputs(time (T,), input, derivative) is (T, records).
Inputs = Callable[[np.ndarray, int, int], np.ndarray]
_Lookup = Callable[[float], list[float]]

# Leaves errors near 1e-8 of the output, and as small a share of a pair's small output.
TOLERANCE = 1e-10
# A rough first run finds each state's size, so that the accuracy does not depend on units.
PILOT_TOLERANCE = 1e-4
PILOT_FLOOR = 1e-18
# The inputs are tabulated as splines of this degree, on a grid finer than the samples', a chunk at a time.
DEGREE = 7
REFINEMENT = 4
CHUNK = 8192
# Steps between two samples, past which the equation is taken to chatter or blow up.
MAX_STEPS = 20_000
# An instant this share of a sample before the next one is on it, but for rounding.
ON_SAMPLE = 1e-6


def acting(variables: Variables, inputs: Inputs, held: float | None) -> Inputs:
    """The inputs as they reach the system after their dead times. They may be `held` for so many seconds."""

    def late(time: np.ndarray, index: int, derivative: int) -> np.ndarray:
        time = time - variables.delays[index]
        return inputs(held * np.floor(time / held + ON_SAMPLE) if held else time, index, derivative)

    return late if variables.delays else inputs


def integrate(
    system: System, inputs: Inputs, time: np.ndarray, initial: np.ndarray, hold: bool
) -> np.ndarray:
    """The states (T, records, states) at the evenly spaced `time`, from `initial` (records, states)."""
    variables, step = system.variables, (time[-1] - time[0]) / (len(time) - 1)
    each = [variables.each[variables.index(name)] for name in system.arguments]
    used = [(x.signal - variables.outputs, x.order) for x in each if x.role == "input"]
    inputs = acting(variables, inputs, step if hold else None)
    # A held input that is late by a fraction of a sample jumps between two samples.
    cuts = step * np.unique([0.0, *(round(x.delay / step, 9) % 1 for x in each)])
    states = [initial.reshape(1, -1)]
    for start in range(0, len(time) - 1, CHUNK):
        part = time[start : start + CHUNK + 1]
        local = part - part[0]
        state = states[-1][-1]
        if hold and used:
            jumps = np.append(np.add.outer(part[:-1], cuts), part[-1])
            levels = np.concatenate([inputs(jumps, *x) for x in used], axis=1).tolist()
            states.append(
                _run_held(system, len(initial), levels, state, jumps - time[0])[len(cuts) - 1 :: len(cuts)]
            )
        else:
            slope = _slope(system, len(initial), _tabulate(inputs, used, part))
            rough = _run(slope, state, local, PILOT_TOLERANCE, PILOT_FLOOR, part[0] - time[0])
            states.append(_run(slope, state, local, TOLERANCE, _floor(rough), part[0] - time[0])[1:])
    return np.concatenate(states).reshape(len(time), *initial.shape)


def _floor(states: np.ndarray) -> np.ndarray:
    return TOLERANCE * np.abs(states).max(axis=0) + np.finfo(float).tiny ** 0.5


def _tabulate(inputs: Inputs, used: list[tuple[int, int]], time: np.ndarray) -> _Lookup:
    """A fast function of the time since time[0], whose values run over the records within each of `used`."""
    if not used:
        return lambda t: []
    step = (time[-1] - time[0]) / (len(time) - 1) / REFINEMENT
    # The solver steps past the last sample, and a spline is least accurate at its ends.
    margin = 4 * DEGREE
    knots = np.arange(-margin, (len(time) - 1) * REFINEMENT + margin + 1, dtype=float)
    values = np.concatenate([inputs(time[0] + step * knots, *which) for which in used], axis=1)
    spline = make_interp_spline(knots, values, DEGREE)
    powers = np.arange(DEGREE + 1.0)
    factorials = np.cumprod(np.maximum(powers, 1))
    taylor = np.stack([spline(knots, n) / factorials[n] for n in range(DEGREE + 1)], axis=1)
    rate, last = float(1 / step), len(knots) - 1

    def lookup(t: float) -> list[float]:
        position = min(t * rate + margin, last)
        cell = int(position)
        return ((position - cell) ** powers).dot(taylor[cell]).tolist()

    return lookup


def _slope(system: System, records: int, lookup: _Lookup) -> Callable[[np.ndarray, float], list[float]]:
    """The time derivative of all records' states, laid end to end."""
    variables, function = system.variables, system.positional
    count = variables.states
    driven = [name for name in system.arguments if variables.index(name) >= count]
    tops = [variables.of_output(output).own.stop - 1 for output in range(variables.outputs)]

    def place(name: str, record: int) -> int:
        if name in driven:
            return records * (count + driven.index(name)) + record
        return record * count + variables.index(name)

    # The spare index keeps itemgetter's answer a tuple for a function of one variable.
    picks = [
        (
            [record * count + top for top in tops],
            itemgetter(*(place(name, record) for name in system.arguments), 0),
        )
        for record in range(records)
    ]

    def slope(state: np.ndarray, t: float) -> list[float]:
        values = state.tolist()
        rates = [*values[1:], 0.0]
        values += lookup(t)
        for places, pick in picks:
            found = function(*pick(values)[:-1])
            if len(places) == 1:
                rates[places[0]] = float(found)
            else:
                for top, rate in zip(places, found, strict=True):
                    rates[top] = float(rate)
        return rates

    return slope


def _run_held(
    system: System, records: int, levels: list[list[float]], state: np.ndarray, jumps: np.ndarray
) -> np.ndarray:
    """The states at each of the input's `jumps` after the first. The solver starts afresh at every one."""
    level: list[float] = []
    slope = _slope(system, records, lambda t: level)
    states = np.empty((len(jumps) - 1, len(state)))
    size = np.abs(state)
    for i in range(len(states)):
        level[:] = levels[i]
        floor = np.maximum(TOLERANCE * size, PILOT_FLOOR)
        state = states[i] = _run(slope, state, jumps[i : i + 2] - jumps[i], TOLERANCE, floor, jumps[i])[1]
        size = np.maximum(size, np.abs(state))
    return states


def _run(
    slope: Callable[[np.ndarray, float], list[float]],
    state: np.ndarray,
    time: np.ndarray,
    tolerance: float,
    floor: np.ndarray | float,
    start: float,
) -> np.ndarray:
    reached = 0.0

    def watched(state: np.ndarray, t: float) -> list[float]:
        nonlocal reached
        reached = t
        rates = slope(state, t)
        total = sum(rates)
        if total - total:  # NaN for any rate that is not finite, and otherwise zero
            raise ArithmeticError("it is not finite")
        return rates

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", ODEintWarning)
        try:
            return odeint(watched, state, time, rtol=tolerance, atol=floor, mxstep=MAX_STEPS, hmax=time[1])
        except ODEintWarning as error:
            raise SolverError(
                f"The simulation cannot get past {start + reached:.4g} s: the system blows up there, or its "
                "function jumps. Lower the input, or smooth the jump, as with tanh in place of sign."
            ) from error
        except (ArithmeticError, ValueError) as error:
            raise SolverError(
                f"The system's function fails {start + reached:.4g} s into the simulation: {error}. "
                "Lower the input, or start from another state."
            ) from error
        except Exception as error:  # The function may be the user's, with any fault.
            raise SettingError(
                f"The system's function fails with {type(error).__name__}: {error}. "
                "It must take floats and return one real number."
            ) from error
