"""A model's f and its differential equation, laid out for the compiled code."""

from dataclasses import dataclass
from math import ceil

import numpy as np
import torch
from torch import Tensor

from torchlpv.bases import Factor, Power
from torchlpv.model.function import blocks_of, runs, slope_vector, used_variables
from torchlpv.model.parameters import Parameters
from torchlpv.model.simulation import compiled
from torchlpv.model.simulation.interpolation import Drive, band_limited
from torchlpv.variables import Variables

# A run has diverged when a state is this many times further out than the data, the start and the input.
ESCAPE = 1e4
# Steps granted whatever the run's length, so that a short run may still cross a stiff stretch.
SPARE_STEPS = 20_000
# Compiled code is deaf to Ctrl-C, so it runs in stretches that are granted about this many steps.
CHUNK_STEPS = 4_000_000


def array(values: Tensor) -> np.ndarray:
    return values.detach().cpu().double().numpy()


class Field:
    """f at single points, some hundred times faster than through torch. It copies the weights."""

    def __init__(self, parameters: Parameters) -> None:
        self.centre, self.scale = array(parameters.centre), array(parameters.scale)
        self.target_scale = parameters.target_scale
        self.tables = _tables(parameters)
        splines = (sum(not isinstance(f, Power) for f in term.factors) for term in parameters.terms)
        count, factors = 4 ** max(splines, default=0), len(self.tables.factors)
        self.workspace = compiled.Workspace(
            np.zeros((factors, 4)), np.zeros(factors, np.int64), np.zeros(count), np.zeros(count, np.int64)
        )

    def __call__(self, point: np.ndarray) -> float:
        standard = (point - self.centre) / self.scale
        return self.target_scale * compiled.evaluate(standard, self.tables, self.workspace)


@dataclass(frozen=True, eq=False)
class Path:
    """Standardised states (n, order) at the samples that a run reached, and how it ended."""

    states: np.ndarray
    finished: bool
    stalled: bool
    steps: int


class Plant:
    """The differential equation under one input `u` (N, inputs), from any standardised state."""

    def __init__(
        self, parameters: Parameters, u: Tensor, fs: float, hold: bool, tolerance: float, effort: float
    ) -> None:
        """`effort` is the mean number of steps a sample beyond which a run is given up."""
        self.parameters, self.fs, self.tolerance, self.effort = parameters, fs, tolerance, effort
        self.field = Field(parameters)
        variables, centre, scale = parameters.variables, self.field.centre, self.field.scale
        self.order = order = variables.na + 1
        jumps = state_jumps(parameters) if hold else None
        self.drive = band_limited(u, staircase=hold) if jumps is None else Drive(u, 0)
        self.jumps = np.zeros((0, order)) if jumps is None else array(jumps) / scale[:order]
        self.gains = np.append(scale[1:order], parameters.target_scale) / scale[:order] / fs
        self.shifts = -centre / scale
        self.shifts[:order] = np.append(centre[1:order], 0.0) / scale[:order] / fs
        driven = [variable for variable in used_variables(parameters) if variable >= order]
        self._driven = np.array([(v, variables.layout[v][0] - 1) for v in driven], np.int64).reshape(-1, 2)
        self._bases = np.zeros((len(driven), *self.drive.basis.shape))
        for basis, variable in zip(self._bases, driven, strict=True):
            derivative = variables.layout[variable][1]
            polynomials = np.polynomial.polynomial.polyder(self.drive.basis, derivative, scl=fs)
            basis[: len(polynomials)] = polynomials / scale[variable]
        self._coefficients = np.array(array(self.drive.coefficients), order="C")
        levels = slice(order, None, variables.nb + 1)
        self._reach = np.abs((array(u) - centre[levels]) / scale[levels]).max(initial=1.0)

    def __len__(self) -> int:
        return len(self.drive)

    def taps(self, fraction: float) -> np.ndarray:
        """(degree + 1, nb + 1): what turns an interval's coefficients into u, du, … at a fraction of it."""
        orders = range(self.parameters.variables.nb + 1)
        return np.stack([self.drive.taps(fraction, n) * self.fs**n for n in orders], axis=1)

    def inputs(self) -> np.ndarray:
        """(N, variables − order): the inputs and their derivatives at the samples."""
        taps = self.taps(0.0)
        columns = [np.correlate(signal, tap) for signal in self._coefficients.T for tap in taps.T]
        return np.reshape(columns, (len(columns), len(self))).T

    def run(self, state: np.ndarray, samples: int | None = None) -> Path:
        states = np.empty((len(self) if samples is None else samples, self.order))
        states[0] = state
        limit = float(ESCAPE * max(self._reach, np.abs(state).max()))
        reached, status, steps = 1, compiled.FINISHED, 0
        while reached < len(states) and status == compiled.FINISHED:
            start, stop = reached - 1, min(reached + ceil(CHUNK_STEPS / self.effort), len(states))
            filled, status, taken = compiled.integrate(
                states[start:stop],
                self.field.tables,
                self.field.workspace,
                self.gains,
                self.shifts,
                self._driven,
                self._bases,
                self._coefficients[start:],
                self.jumps,
                float(self.tolerance),
                limit,
                int(self.effort * stop) + SPARE_STEPS - steps,
            )
            reached, steps = start + filled, steps + taken
        return Path(states[:reached], status == compiled.FINISHED, status == compiled.STALLED, steps)

    def standardise(self, state: np.ndarray) -> np.ndarray:
        return (state - self.field.centre[: self.order]) / self.field.scale[: self.order]

    def restore(self, states: np.ndarray) -> np.ndarray:
        return self.field.centre[: self.order] + self.field.scale[: self.order] * states


