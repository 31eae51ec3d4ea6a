"""State equations under one input, ready to be integrated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
import torch
from torch import Tensor

from torchlpv.expressions.arrays import values_at
from torchlpv.expressions.graph import TINY, ZERO, Expression, apply, rewritten, total, variable
from torchlpv.expressions.machine_code import compile_jacobian, compile_values
from torchlpv.model.feedthrough import feedthroughs
from torchlpv.model.fitted import dead_times
from torchlpv.model.simulation.interpolation import Drive, band_limited, derivative_basis, held
from torchlpv.model.state_equations import StateEquations
from torchlpv.solvers import integrator
from torchlpv.solvers.tableaus import TABLEAUS

# A run takes the jump of sign(x) as a ramp over ± this many standard deviations of x. Where friction sticks,
# a true jump would make the steps shrink without end.
JUMP_WIDTH = 2e-3
# A run has diverged when an output or its derivative is this many times further out than the data, the start
# and the input. A hidden state's size may not be known yet, so it only has to stay far from overflowing.
ESCAPE, HIDDEN_LIMIT = 1e4, 1e60
# Compiled code is deaf to Ctrl-C, so it pauses after this many steps.
CHUNK_STEPS = 200_000
# A tape of this many entries stays in the processor's cache.
TAPE_ENTRIES = 1024
# A dead time is rounded to this many decimals of a sample, so that a whole number of samples stays whole.
DELAY_DECIMALS = 9


@lru_cache(maxsize=256)
def rates_with_ramps(equations: StateEquations) -> tuple[tuple[Expression, ...], tuple[Expression, ...]]:
    """The rates as a run takes them, with a steep ramp for each sign, and those ramps' arguments."""
    scales, ramps = equations.scales, list[Expression]()

    def ramped(node: Expression) -> Expression:
        if node.operation != "sign" or not node.varies:
            return node
        (argument,) = node.arguments
        slopes = (argument.derivative(variable(j)) * scales.scale[j].item() for j in argument.variables)
        size = apply("sqrt", total(x * x for x in slopes).substituted("variable", scales.centre.tolist()))
        if size.operation == "number" and not 0 < size.value < np.inf:
            size = ZERO + 1.0
        ramps.append(argument / (JUMP_WIDTH * size + TINY**0.25))
        return apply("saturation", ramps[-1])

    return tuple(rewritten(equations.rates, ramped)), tuple(ramps)


@dataclass(frozen=True, eq=False)
class SampledInputs:
    """The recorded inputs `u` (N, columns) at the rate `fs`. Their splines are kept for the next run."""

    u: Tensor
    fs: float
    _drives: dict[tuple, Drive] = field(default_factory=dict, repr=False)

    def drives(self, equations: StateEquations, values: np.ndarray, hold: bool) -> list[Drive]:
        """The equations' inputs between their samples, as they reach the system after their dead times."""
        # A step whose impulses would reach a nonlinearity has no meaning, so it is smoothed.
        steps = hold and not any(each.remaining for each in feedthroughs(equations))
        found = []
        for each, seconds in zip(equations.inputs, dead_times(equations, values).tolist(), strict=True):
            delay = min(round(seconds * self.fs, DELAY_DECIMALS), len(self.u))
            key, u = (each.column, delay, hold, steps), self.u[:, each.column]
            drive = self._drives.pop(key, None)
            found.append(drive or (held(u, delay) if steps else band_limited(u, delay, staircase=hold)))
            self._drives[key] = found[-1]
        for key in list(self._drives)[: -3 * len(found)]:
            self._drives.pop(key, None)
        return found


@dataclass(frozen=True, eq=False)
class Path:
    """A run from the sample `start`, as far as it came: its `states` (n, order) and `y` (n, outputs)."""

    start: int
    states: np.ndarray
    y: np.ndarray
    finished: bool
    stalled: bool


