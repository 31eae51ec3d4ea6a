"""What a fit of written equations is given: the equations, the user's starts and bounds, and the data."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, isfinite, isnan, pi
from numbers import Real
from typing import Any

import numpy as np

from torchlpv.data.screening.scales import interpolated
from torchlpv.equations.spectrum import spectrum_of
from torchlpv.errors import SettingError
from torchlpv.expressions.algebra import variables_in
from torchlpv.expressions.graph import ONE, nodes_of, replaced
from torchlpv.fitting.parametric import LOOSE
from torchlpv.fitting.stretches import RunData
from torchlpv.model.state_equations import Scales, StateEquations
from torchlpv.proposals.written.reading import WrittenEquations

# The outputs' typical frequency is the one below which this share of their power lies.
POWER_SHARE = 0.9

Bounds = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Task:
    """`start` holds guesses for parameters and for the first values of states. `bounds` may be infinite."""

    written: WrittenEquations
    data: RunData
    held: bool
    start: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, Bounds] = field(default_factory=dict)
    per_record: Collection[str] = ()
    start_freedom: float = LOOSE  # see `ParametricModel`

    @cached_property
    def records(self) -> int:
        return 1 + max(stretch.record for stretch in self.data.stretches)

    @cached_property
    def dead_times(self) -> set[str]:
        """The parameters that are themselves an input's dead time."""
        delays = (each.delay for each in self.written.inputs)
        return {self.written.parameters[x.value] for x in delays if x.operation == "parameter"}

    def limits(self, name: str) -> Bounds:
        """A parameter's bounds. A dead time is never negative."""
        low, high = self.bounds.get(name, (-inf, inf))
        return (max(low, 0.0) if name in self.dead_times else low), high

    @cached_property
    def frequency(self) -> float:
        """The outputs' typical frequency, in radians a second."""
        longest = max(self.data.stretches, key=len)
        top = max(spectrum_of(interpolated(y)).holding(POWER_SHARE) for y in longest.y.T)
        return 2 * pi * longest.fs * max(top, 1 / len(longest))

    @cached_property
    def layout(self) -> StateEquations:
        """The equations with the scales that the data shows. Those of hidden states are only placeholders."""
        written, order = self.written, len(self.written.states)
        count = order + len(written.inputs) * (written.derivatives + 1)
        scales = Scales(
            np.zeros(count),
            np.ones(count),
            np.ones(order),
            self.data.deviations,
            np.zeros(order),
            np.ones(order),
        )
        equations = StateEquations(
            *(written.states, written.inputs, written.rates, written.outputs, scales),
            *(written.columns, written.derivatives, written.parameters),
        )
        u, y = (np.concatenate([getattr(x, name) for x in self.data.stretches]) for name in "uy")
        signals = [(chain, y[:, output]) for output, chain in equations.measured.items()]
        for i, each in enumerate(written.inputs):
            signals.append(
                ([equations.position(i, n) for n in range(written.derivatives + 1)], u[:, each.column])
            )
        for places, values in signals:
            scales.centre[places[0]] = np.nanmean(values)
            size = np.nanstd(values) or abs(scales.centre[places[0]]) or 1.0
            scales.scale[places] = size * self.frequency ** np.arange(len(places))
        return equations

    @cached_property
    def anchored(self) -> list[int]:
        """The hidden states that only learned functions depend on, and that never depend on themselves.

        Such a state, a charge for example, has no zero of its own: a shift of the curve undoes any other. So
        the first record starts from the state's `start`, or from 0.
        """
        expressions = [*self.written.rates, *self.written.outputs]
        uses = {node: ONE for node in nodes_of(expressions) if node.operation == "spline"}
        outside, rates = variables_in(replaced(expressions, uses)), self.written.rates
        return [j for j in self.layout.hidden if j not in outside and j not in rates[j].variables]


def checked_task(
    written: WrittenEquations, data: RunData, held: bool, start: Any, bounds: Any, per_record: Any
) -> Task:
    """The task, from the arguments as the user gave them."""
    names = written.parameters
    guesses = {**written.guesses, **_by_name("start", start, (*names, *written.states), "{'k': 100.0}")}
    for name, value in guesses.items():
        if not _is_number(value) or not isfinite(value):
            raise SettingError(f"The start of {name} is {value!r}. Give a finite number.")
    limits = {
        x: _bounds(x, given) for x, given in _by_name("bounds", bounds, names, "{'k': (0, None)}").items()
    }
    listed = [per_record] if isinstance(per_record, str) else [] if per_record is None else per_record
    if not isinstance(listed, Collection) or not all(isinstance(name, str) for name in listed):
        raise SettingError(f"per_record is {per_record!r}. Give a list of parameters, such as ['offset'].")
    _by_name("per_record", dict.fromkeys(listed), names, "")
    task = Task(written, data, held, {name: float(x) for name, x in guesses.items()}, limits, tuple(listed))
    longest = max(len(stretch) / stretch.fs for stretch in data.stretches)
    for name in names:
        low, high = task.limits(name)
        if low >= high or not low <= task.start.get(name, low) <= high:
            raise SettingError(
                f"{name} must lie between {low:g} and {high:g}, which leaves no room for it or for its "
                "start. Give wider bounds, or a start between them. To fix a parameter, write its number in "
                "its place."
            )
    lags = [x.delay.value for x in written.inputs if x.delay.operation == "number"]
    if (lag := max([0.0, *lags, *(task.start.get(name, 0.0) for name in task.dead_times)])) >= longest:
        raise SettingError(
            f"A dead time is {lag:g} s, and the longest record lasts {longest:g} s. Give it in seconds."
        )
    return task


def _by_name(setting: str, given: Any, names: Collection[str], example: str) -> Mapping[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise SettingError(f"{setting} is {given!r}. Give its values by name, such as {example}.")
    for name in given:
        if name not in names:
            raise SettingError(
                f"{setting} names {name!r}, which is no parameter of the equations. It may name "
                f"{', '.join(names) or 'nothing, since they have none'}."
            )
    return given


def _bounds(name: str, given: Any) -> Bounds:
    is_pair = isinstance(given, list | tuple | np.ndarray) and len(given) == 2
    if not is_pair or not all(x is None or _is_number(x) for x in given):
        raise SettingError(
            f"The bounds of {name} are {given!r}. Give (lowest, highest), with None for no limit."
        )
    return -inf if given[0] is None else float(given[0]), inf if given[1] is None else float(given[1])


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not isnan(value)
