"""The integrator of dx = f(x, u; θ), y = h(x, u; θ) under sampled inputs.

It is an adaptive Runge–Kutta method that ends a step at every sample, and wherever a held input changes. It
turns implicit where the equation is stiff (Hairer and Wanner, Solving Ordinary Differential Equations II,
section IV.2). What it does goes on a tape, from which `sensitivities.py` gets the run's exact derivatives.
Time is counted in samples.
"""

from typing import NamedTuple

import numpy as np

from torchlpv.expressions.machine_code import Code
from torchlpv.solvers.compiled import call, compiled, implicit_inverse
from torchlpv.solvers.tableaus import Tableaus

# Why `integrate` returned. After the last two it can be called again, and goes on where it stopped.
FINISHED, ESCAPED, STALLED, PAUSED, NEEDS_JACOBIAN = range(5)
# What an entry of the tape is: a step by either pair, a held input's change, or a sample of the outputs.
EXPLICIT, IMPLICIT, SWITCH, SAMPLE = range(4)
# The places in the cursor, which says how far the run has come.
PIECE, TIME, NEXT_STEP, METHOD, STEPS, SAMPLES, STIFF_STEPS = range(7)

# A step shorter than this share of a sample means that the solution is running into a singularity.
_SHORTEST_STEP = 1e-10
# A run is granted the steps of this many samples more, so that it may cross a hard stretch early on.
_SPARE_SAMPLES = 100
# The implicit pair takes over after this many steps that stability kept below this share of a sample.
_STIFF_STEPS, _STIFF_BELOW = 20, 0.15
# Newton's method has converged once it moves a stage by less than this share of the tolerance.
_NEWTON_SHARE, _NEWTON_ITERATIONS = 0.03, 8
# Derivatives must see the slope of a ramp that stands for a jump, since it tells them when the jump comes. A
# step on a ramp moves its argument by at most the first share of its half width, and a step over its end
# by the second times the square root of the tolerance.
_ON_RAMP, _OVER_RAMP_END = 0.5, 20.0


class Equations(NamedTuple):
    """The compiled f and h. After the rates, f gives each ramp's argument, which is ±1 at its ends."""

    rates: Code
    jacobian: Code  # of the rates. Its address is 0 until stiffness calls for it.
    outputs: Code
    parameters: np.ndarray
    centre: np.ndarray  # (states,): errors are measured against `scale` plus the distance from here
    scale: np.ndarray


class Inputs(NamedTuple):
    """The inputs between their samples, each as a polynomial on every interval."""

    coefficients: np.ndarray  # (inputs, samples + width): of each input's spline, or its held values
    driven: np.ndarray  # (driven, 2): a place in the point, and the input that it is a derivative of
    bases: np.ndarray  # (driven, width, width): the polynomial that each coefficient of an interval adds
    switches: np.ndarray  # (inputs,): where in each interval a held input changes. Infinite for a smooth one.
    jumps: np.ndarray  # (inputs, states): how far a unit change of a held input moves the states at once
    edges: np.ndarray  # from 0 to 1: where each interval is cut into pieces. They include the switches.
    interval: float  # s


class Tape(NamedTuple):
    """What the integrator did. A point is the states, the inputs' variables, and then their rates.

    A step has its length in seconds as its size, and the point of each stage. A switch has the input's
    change as its size, the input's number as its time, and as its point the rates before less those after.
    """

    kinds: np.ndarray  # (entries,)
    samples: np.ndarray  # (entries,): the last sample before it
    times: np.ndarray  # (entries,): how long after that sample it starts
    sizes: np.ndarray  # (entries,)
    points: np.ndarray  # (entries, 7, point)


def blank_tape(entries: int, point: int) -> Tape:
    integers = np.zeros((2, entries), np.int64)
    return Tape(integers[0], integers[1], np.zeros(entries), np.zeros(entries), np.zeros((entries, 7, point)))


def start_cursor() -> np.ndarray:
    cursor = np.zeros(7)
    cursor[NEXT_STEP] = 1.0
    return cursor


