"""A sum of library terms as PySINDy names them: its structure, and its free run.

PySINDy's own `simulate` takes seconds a run, and a grid needs thousands of runs.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numba import njit
from scipy.interpolate import make_interp_spline

from scripts.peers.problems import Drive
from torchlpv.structure import Structure, connected
from torchlpv.variables import Variables

POWER, SINE, COSINE = range(3)
WAVE = re.compile(r"(sin|cos)\((\d+) (\w+)\)")
# Runge–Kutta steps a sample. Four keep the error far below every model's, also at Silverbox's low rate.
SUBSTEPS = 4
SPLINE_DEGREE = 9
# The state is read this many samples before the given output ends, clear of the spline's edge.
STATE_MARGIN = 10


@dataclass(frozen=True, eq=False)
class SparseModel:
    """y⁽ⁿᵃ⁺¹⁾ = Σ coefficients · terms, for terms such as `1`, `y^2 dy` and `sin(2 u)`."""

    variables: Variables
    terms: Sequence[str]
    coefficients: np.ndarray

    @property
    def structure(self) -> Structure:
        """Variables that share a nonlinear term share a block, whether or not its shape is the true one."""
        names, groups, slopes = self.variables.names, [], {}
        for term, coefficient in zip(self.terms, self.coefficients, strict=True):
            if coefficient and term in names:
                slopes[term] = coefficient
            elif coefficient and term != "1":
                groups.append([variable for variable, _, _ in factors_of(term, names)])
        blocks = tuple(tuple(names[i] for i in block) for block in connected(groups))
        nonlinear = {name for block in blocks for name in block}
        linear = {name: slope for name, slope in slopes.items() if name not in nonlinear}
        return Structure(blocks, linear, tuple(name for name in names if name not in {*nonlinear, *linear}))

    def run(self, drive: Drive) -> np.ndarray:
        """The output (N,), which is NaN from where it diverges."""
        kept = np.flatnonzero(self.coefficients)
        factors = [factors_of(self.terms[i], self.variables.names) for i in kept]
        table = np.array([factor for term in factors for factor in term], np.int64).reshape(-1, 3)
        ends = np.cumsum([len(term) for term in factors], dtype=np.int64)
        start, state, inputs = _prepared(drive, self.variables)
        output = _integrate(table, ends, self.coefficients[kept], state, inputs, 1 / (drive.fs * SUBSTEPS))
        return np.concatenate([drive.initial[:start], output])


@cache
def factors_of(term: str, names: tuple[str, ...]) -> tuple[tuple[int, int, int], ...]:
    """Each factor's variable, its kind, and its power or frequency."""
    if wave := WAVE.fullmatch(term):
        return ((names.index(wave[3]), SINE if wave[1] == "sin" else COSINE, int(wave[2])),)
    parts = (factor.partition("^") for factor in term.split() if factor != "1")
    return tuple((names.index(name), POWER, int(power or 1)) for name, _, power in parts)


@lru_cache(maxsize=2)
def _prepared(drive: Drive, variables: Variables) -> tuple[int, np.ndarray, np.ndarray]:
    """The first sample to integrate from, the state there, and the input variables at every half step."""
    start, time = len(drive.initial) - STATE_MARGIN, np.arange(len(drive.inputs)) / drive.fs
    output = make_interp_spline(time[: len(drive.initial)], drive.initial, SPLINE_DEGREE)
    splines = [make_interp_spline(time, signal, SPLINE_DEGREE) for signal in drive.inputs.T]
    halves = np.linspace(time[start], time[-1], 2 * SUBSTEPS * (len(time) - 1 - start) + 1)
    state = np.array([output(time[start], n) for n in range(variables.na + 1)])
    return start, state, np.column_stack([splines[i - 1](halves, n) for i, n in variables.layout if i])


@njit
def _value(table: np.ndarray, ends: np.ndarray, coefficients: np.ndarray, point: np.ndarray) -> float:
    total, first = 0.0, 0
    for term in range(len(ends)):
        product = coefficients[term]
        for row in range(first, ends[term]):
            x, kind, n = point[table[row, 0]], table[row, 1], table[row, 2]
            if kind == POWER:
                for _ in range(n):
                    product *= x
            else:
                product *= np.sin(n * x) if kind == SINE else np.cos(n * x)
        total, first = total + product, ends[term]
    return total


@njit
def _integrate(
    table: np.ndarray,
    ends: np.ndarray,
    coefficients: np.ndarray,
    initial: np.ndarray,
    inputs: np.ndarray,
    step: float,
) -> np.ndarray:
    """The classical Runge–Kutta method."""
    order, steps = len(initial), len(inputs) // 2
    state, point, slope, change = initial.copy(), np.zeros(order + inputs.shape[1]), 0 * initial, 0 * initial
    output = np.full(steps // SUBSTEPS + 1, np.nan)
    output[0] = state[0]
    for k in range(steps):
        for halves, weight in ((0, 1), (1, 2), (1, 2), (2, 1)):
            for i in range(order):
                point[i] = state[i] + halves * step / 2 * slope[i]
            for i in range(inputs.shape[1]):
                point[order + i] = inputs[2 * k + halves, i]
            for i in range(order):
                slope[i] = point[i + 1] if i + 1 < order else _value(table, ends, coefficients, point)
                change[i] += weight * step / 6 * slope[i]
        for i in range(order):
            state[i], change[i] = state[i] + change[i], 0.0
        if not np.isfinite(state[0]):
            break
        if (k + 1) % SUBSTEPS == 0:
            output[(k + 1) // SUBSTEPS] = state[0]
    return output
