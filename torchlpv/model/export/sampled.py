"""The model in discrete time, under inputs that are held from one sample to the next.

A dead time is exact. The past inputs become states, and a sample is cut into pieces wherever one of them
arrives.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from torchlpv.data.arrays import as_array
from torchlpv.errors import DataError, SettingError, SolverError
from torchlpv.expressions.arrays import values_at
from torchlpv.expressions.graph import ZERO, variable
from torchlpv.expressions.machine_code import compile_values
from torchlpv.model.export.realisation import filter_cutoff
from torchlpv.model.export.standalone import Standalone, standalone
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.simulation.derivatives import sensitivities
from torchlpv.model.simulation.free_run import MAX_EFFORT, checked_rate
from torchlpv.model.simulation.plant import DELAY_DECIMALS, Plant, sampled
from torchlpv.model.simulation.steady_state import resting_state
from torchlpv.model.state_equations import Scales, StateEquations

# The integrator's error in one step, in standard deviations of each state.
TOLERANCE = 1e-8
# A dead time of more samples than this would make a step's Jacobian larger than a gigabyte.
LONGEST_DELAY = 10_000
# This many systems are kept, so that a loop which steps a few models builds each only once.
KEPT_SYSTEMS = 8


class Step(NamedTuple):
    """The next state `x` and the present output `y`. Their Jacobians are A and C in x, and B and D in u."""

    x: np.ndarray
    y: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


class Piece(NamedTuple):
    """A part of a sample, during which each arrival is its input of `lags` samples ago."""

    seconds: float
    lags: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class SampledSystem:
    """The `continuous` system at the rate `fs`. Its state is that one's, and then each input's past samples.

    Positions in a "point" count through that state and on through the present inputs.
    """

    continuous: Standalone
    fs: float

    @cached_property
    def pieces(self) -> list[Piece]:
        """The first one's lags are also those that the output sees."""
        delays = [round(each.delay * self.fs, DELAY_DECIMALS) for each in self.continuous.arrivals]
        edges = sorted({0.0, 1.0, *(round(delay % 1, DELAY_DECIMALS) for delay in delays)})
        return [
            Piece((end - start) / self.fs, tuple(ceil(delay - (start + end) / 2) for delay in delays))
            for start, end in pairwise(edges)
        ]

    @cached_property
    def memories(self) -> list[int]:
        """For each input: how many of its past samples are states."""
        found = [0] * len(self.continuous.input_names)
        for arrival, lag in zip(self.continuous.arrivals, self.pieces[0].lags, strict=True):
            found[arrival.column] = max(found[arrival.column], lag)
        return found

    @cached_property
    def states(self) -> tuple[str, ...]:
        inputs = zip(self.continuous.input_names, self.memories, strict=True)
        past = (f"{name}_past{lag}" for name, memory in inputs for lag in range(1, memory + 1))
        return (*self.continuous.states, *past)

    def position(self, column: int, lag: int) -> int:
        """Where in a point an input of `lag` samples ago is."""
        if lag == 0:
            return len(self.states) + column
        return len(self.continuous.states) + sum(self.memories[:column]) + lag - 1

    def arriving(self, piece: Piece) -> list[int]:
        """Where in a point each arrival is, during a piece."""
        pairs = zip(self.continuous.arrivals, piece.lags, strict=True)
        return [self.position(arrival.column, lag) for arrival, lag in pairs]

    @cached_property
    def remembered(self) -> list[int]:
        """Where in a point the next sample's past inputs are."""
        return [
            self.position(column, lag) for column, count in enumerate(self.memories) for lag in range(count)
        ]

    def state_at(self, point: np.ndarray) -> np.ndarray:
        """The state at a point of the model's own variables, if the inputs have long been as there."""
        u = self.continuous.arrivals_at(point)[: len(self.memories)]
        return np.append(self.continuous.realisation.state_at(point), np.repeat(u, self.memories))

    def started(self, state: Any, u: Any) -> np.ndarray:
        """The state if the inputs have long been u, from the model's own `state`, or at rest for None."""
        system, fitted, u = (
            self.continuous,
            self.continuous.fitted,
            _numbers(u, "u", self.continuous.input_names),
        )
        own = (
            resting_state(fitted, u)
            if state is None
            else _numbers(state, "The state", fitted.equations.states)
        )
        point = np.append(own, u[[arrival.column for arrival in system.arrivals]])
        return np.append(values_at(system.start, point[None], fitted.values)[0], np.repeat(u, self.memories))

    def output(self, x: Any, u: Any) -> np.ndarray:
        seen = self._point(x, u)[self._seen]
        return compile_values(self.continuous.outputs)(seen, self.continuous.fitted.values)

    def step(self, x: Any, u: Any) -> Step:
        point, order, size = self._point(x, u), len(self.continuous.states), len(self.states)
        state, slopes = point[:order], np.eye(size, len(point))
        for piece in self.pieces if order else ():
            arriving, plant = self.arriving(piece), self.plant(piece.seconds)
            path = plant.run(np.append(state, point[arriving]))
            if not path.finished:
                raise SolverError(
                    f"The model diverges within one step from x = {point[:order].tolist()} under "
                    f"u = {point[size:].tolist()}. Check their units and fs, and stay nearer to the data."
                )
            own = sensitivities(plant, [path])[0][-1] / self.continuous.scale
            state, slopes[:order] = path.y[-1], own[:, :order] @ slopes[:order]
            np.add.at(slopes[:order].T, arriving, own[:, order:].T)
        slopes[order:] = 0.0
        slopes[range(order, size), self.remembered] = 1.0

        count, seen = len(self.continuous.outputs), self._seen
        values = self._outputs_with_slopes(point[seen], self.continuous.fitted.values)
        direct = np.zeros((count, len(point)))
        np.add.at(direct.T, seen, values[count:].reshape(count, len(seen)).T)
        following = np.append(state, point[self.remembered])
        return Step(following, values[:count], *np.hsplit(slopes, [size]), *np.hsplit(direct, [size]))

    def plant(self, seconds: float, samples: int = 2) -> Plant:
        """The system under constant inputs, sampled every `seconds`. Its state ends with the arrivals."""
        nothing = sampled(np.zeros((samples, 0)), 1 / seconds)
        return Plant(
            self._autonomous, self.continuous.fitted.values, nothing, True, TOLERANCE, MAX_EFFORT / 100
        )

    @cached_property
    def _autonomous(self) -> StateEquations:
        """The arrivals as states that never change, so that derivatives in the first state cover them too."""
        system, order = self.continuous, len(self.continuous.states)
        centre, scale = system.centre, system.scale
        return StateEquations(
            states=(*system.states, *(f"arrival{i}" for i in range(len(system.arrivals)))),
            inputs=(),
            rates=(*system.rates, *[ZERO] * len(system.arrivals)),
            outputs=tuple(map(variable, range(order))),
            scales=Scales(centre, scale, scale * self.fs, scale[:order], centre, scale),
            columns=0,
        )

    @cached_property
    def _seen(self) -> list[int]:
        """Where in a point the outputs' variables are."""
        return [*range(len(self.continuous.states)), *self.arriving(self.pieces[0])]

    @cached_property
    def _outputs_with_slopes(self) -> Any:
        outputs, leaves = self.continuous.outputs, list(map(variable, range(len(self._seen))))
        return compile_values((*outputs, *(h.gradient.get(leaf, ZERO) for h in outputs for leaf in leaves)))

    def _point(self, x: Any, u: Any) -> np.ndarray:
        """The state and the inputs. A state without its past inputs is taken to have had u all along."""
        u, x = _numbers(u, "u", self.continuous.input_names), as_array(x, "x").reshape(-1)
        if len(x) == len(self.continuous.states):
            x = np.append(x, np.repeat(u, self.memories))
        return np.append(_numbers(x, "x", self.states), u)


