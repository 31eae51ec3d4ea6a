"""A model's differential equation under one input, ready to be integrated."""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil

import numpy as np
from jaxtyping import Float
from torch import Tensor

from torchlpv.model.function import used_variables
from torchlpv.model.parameters import Parameters
from torchlpv.model.simulation import compiled
from torchlpv.model.simulation.field import Field, array
from torchlpv.model.simulation.impulses import rate_sources, state_jumps
from torchlpv.model.simulation.interpolation import Drive, band_limited, held, spline_basis

# A run has diverged when a state is this many times further out than the data, the start and the input.
ESCAPE = 1e4
# A run is granted the steps of this many samples more, so that a short one may still cross a stiff stretch.
SPARE_SAMPLES = 20
# Compiled code is deaf to Ctrl-C, so it runs in stretches that are granted about this many steps.
CHUNK_STEPS = 4_000_000
# A dead time is rounded to this many decimals of a sample, so that a whole number of samples stays whole.
DELAY_DECIMALS = 9


def drive_of(parameters: Parameters, u: Float[Tensor, "samples inputs"], fs: float, hold: bool) -> Drive:
    """The inputs between their samples, as they reach the system after their dead times."""
    seconds = parameters.variables.delays or (0.0,) * u.shape[1]
    delays = [min(round(delay * fs, DELAY_DECIMALS), len(u)) for delay in seconds]
    if hold and state_jumps(parameters) is not None:
        return held(u, delays)
    return band_limited(u, delays, staircase=hold)


@dataclass(frozen=True, eq=False)
class Path:
    """Standardised states (n, order) at the instants that a run reached, and how it ended."""

    states: np.ndarray
    finished: bool
    stalled: bool
    steps: int


class Plant:
    """The differential equation under one `drive`, from any standardised state."""

    def __init__(
        self, parameters: Parameters, drive: Drive, fs: float, tolerance: float, effort: float
    ) -> None:
        """`effort` is the mean number of steps a sample beyond which a run is given up."""
        self.parameters, self.drive, self.fs = parameters, drive, fs
        self.tolerance, self.effort, self.field = tolerance, effort, Field(parameters)
        variables, centre, scale = parameters.variables, self.field.centre, self.field.scale
        self.order, self.outputs = variables.states, list(variables.levels[: variables.outputs])
        order, sources, used = self.order, np.array(rate_sources(variables)), used_variables(parameters)
        self.edges = np.unique([0.0, *drive.switches, 1.0])
        stepped = drive.degree == 0 and not set(used).isdisjoint(variables.input_rates)
        jumps = state_jumps(parameters) if stepped else None
        shifts = -centre / scale
        shifts[:order] = np.append(centre, np.zeros(variables.outputs))[sources] / scale[:order] / fs
        driven = [(v, variables.each[v].signal - variables.outputs) for v in used if v >= order]
        bases = [_derivative(drive.degree, variables.each[v].order, fs) / scale[v] for v, _ in driven]
        self.dynamics = compiled.Dynamics(
            sources,
            np.append(scale, self.field.target_scales)[sources] / scale[:order] / fs,
            shifts,
            np.array(driven, np.int64).reshape(-1, 2),
            np.array(bases).reshape(-1, *drive.basis.shape),
            np.array(drive.switches, float),
            np.zeros((0, order)) if jumps is None else np.ascontiguousarray(array(jumps) / scale[:order]),
        )
        self._coefficients = np.array(array(drive.coefficients), order="C")
        levels = slice(order, None, variables.nb + 1)
        self._reach = np.abs((self._coefficients - centre[levels]) / scale[levels]).max(initial=1.0)

    def __len__(self) -> int:
        return len(self.drive)

    def taps(self, fraction: float) -> np.ndarray:
        """(degree + 1, nb + 1): what turns an interval's coefficients into u, du, … at a fraction of it."""
        powers = fraction ** np.arange(self.drive.degree + 1)
        orders = range(self.parameters.variables.nb + 1)
        return np.stack([powers @ _derivative(self.drive.degree, n, self.fs) for n in orders], axis=1)

    def inputs(self, fraction: float = 0.0, start: int = 0, samples: int | None = None) -> np.ndarray:
        """(samples, variables − order): the inputs and their derivatives, a fraction past each sample."""
        taps, samples = self.taps(fraction), len(self) - start if samples is None else samples
        columns = [
            np.correlate(signal[start + (fraction >= switch) :][: samples + self.drive.degree], tap)
            for signal, switch in zip(self._coefficients.T, self.drive.switches, strict=True)
            for tap in taps.T
        ]
        return np.reshape(columns, (len(columns), samples)).T

    def run(self, state: np.ndarray, samples: int | None = None, start: int = 0) -> Path:
        """The states at `samples` samples, from `state` at the sample `start`."""
        path = self.trace(state, len(self) - start if samples is None else samples, start, self.edges)
        return Path(path.states[:: len(self.edges) - 1], path.finished, path.stalled, path.steps)

    def trace(self, state: np.ndarray, samples: int, start: int, edges: np.ndarray) -> Path:
        """As `run`, with the states at all `edges` of each interval, which must include the plant's own."""
        pieces = len(edges) - 1
        states = np.empty(((samples - 1) * pieces + 1, self.order))
        states[0] = state
        limit = float(ESCAPE * max(self._reach, np.abs(state).max()))
        reached, status, steps = 0, compiled.FINISHED, 0
        while reached < len(states) - 1 and status == compiled.FINISHED:
            stop = min(reached + pieces * ceil(CHUNK_STEPS / self.effort), len(states) - 1)
            filled, status, taken = compiled.integrate(
                states[reached : stop + 1],
                self.field.tables,
                self.field.workspace,
                self.dynamics,
                self._coefficients[start + reached // pieces :],
                edges,
                float(self.tolerance),
                limit,
                int(self.effort * (stop // pieces + SPARE_SAMPLES)) + stop - steps,
            )
            reached, steps = reached + filled - 1, steps + taken
        return Path(states[: reached + 1], status == compiled.FINISHED, status == compiled.STALLED, steps)

    def standardise(self, state: np.ndarray) -> np.ndarray:
        return (state - self.field.centre[: self.order]) / self.field.scale[: self.order]

    def restore(self, states: np.ndarray) -> np.ndarray:
        return self.field.centre[: self.order] + self.field.scale[: self.order] * states


@lru_cache(maxsize=256)
def _derivative(degree: int, order: int, fs: float) -> np.ndarray:
    """The square matrix from a spline's coefficients on one interval to its derivative's polynomial."""
    polynomials = np.polynomial.polynomial.polyder(spline_basis(degree), order, scl=fs)
    return np.pad(polynomials, ((0, degree + 1 - len(polynomials)), (0, 0)))