def markov_parameters(slopes: Tensor, variables: Variables, count: int) -> Tensor:
    """(inputs, count): the jumps of y, dy, … at a unit step of each input, from f's slopes (variables,)."""
    order = variables.na + 1
    driven = slopes[order:].reshape(variables.inputs, variables.nb + 1)
    jumps: list[Tensor] = []
    for m in range(count):
        direct = driven[:, order - m] if order - m <= variables.nb else driven.new_zeros(len(driven))
        jumps.append(sum((slopes[order - lag] * jumps[m - lag] for lag in range(1, m + 1)), direct))
    return torch.stack(jumps, dim=1)


def state_jumps(parameters: Parameters) -> Tensor | None:
    """How a held input's steps move the state, or None if their impulses would enter a nonlinearity."""
    variables = parameters.variables
    order, layout = variables.na + 1, variables.layout
    top = max((layout[v][1] for v in used_variables(parameters) if v >= order), default=0)
    nonlinear = [layout[v] for block in blocks_of(parameters) for v in block]
    if top > order or any(n > (0 if signal else order - top) for signal, n in nonlinear):
        return None
    return markov_parameters(slope_vector(parameters), variables, order)


def _tables(parameters: Parameters) -> compiled.Tables:
    numbers: dict[Factor, int] = {}
    terms = []
    members: list[tuple[int, int]] = []
    for term, run in runs(parameters):
        terms.append((run.start, len(members), len(members) + len(term.factors)))
        stride = term.size
        for factor in term.factors:
            stride //= factor.size
            members.append((numbers.setdefault(factor, len(numbers)), stride))
    factors, origins, pieces, first = [], [np.zeros(0)], [np.zeros((0, 4, 4))], [np.zeros(0, np.int64)]
    for factor in numbers:
        if isinstance(factor, Power):
            factors.append((factor.variable, factor.degree, 0, 0))
        else:
            factors.append((factor.variable, -1, sum(map(len, origins)), len(factor.origins)))
            origins.append(factor.origins)
            pieces.append(factor.pieces)
            first.append(factor.first)
    return compiled.Tables(
        np.array(factors, np.int64).reshape(-1, 4),
        np.concatenate(origins),
        np.ascontiguousarray(np.concatenate(pieces)),
        np.concatenate(first).astype(np.int64),
        np.array(terms, np.int64).reshape(-1, 3),
        np.array(members, np.int64).reshape(-1, 2),
        array(parameters.weights).copy(),
    )