@compiled(fastmath={"contract"})
def integrate(
    equations: Equations,
    inputs: Inputs,
    tableaus: Tableaus,
    first: int,
    state: np.ndarray,
    cursor: np.ndarray,
    trajectory: np.ndarray,
    outputs: np.ndarray,
    tolerance: float,
    limits: np.ndarray,
    effort: float,
    tape: Tape,
    records: bool,
    pause: int,
) -> tuple[int, int]:
    """Advance `state` and `cursor`, and fill `trajectory` and `outputs` with the samples from `first` on.

    The run has escaped once a state is beyond its `limits` from its centre, and stalled once it has
    taken more than `effort` steps a sample. It pauses after `pause` steps, or when it `records` and the tape
    is full. Returns the status, and how many entries of the tape are filled.
    """
    f, jacobian, h, parameters, centre, scale = equations
    coefficients, driven, bases, switches, jumps, edges, interval = inputs
    stage_counts, matrix, stage_times, _, error_weights = tableaus
    kinds, tape_samples, tape_times, sizes, points = tape
    n, width, pieces = len(state), bases.shape[1], len(edges) - 1
    rates, polynomials, base = np.zeros((7, f.count)), np.zeros((len(driven), width)), np.zeros(n)
    entries, columns = np.zeros(n + len(jacobian.rows)), jacobian.columns.copy()
    slopes, inverse, change, allowed = entries[n:], np.zeros((n, 2 * n)), np.zeros(n), np.zeros(n)
    # The compiled expressions take addresses.
    theta, f_constants, h_constants = parameters.ctypes.data, f.constants.ctypes.data, h.constants.ctypes.data
    first_point, point_bytes, first_rates = (
        np.int64(points.ctypes.data),
        points.strides[1],
        np.int64(rates.ctypes.data),
    )
    first_outputs = np.int64(outputs.ctypes.data)

    def load_inputs(sample: int, time: float) -> None:
        for i in range(len(driven)):
            at = sample + (1 if time >= switches[driven[i, 1]] else 0)
            for power in range(width):
                polynomials[i, power] = 0.0
            for j in range(width):
                coefficient = coefficients[driven[i, 1], at + j]
                for power in range(width):
                    polynomials[i, power] += bases[i, j, power] * coefficient

    def put_inputs(entry: int, stage: int, time: float) -> None:
        for i in range(len(driven)):
            value = 0.0
            for power in range(width - 1, -1, -1):
                value = value * time + polynomials[i, power]
            points[entry, stage, driven[i, 0]] = value

    def put_state(entry: int, time: float) -> None:
        put_inputs(entry, 0, time)
        for j in range(n):
            points[entry, 0, j] = state[j]

    def evaluate(entry: int, stage: int, row: int) -> None:
        point = first_point + (7 * entry + stage) * point_bytes
        call(f.address, point, theta, f_constants, first_rates + 8 * row * f.count, 0)

    def solve_stage(entry: int, stage: int, factor: float) -> bool:
        """Newton's method for point = base + factor · f(point), from the stage before."""
        for j in range(n):
            points[entry, stage, j] = points[entry, stage - 1, j]
        converged = False
        for iteration in range(_NEWTON_ITERATIONS):
            if iteration > 1 or (stage == 1 and iteration == 0):
                point = first_point + (7 * entry + stage) * point_bytes
                constants = jacobian.constants.ctypes.data
                call(jacobian.address, point, theta, constants, entries.ctypes.data, columns.ctypes.data)
                implicit_inverse(slopes, jacobian.rows, columns, factor, inverse)
            evaluate(entry, stage, stage)
            for j in range(n):
                change[j] = base[j] + factor * rates[stage, j] - points[entry, stage, j]
            size = 0.0
            for i in range(n):
                move = 0.0
                for j in range(n):
                    move += inverse[i, n + j] * change[j]
                points[entry, stage, i] += move
                size += (move / allowed[i]) ** 2
            if size < _NEWTON_SHARE**2:
                converged = True
                break
        for j in range(n):
            rates[stage, j] = (points[entry, stage, j] - base[j]) / factor
        return converged

    def stiffness(entry: int, method: int) -> float:
        """About the size of the Jacobian's largest eigenvalue, in the step just taken."""
        above, below = 0.0, 1e-300
        if method == EXPLICIT:  # Its last two stages are at the same time.
            for j in range(n):
                above += ((rates[6, j] - rates[5, j]) / allowed[j]) ** 2
                below += ((points[entry, 6, j] - points[entry, 5, j]) / allowed[j]) ** 2
            return np.sqrt(above / below)
        for e in range(len(slopes)):
            if columns[e] < n:
                above = max(above, abs(slopes[e]) * allowed[columns[e]] / allowed[jacobian.rows[e]])
        return above

    sample, piece = divmod(int(cursor[PIECE]), pieces)
    now, wanted, method = cursor[TIME], cursor[NEXT_STEP], int(cursor[METHOD])
    steps, filled, stiff_steps = int(cursor[STEPS]), int(cursor[SAMPLES]), int(cursor[STIFF_STEPS])
    entry, advance, pause, status = 0, 1 if records else 0, steps + pause, PAUSED
    has_rates = False  # whether the first stage's rates are known from the last step
    load_inputs(first + sample, now)
    while steps < pause and entry + len(switches) + 2 < len(kinds):
        put_state(entry, now)
        if filled == sample:
            point = first_point + 7 * entry * point_bytes
            call(h.address, point, theta, h_constants, first_outputs + 8 * filled * h.count, 0)
            for j in range(trajectory.shape[1]):
                trajectory[filled, j] = points[entry, 0, j]
            kinds[entry], tape_samples[entry], tape_times[entry] = SAMPLE, sample, 0.0
            entry, filled = entry + advance, filled + 1
            if filled == len(outputs):
                status = FINISHED
                break
            if n == 0:  # A static map has nothing to integrate.
                sample, steps = sample + 1, steps + 1
                load_inputs(first + sample, 0.0)
                continue
            if records:
                put_state(entry, now)
        if method == IMPLICIT and jacobian.address == 0:
            status = NEEDS_JACOBIAN
            break

        # Try one step.
        end, last, solved = edges[piece + 1], stage_counts[method] - 1, True
        parts = np.ceil((end - now) / wanted)
        step = (end - now) / parts
        seconds = step * interval
        for j in range(n):
            allowed[j] = tolerance * (scale[j] + abs(state[j] - centre[j]))
        if not has_rates:
            evaluate(entry, 0, 0)
            has_rates = True
        for stage in range(1, last + 1):
            put_inputs(entry, stage, now + step * stage_times[method, stage])
            for j in range(n):
                total = 0.0
                for earlier in range(stage):
                    total += matrix[method, stage, earlier] * rates[earlier, j]
                points[entry, stage, j] = base[j] = state[j] + seconds * total
            if method == EXPLICIT:
                evaluate(entry, stage, stage)
            elif not solve_stage(entry, stage, seconds * matrix[method, stage, stage]):
                solved = False
                break

        # Judge it. `error` is the square of its size over the tolerance.
        error = 1e-20 if solved else np.inf
        for j in range(n):
            total = 0.0
            for stage in range(last + 1):
                total += error_weights[method, stage] * rates[stage, j]
            change[j] = seconds * total
        for i in range(n):
            total = change[i]
            if method == IMPLICIT:  # What the equation damps at once is no error.
                total = 0.0
                for j in range(n):
                    total += inverse[i, n + j] * change[j]
            error += (total / allowed[i]) ** 2
        for j in range(n, f.count if step > 1e3 * _SHORTEST_STEP else n):
            low, high = min(rates[0, j], rates[last, j]), max(rates[0, j], rates[last, j])
            if low < 1.0 and high > -1.0:
                most = _ON_RAMP if low > -1.0 and high < 1.0 else _OVER_RAMP_END * np.sqrt(tolerance)
                excess = ((high - low) / most) ** 10
                error = excess if excess > error else error
        steps += 1
        if parts == 1.0 and error < 1e-3 and wanted >= step:
            wanted = max(wanted, 1.7 * step)  # The piece is shorter than the step that the solution allows.
        else:
            growth = 0.9 * error ** (-0.1 if method == EXPLICIT else -0.125)
            wanted = step * (min(growth, 5.0) if error < 1e7 else 0.2)
        budget = effort * (sample + _SPARE_SAMPLES)
        if steps > budget or wanted < _SHORTEST_STEP:
            status = STALLED if steps > budget else ESCAPED
            break
        if not error <= 1.0:
            continue

        # Take it.
        kinds[entry], tape_samples[entry], tape_times[entry], sizes[entry] = method, sample, now, seconds
        for j in range(n):
            state[j] = points[entry, last, j]
            if not abs(state[j] - centre[j]) < limits[j]:
                status = ESCAPED
        if status == ESCAPED:
            break
        if method == IMPLICIT:
            if wanted * interval * stiffness(entry, method) < 1.0:
                method, has_rates = EXPLICIT, False
        elif wanted < _STIFF_BELOW and seconds * stiffness(entry, method) > 1.0:
            stiff_steps += 1
            if stiff_steps > _STIFF_STEPS:
                method, stiff_steps = IMPLICIT, 0
        elif stiff_steps > 0:
            stiff_steps -= 1
        for j in range(f.count):
            rates[0, j] = rates[last, j]
        entry += advance
        if parts > 1.0:
            now += step
            continue

        # The piece has ended, and held inputs may change.
        for i in range(len(switches)):
            if end != switches[i]:
                continue
            size = coefficients[i, first + sample + 1] - coefficients[i, first + sample]
            if size == 0.0 and not (records and jumps[i].any()):
                continue
            for j in range(n):
                base[j] = rates[0, j]
                state[j] += jumps[i, j] * size
            for k in range(len(driven)):
                if driven[k, 1] == i:
                    polynomials[k, 0] = bases[k, 0, 0] * coefficients[i, first + sample + 1]
            put_state(entry, end)
            evaluate(entry, 0, 0)
            for j in range(n):
                points[entry, 0, j] = base[j] - rates[0, j]
            kinds[entry], tape_samples[entry], tape_times[entry], sizes[entry] = SWITCH, sample, i, size
            entry += advance
        now, piece = end, piece + 1
        if piece == pieces:
            sample, piece, now = sample + 1, 0, 0.0
            load_inputs(first + sample, now)

    cursor[PIECE], cursor[TIME], cursor[NEXT_STEP], cursor[METHOD] = (
        sample * pieces + piece,
        now,
        wanted,
        method,
    )
    cursor[STEPS], cursor[SAMPLES], cursor[STIFF_STEPS] = steps, filled, stiff_steps
    return status, entry