def _numbers(given: Any, what: str, names: Sequence[str]) -> np.ndarray:
    values = np.zeros(0) if given is None else as_array(given, what).reshape(-1)
    if len(values) != len(names) or not np.isfinite(values).all():
        listed = ", ".join(names[:8]) + ", …" * (len(names) > 8)
        remedy = f"Give {len(names)} finite numbers, for {listed}." if names else "This model takes none."
        raise DataError(f"{what} is {values.tolist()[:8]}. {remedy}")
    return values


_KEPT: dict[tuple, SampledSystem] = {}


def sampled_system(fitted: FittedEquations, fs: Any = None, cutoff: float | None = None) -> SampledSystem:
    """The model at the rate `fs`, by default the data's. `cutoff` is that of any filter, in Hz."""
    fs = checked_rate(fitted, fs)
    if fitted.delays.max(initial=0.0) * fs > LONGEST_DELAY:
        raise SettingError(
            f"At {fs:g} Hz, the dead time of {fitted.delays.max():g} s is more than {LONGEST_DELAY:,} "
            "samples, each of which would be a state. Choose a lower rate."
        )
    numbers = np.concatenate([fitted.values, fitted.lower, fitted.upper, [fs, fitted.fs]]).tobytes()
    labels = tuple((signal, *astuple(label)) for signal, label in fitted.labels.items())
    key = fitted.equations, numbers, labels, filter_cutoff(fitted, cutoff)
    system = _KEPT.pop(key, None) or SampledSystem(standalone(fitted, cutoff), fs)
    _KEPT[key] = system
    for old in list(_KEPT)[:-KEPT_SYSTEMS]:
        _KEPT.pop(old, None)
    system.continuous.warn_of_filter()
    return system
