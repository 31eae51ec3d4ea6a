"""The exact derivatives of a run, from the integrator's tape: forwards, and backwards by the adjoint.

Both differentiate the Runge–Kutta steps that were taken, with their lengths held fixed (Hairer, Nørsett and
Wanner, Solving Ordinary Differential Equations I, section I.14). A derivative that is undefined counts as 0.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from torchlpv.expressions.machine_code import Code
from torchlpv.solvers.compiled import call, compiled, implicit_inverse
from torchlpv.solvers.integrator import IMPLICIT, SAMPLE, SWITCH, Tape
from torchlpv.solvers.tableaus import Tableaus

# Both pairs' solutions are made of their first six stages.
STAGES = 6


class Jacobians(NamedTuple):
    """The compiled derivatives of f and h, which have this many `variables`."""

    rates: Code
    outputs: Code
    parameters: np.ndarray
    variables: int


class Directions(NamedTuple):
    """How everything but the states follows the quantities that derivatives are taken in: the columns."""

    # (variables + parameters, columns). An input's variable has the row of its dead time, in seconds.
    rows: np.ndarray
    spans: np.ndarray  # (variables + parameters, 2): the columns in which each row is not zero
    delays: np.ndarray  # (inputs, columns)
    jumps: np.ndarray  # (inputs, states, columns)
    forced: int  # the place in the flattened states from which a forcing's columns start


@compiled(fastmath={"contract"})
def propagate(
    jacobians: Jacobians,
    directions: Directions,
    tableaus: Tableaus,
    tape: Tape,
    count: int,
    forcing: np.ndarray,
    states: np.ndarray,
    found: np.ndarray,
) -> None:
    """Carry the derivatives of the `states` (states, columns) along `count` entries of the tape.

    Those of the outputs go into `found` (samples, outputs, columns), which must start at zero. `forcing`
    (entries, forced columns) is added to the derivatives of one state's rate during each step.
    """
    f, h, parameters, variables = jacobians
    kinds, samples, times, sizes, points = tape
    matrix, weights, spans = tableaus.matrix, tableaus.weights, directions.spans
    n, width = states.shape
    block = n * width
    # Flat arrays with unsigned places let the loops over the columns use the processor's vectors.
    own, given, outputs = states.reshape(-1), directions.rows.reshape(-1), found.reshape(-1)
    stage_states, stage_rates = np.zeros(block), np.zeros(STAGES * block)
    f_values, f_columns = np.zeros(n + len(f.rows)), f.columns.copy()
    h_values, h_columns = np.zeros(h.count + len(h.rows)), h.columns.copy()
    f_slopes, inverse = f_values[n:], np.zeros((n, 2 * n))
    theta, first_point, point_bytes = parameters.ctypes.data, np.int64(points.ctypes.data), points.strides[1]

    def add(target: np.ndarray, to: int, source: np.ndarray, start: int, length: int, factor: float) -> None:
        for c in range(uint64(length)):
            target[uint64(to) + c] += factor * source[uint64(start) + c]

    def add_chain_rule(
        code: Code,
        values: np.ndarray,
        columns: np.ndarray,
        entry: int,
        stage: int,
        target: np.ndarray,
        to: int,
    ) -> None:
        point = first_point + (7 * entry + stage) * point_bytes
        call(code.address, point, theta, code.constants.ctypes.data, values.ctypes.data, columns.ctypes.data)
        for e in range(len(columns)):
            slope, column, row = values[code.count + e], columns[e], to + code.rows[e] * width
            if slope == 0.0 or not np.isfinite(slope):
                continue
            if column < n:
                add(target, row, stage_states, column * width, width, slope)
                continue
            if column < variables:  # A longer dead time shows the input as it was a moment earlier.
                slope *= -points[entry, stage, variables + column - n]
            low, high = spans[column, 0], spans[column, 1]
            if high == low + 1:
                target[row + low] += slope * given[column * width + low]
            elif high > low:
                add(target, row + low, given, column * width + low, high - low, slope)

    for entry in range(count):
        kind, size = kinds[entry], sizes[entry]
        if kind == SWITCH:
            i = int(times[entry])
            for j in range(n):
                for c in range(width):
                    states[j, c] += (
                        size * directions.jumps[i, j, c] + points[entry, 0, j] * directions.delays[i, c]
                    )
            continue
        if kind == SAMPLE:
            for c in range(uint64(block)):
                # A decay into the subnormal numbers would be a hundred times slower.
                stage_states[c] = own[c] = 0.0 if abs(own[c]) < 1e-150 else own[c]
            add_chain_rule(h, h_values, h_columns, entry, 0, outputs, samples[entry] * h.count * width)
            continue
        for stage in range(STAGES):
            at = stage * block
            for c in range(uint64(block)):
                stage_states[c] = own[c]
                stage_rates[uint64(at) + c] = 0.0
            for earlier in range(stage):
                add(stage_states, 0, stage_rates, earlier * block, block, size * matrix[kind, stage, earlier])
            add_chain_rule(f, f_values, f_columns, entry, stage, stage_rates, at)
            for c in range(forcing.shape[1]):
                stage_rates[at + directions.forced + c] += forcing[entry, c]
            if kind == IMPLICIT and stage > 0:
                implicit_inverse(f_slopes, f.rows, f_columns, size * matrix[kind, stage, stage], inverse)
                for c in range(block):
                    stage_states[c], stage_rates[at + c] = stage_rates[at + c], 0.0
                for i in range(n):
                    for j in range(n):
                        add(stage_rates, at + i * width, stage_states, j * width, width, inverse[i, n + j])
        for stage in range(STAGES):
            if weights[kind, stage] != 0.0:
                add(own, 0, stage_rates, stage * block, block, size * weights[kind, stage])


@compiled(fastmath={"contract"})
def pull_back(
    jacobians: Jacobians,
    tableaus: Tableaus,
    tape: Tape,
    count: int,
    upstream: np.ndarray,
    costates: np.ndarray,
    forcing: np.ndarray,
    inputs: np.ndarray,
    parameter_slopes: np.ndarray,
) -> None:
    """Carry the `costates` (states, sums) back along `count` entries of the tape.

    They are the derivatives of sums of the outputs, with the weights `upstream` (samples, outputs, sums).
    `forcing` (entries, states, sums) gets the derivatives in a constant added to f during each step, and
    the costates at each switch. For the first sum alone, `inputs` (entries, stages, inputs' variables) gets
    the derivatives in the inputs at each point, and those in θ are added to `parameter_slopes`.
    """
    f, h, parameters, variables = jacobians
    kinds, samples, _, sizes, points = tape
    matrix, weights = tableaus.matrix, tableaus.weights
    n, width = costates.shape
    on_states, on_rates, unsolved = np.zeros((STAGES, n, width)), np.zeros((n, width)), np.zeros((n, width))
    f_values, f_columns = np.zeros(n + len(f.rows)), f.columns.copy()
    h_values, h_columns = np.zeros(h.count + len(h.rows)), h.columns.copy()
    f_slopes, inverse = f_values[n:], np.zeros((n, 2 * n))
    theta, first_point, point_bytes = parameters.ctypes.data, np.int64(points.ctypes.data), points.strides[1]

    def differentiate(code: Code, values: np.ndarray, columns: np.ndarray, entry: int, stage: int) -> None:
        point = first_point + (7 * entry + stage) * point_bytes
        call(code.address, point, theta, code.constants.ctypes.data, values.ctypes.data, columns.ctypes.data)

    def add_transposed(
        code: Code, values: np.ndarray, columns: np.ndarray, entry: int, stage: int, source: np.ndarray
    ) -> None:
        on_states[stage] = 0.0
        for e in range(len(columns)):
            slope, column, row = values[code.count + e], columns[e], code.rows[e]
            if not np.isfinite(slope):
                continue
            if column < n:
                for c in range(width):
                    on_states[stage, column, c] += slope * source[row, c]
            elif column < variables:
                inputs[entry, stage, column - n] += slope * source[row, 0]
            else:
                parameter_slopes[column - variables] += slope * source[row, 0]

    def add_to_costates(stage: int) -> None:
        for j in range(n):
            for c in range(width):
                total = costates[j, c] + on_states[stage, j, c]
                costates[j, c] = 0.0 if abs(total) < 1e-150 else total

    for entry in range(count - 1, -1, -1):
        kind, size = kinds[entry], sizes[entry]
        if kind == SWITCH:
            for j in range(n):
                for c in range(width):
                    forcing[entry, j, c] = costates[j, c]
            continue
        if kind == SAMPLE:
            differentiate(h, h_values, h_columns, entry, 0)
            add_transposed(h, h_values, h_columns, entry, 0, upstream[samples[entry]])
            add_to_costates(0)
            continue
        for stage in range(STAGES - 1, -1, -1):
            for j in range(n):
                for c in range(width):
                    on_rates[j, c] = size * weights[kind, stage] * costates[j, c]
                for later in range(stage + 1, STAGES):
                    factor = size * matrix[kind, later, stage]
                    for c in range(width):
                        on_rates[j, c] += factor * on_states[later, j, c]
            differentiate(f, f_values, f_columns, entry, stage)
            if kind == IMPLICIT and stage > 0:
                implicit_inverse(f_slopes, f.rows, f_columns, size * matrix[kind, stage, stage], inverse)
                for j in range(n):
                    for c in range(width):
                        unsolved[j, c], on_rates[j, c] = on_rates[j, c], 0.0
                for i in range(n):
                    for j in range(n):
                        for c in range(width):
                            on_rates[j, c] += inverse[i, n + j] * unsolved[i, c]
            add_transposed(f, f_values, f_columns, entry, stage, on_rates)
            for j in range(n):
                for c in range(width):
                    forcing[entry, j, c] += on_rates[j, c]
        for stage in range(STAGES):
            add_to_costates(stage)
