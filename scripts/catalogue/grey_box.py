"""A grey box: state equations as a user writes them for `fit`, and the experiments on the true plant.

The plant is a pair of Python functions, which SciPy integrates. It shares nothing with torchlpv's parser or
integrator.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp

from torchlpv import Record

# The white noise on each output, as a share of its standard deviation.
NOISE = 0.01
# A parameter starts up to this factor above or below its true value.
START_FACTOR = 3.0
# The integrator's tolerance, which is far below the noise. The absolute one suits the smallest states here.
RELATIVE, ABSOLUTE = 1e-9, 1e-12

Values = Mapping[
    str, float | Sequence[float]
]  # a parameter that differs between records has a value for each


@dataclass(frozen=True)
class Steps:
    """Random levels, each held for about `dwell` samples. A level below `least` is raised to it."""

    low: float
    high: float
    dwell: int
    least: float = -np.inf

    def draw(self, samples: int, generator: np.random.Generator) -> np.ndarray:
        dwells = generator.integers(max(self.dwell // 3, 1), 2 * self.dwell, samples)
        levels = np.maximum(generator.uniform(self.low, self.high, samples), self.least)
        return np.repeat(levels, dwells)[:samples]


@dataclass(frozen=True)
class Trial:
    """The noisy `records`, their `clean` outputs, and the rough values that a fit is to `start` from."""

    records: list[Record]
    clean: list[np.ndarray]
    start: dict[str, float]


@dataclass(frozen=True)
class GreyBox:
    """`rates` and `output` take the parameters as attributes of `p`, then the states, then the inputs."""

    equations: str
    truth: Values
    rates: Callable[..., Sequence[float]] | None  # a static map has none
    state: tuple[float, ...]  # at the first sample
    inputs: tuple[Steps, ...]
    fs: float
    samples: int = 1000  # of each record
    output: Callable[..., float | Sequence[float]] = lambda p, first, *others: first
    bounds: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    dead_time: str | None = None  # the parameter by which the first input acts late, in seconds
    # In a loop, `inputs` are the set point, and this gives the plant's input from it and the true states.
    controller: Callable[..., float] | None = None
    horizon: int | None = None  # the samples that an unstable plant can run free for

    @property
    def per_record(self) -> list[str]:
        return [name for name, value in self.truth.items() if np.ndim(value)]

    def trial(self, seed: int) -> Trial:
        excitation, noise, starts = np.random.default_rng(seed).spawn(3)
        records, clean = [], []
        for number in range(max(map(np.size, self.truth.values()))):
            u = np.zeros((self.samples, len(self.inputs)))
            for column, steps in enumerate(self.inputs):
                u[:, column] = steps.draw(self.samples, excitation)
            if self.controller:
                u, y = self._in_loop(u[:, 0])
            else:
                y = self.respond(self.truth, u, number)
            measured = y + NOISE * y.std(axis=0) * noise.normal(size=y.shape)
            records.append(Record(u if self.inputs else None, measured, self.fs, name=f"run {number + 1}"))
            clean.append(y)
        start = {
            x: float(np.mean(true)) * START_FACTOR ** starts.uniform(-1, 1) for x, true in self.truth.items()
        }
        return Trial(records, clean, start)

    def respond(self, values: Values, u: np.ndarray, record: int = 0) -> np.ndarray:
        """The outputs under held inputs (N, inputs), which had their first values before the record."""
        p = SimpleNamespace(**{name: x[record] if np.ndim(x) else x for name, x in values.items()})
        states = self._states(p, u) if self.rates else np.zeros((len(u), 0))
        return np.array([self.output(p, *x, *held) for x, held in zip(states, u, strict=True)])

    def _states(self, p: SimpleNamespace, u: np.ndarray) -> np.ndarray:
        """The solver starts afresh wherever an input steps. Times here are in samples."""
        late = np.zeros(u.shape[1])
        if self.dead_time:
            late[0] = getattr(p, self.dead_time) * self.fs
        rows, columns = np.nonzero(np.diff(u, axis=0))
        last = len(u) - 1
        edges = np.unique(np.clip([0, last, *(rows + 1 + late[columns])], 0, last))
        states, state = [], self.state
        for begin, end in pairwise(edges):
            acting = np.floor((begin + end) / 2 - late).astype(int).clip(0)
            moments = np.append(np.arange(np.ceil(begin), np.ceil(end)), end)
            *inside, state = self._advance(p, state, u[acting, np.arange(len(late))], moments - begin)
            states += inside
        return np.array([*states, state])

    def _in_loop(self, set_points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The input and the output under a digital controller, whose own sensors have no noise."""
        p, state, u, y = SimpleNamespace(**self.truth), self.state, [], []
        for wanted in set_points:
            u.append(self.controller(wanted, *state))
            y.append(self.output(p, *state, u[-1]))
            (state,) = self._advance(p, state, u[-1:], np.ones(1))
        return np.array(u), np.array(y)

    def _advance(
        self, p: SimpleNamespace, state: Sequence[float], held: Sequence[float], samples: np.ndarray
    ) -> np.ndarray:
        """The states after each of these numbers of samples, under constant inputs."""
        times = samples / self.fs

        def rates(_: float, x: np.ndarray) -> Sequence[float]:
            return self.rates(p, *x, *held)

        solution = solve_ivp(rates, (0, times[-1]), state, "LSODA", times, rtol=RELATIVE, atol=ABSOLUTE)
        if not solution.success:
            raise ArithmeticError(f"The plant cannot be simulated: {solution.message}")
        return solution.y.T