class Plant:
    """The `equations` with the parameters `values`, under one input."""

    def __init__(
        self,
        equations: StateEquations,
        values: np.ndarray,
        inputs: SampledInputs,
        hold: bool,
        tolerance: float,
        effort: float,
    ) -> None:
        """`effort` is the mean number of steps a sample beyond which a run is given up."""
        self.equations, self.values = equations, np.ascontiguousarray(values, float)
        self.fs, self.samples = inputs.fs, len(inputs.u)
        self.tolerance, self.effort = float(tolerance), effort
        self.drives = inputs.drives(equations, self.values, hold)
        self._layouts: dict[tuple, integrator.Inputs] = {}

    def __len__(self) -> int:
        return self.samples

    def run(self, state: np.ndarray, samples: int | None = None, start: int = 0) -> Path:
        """The run over `samples` samples, by default to the end, from `state` at the sample `start`."""
        return next(path for _, _, path in self._advance(state, samples, start, self.inputs, False) if path)

    def tapes(self, path: Path, delays: Sequence[int], pieces: int) -> Iterator[tuple[integrator.Tape, int]]:
        """A run's tape in parts, each with its number of entries. Each part overwrites the last.

        It holds the rates of the inputs in `delays` too. No step is longer than a sample over `pieces`.
        """
        key = tuple(delays), pieces
        if key not in self._layouts:
            self._layouts[key] = self._inputs(delays, pieces) if key != ((), 1) else self.inputs
        for tape, count, _ in self._advance(
            path.states[0], len(path.y), path.start, self._layouts[key], True
        ):
            yield tape, count

    def trajectory(self, path: Path) -> np.ndarray:
        """(n, variables): the states of a run, with the inputs and their derivatives."""
        columns = [
            drive.at_samples(n, path.start, len(path.states)) * self.fs**n
            for drive in self.drives
            for n in range(self.equations.derivatives + 1)
        ]
        return np.column_stack([path.states, *columns])

    @cached_property
    def jumps(self) -> list[Expression]:
        """For each input in turn: how far a unit step of it moves each state at once."""
        return [
            gain if drive.degree == 0 else ZERO
            for drive, each in zip(self.drives, feedthroughs(self.equations), strict=True)
            for gain in each.gains[0]
        ]

    @cached_property
    def inputs(self) -> integrator.Inputs:
        """The inputs, laid out for the integrator."""
        return self._inputs((), 1)

    def _inputs(self, delays: Sequence[int], pieces: int) -> integrator.Inputs:
        equations, width = self.equations, 1 + max((drive.degree for drive in self.drives), default=0)
        driven, bases, to_rate = [], [], len(equations.names) - equations.order
        for i, drive in enumerate(self.drives):
            # A held input's derivatives are zero between its steps.
            for n in range(equations.derivatives + 1 if drive.degree else 1):
                place = equations.position(i, n)
                wanted = (
                    [(place, n), (place + to_rate, n + 1)] if i in delays and drive.degree else [(place, n)]
                )
                for at, derivative in wanted if place in equations.used else ():
                    driven.append((at, i))
                    bases.append(np.zeros((width, width)))
                    basis = derivative_basis(drive.degree, derivative).T * self.fs**derivative
                    bases[-1][: len(basis), : len(basis)] = basis
        switches = np.array([drive.switch for drive in self.drives], float)
        return integrator.Inputs(
            self._coefficients,
            np.array(driven, np.int64).reshape(-1, 2),
            np.array(bases).reshape(-1, width, width),
            switches,
            values_at(self.jumps, np.zeros((1, 0)), self.values).reshape(len(switches), equations.order),
            np.array(sorted({*(np.arange(pieces + 1) / pieces), *switches[switches < 1]})),
            1 / self.fs,
        )

    @cached_property
    def _coefficients(self) -> np.ndarray:
        width = 1 + max((drive.degree for drive in self.drives), default=0)
        found = np.empty((len(self.drives), self.samples + width))
        for row, drive in zip(found, self.drives, strict=True):
            own = drive.coefficients.detach().cpu().numpy()
            row[: len(own)], row[len(own) :] = own, own[-1]
        return found

    @cached_property
    def _reach(self) -> float:
        """How many scales the inputs go from their centres."""
        scales, levels = self.equations.scales, self.equations.input_levels
        ends = np.array([self._coefficients.min(1), self._coefficients.max(1)])
        return float(np.abs((ends - scales.centre[levels]) / scales.scale[levels]).max(initial=1.0))

    def _advance(
        self, state: np.ndarray, samples: int | None, start: int, inputs: integrator.Inputs, records: bool
    ) -> Iterator[tuple[integrator.Tape, int, Path | None]]:
        """The tape and its entries at each pause of the integrator. The last comes with the path."""
        equations, order = self.equations, self.equations.order
        samples = self.samples - start if samples is None else samples
        rates, ramps = rates_with_ramps(equations)
        # These keep the machine code alive while it runs.
        f, h, jacobian = compile_values(rates + ramps), compile_values(equations.outputs), None
        centre, scale = equations.scales.centre[:order], equations.scales.scale[:order]
        system = integrator.Equations(f.code, f.code._replace(address=0), h.code, self.values, centre, scale)
        state, cursor = np.array(state, float), integrator.start_cursor()
        states, y = np.empty((samples, order)), np.empty((samples, len(equations.outputs)))
        limit = ESCAPE * float(np.abs((state - centre) / scale).max(initial=self._reach))
        limits = limit * scale
        limits[equations.hidden] = HIDDEN_LIMIT
        entries = len(self.drives) + 4 + (min(TAPE_ENTRIES, 4 * samples) if records else 0)
        effort = float(self.effort + len(inputs.edges))
        tape = integrator.blank_tape(entries, 2 * len(equations.names) - order)
        while True:
            status, count = integrator.integrate(
                *(system, inputs, TABLEAUS, start, state, cursor, states, y),
                *(self.tolerance, limits, effort, tape, records, CHUNK_STEPS),
            )
            if status == integrator.NEEDS_JACOBIAN:
                jacobian = compile_jacobian(rates, len(equations.names))
                system = system._replace(jacobian=jacobian.code)
            elif status != integrator.PAUSED:
                break
            yield tape, count, None
        filled = int(cursor[integrator.SAMPLES])
        if len(equations.measured) < len(equations.outputs):
            with np.errstate(invalid="ignore"):
                within = (np.abs(y[:filled] - y[0]) < limit * equations.scales.outputs).all(1)
            if not within.all():
                status, filled = integrator.ESCAPED, max(int(within.argmin()), 1)
        finished, stalled = status == integrator.FINISHED, status == integrator.STALLED
        yield tape, count, Path(start, states[:filled], y[:filled], finished, stalled)


def sampled(u: np.ndarray, fs: float) -> SampledInputs:
    return SampledInputs(torch.from_numpy(np.ascontiguousarray(u, float)), fs)
