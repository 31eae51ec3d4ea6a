"""Written equations with values for everything in them, as a model to fit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, log
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from torchlpv.expressions.arrays import values_at
from torchlpv.expressions.graph import Expression, rewritten, spline
from torchlpv.expressions.splines import TensorSpline
from torchlpv.fitting.curves import LearnedCurve
from torchlpv.fitting.parametric import ParametricModel, Prior
from torchlpv.fitting.parts import SPLINE_RESOLUTION
from torchlpv.model.state_equations import Curve, Scales
from torchlpv.model.weighted_terms import START_DEVIATION
from torchlpv.proposals.written.task import Task

# A parameter's prior is this many times as wide as its size, or this wide in its logarithm. Both only keep
# steps finite.
WIDE, LOGARITHMIC_WIDTH = 1e3, 100.0
# One step changes a parameter's logarithm by at most this.
LONGEST_STEP = 1.2


class Motion(NamedTuple):
    """A hidden state's mean, its standard deviation, and its typical value at a record's start."""

    centre: float
    scale: float
    start: float


@dataclass(frozen=True, eq=False)
class Values:
    """Everything that makes written equations a model, by name."""

    parameters: Mapping[str, np.ndarray]  # (1,), or (records,) for one that differs between records
    sizes: Mapping[str, float]  # how much of each parameter would change the outputs by their own size
    curves: Mapping[str, LearnedCurve]
    hidden: Mapping[str, Motion]


@dataclass(frozen=True, eq=False)
class WrittenModel(ParametricModel):
    """The model of a `task`, made from the values `given`. `columns` has each name's coordinates."""

    task: Task = field(kw_only=True)
    given: Values = field(kw_only=True)
    columns: Mapping[str, slice] = field(kw_only=True)

    @cached_property
    def present(self) -> Values:
        """The values as they stand now."""
        by_record = np.array([self.prior.values(self.coordinates, i) for i in range(self.task.records)])
        parameters = {
            name: by_record[: len(self.given.parameters[name]), i]
            for i, name in enumerate(self.equations.parameters)
        }
        curves = {
            curve.name: replace(self.given.curves[curve.name], weights=self.values[curve.spline.weights])
            for curve in self.equations.curves
        }
        return replace(self.given, parameters=parameters, curves=curves)

    def arguments(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each unknown function's arguments (uses × T, axes) at the `points` (T, variables)."""
        splines = [curve.spline for curve in self.equations.curves]
        return {
            function.name: np.concatenate(
                [values_at(with_splines(use, splines), points, self.values) for use in function.uses]
            )
            for function in self.task.written.functions
        }


def written_model(task: Task, values: Values, logarithmic: Collection[str] = ()) -> WrittenModel:
    """The model at these values, with priors that are centred on them.

    A fit moves the logarithms of the `logarithmic` parameters, which suits starts that are far off. They then
    keep their signs.
    """
    written, columns, blocks = task.written, dict[str, slice](), list[_Block]()
    for name in written.parameters:
        blocks.append(_parameter_block(task, values, name, name in logarithmic))
    for function in written.functions:
        mean, root, coordinates = values.curves[function.name].prior()
        blocks.append(_Block(mean, root, coordinates, -inf, inf, inf, False))
    for name, block in zip([*written.parameters, *(x.name for x in written.functions)], blocks, strict=True):
        first = max((each.stop for each in columns.values()), default=0)
        columns[name] = slice(first, first + len(block.coordinates))

    def each_coordinate(entries: Sequence[float | np.ndarray]) -> np.ndarray:
        pairs = zip(entries, blocks, strict=True)
        return np.concatenate([[], *(np.broadcast_to(x, len(block.coordinates)) for x, block in pairs)])

    root, record_roots = block_diag(np.zeros((0, 0)), *(block.root for block in blocks)), {}
    for record in range(task.records if task.per_record else 0):
        record_roots[record] = root.copy()
        for name in task.per_record:
            record_roots[record][written.parameters.index(name), columns[name]] *= (
                task.records * np.eye(task.records)[record]
            )
    prior = Prior(
        np.concatenate([[], *(block.mean for block in blocks)]),
        root,
        each_coordinate([block.lower for block in blocks]),
        each_coordinate([block.upper for block in blocks]),
        each_coordinate([block.longest_step for block in blocks]),
        np.array([block.logarithmic for block in blocks for _ in block.mean], bool),
        record_roots,
    )
    curves, first = [], len(written.parameters)
    for function in written.functions:
        axes = values.curves[function.name].axes
        ranges = tuple((axis.places[0], axis.places[-1]) for axis in axes)
        curves.append(Curve(function.name, function.arguments, TensorSpline(axes, first), ranges))
        first += curves[-1].spline.size
    splines = [curve.spline for curve in curves]
    equations = replace(
        task.layout,
        rates=with_splines(written.rates, splines),
        outputs=with_splines(written.outputs, splines),
        scales=_scales(task, values),
        curves=tuple(curves),
    )
    fixed = np.flatnonzero(equations.scales.start_deviation == 0).tolist()
    return WrittenModel(
        equations,
        prior,
        each_coordinate([block.coordinates for block in blocks]),
        task.held,
        SPLINE_RESOLUTION if curves else 0.0,
        dict.fromkeys(range(task.records), fixed) | {task.data.stretches[0].record: [*fixed, *task.anchored]},
        task.start_freedom,
        task=task,
        given=values,
        columns=columns,
    )


def with_splines(
    expressions: Sequence[Expression], splines: Sequence[TensorSpline]
) -> tuple[Expression, ...]:
    """Written expressions, with the spline of each unknown function in its place."""

    def filled(node: Expression) -> Expression:
        return spline(splines[node.value.first], *node.arguments) if node.operation == "spline" else node

    return tuple(rewritten(expressions, filled))


class _Block(NamedTuple):
    """One name's share of a `Prior`, and its coordinates."""

    mean: np.ndarray
    root: np.ndarray
    coordinates: np.ndarray
    lower: float
    upper: float
    longest_step: float
    logarithmic: bool


def _parameter_block(task: Task, values: Values, name: str, logarithmic: bool) -> _Block:
    """A parameter that differs between records has a coordinate for each, and is their mean."""
    own, (low, high) = values.parameters[name], task.limits(name)
    share, mean = np.full((1, len(own)), 1 / len(own)), float(own.mean())
    if logarithmic and (own * mean > 0).all():
        ends = sorted(log(end / mean) if end / mean > 0 else -inf for end in (low, high))
        lower, upper, step = (x / LOGARITHMIC_WIDTH for x in (*ends, LONGEST_STEP))
        coordinates = np.log(own / mean) / LOGARITHMIC_WIDTH
        return _Block(np.array([mean]), LOGARITHMIC_WIDTH * share, coordinates, lower, upper, step, True)
    width = WIDE * max(float(np.abs(own).max()), values.sizes[name])
    lower, upper = (low - mean) / width, (high - mean) / width
    return _Block(np.array([mean]), width * share, (own - mean) / width, lower, upper, inf, False)


def _scales(task: Task, values: Values) -> Scales:
    layout, written = task.layout, task.written
    centre, scale, start = (
        x.copy() for x in (layout.scales.centre, layout.scales.scale, layout.scales.start)
    )
    for j in layout.hidden:
        centre[j], scale[j], start[j] = values.hidden[layout.states[j]]
    deviation = START_DEVIATION * scale[: layout.order]
    for j in task.anchored:
        start[j] = task.start.get(layout.states[j], 0.0)
    for name, value in written.first_values.items():
        start[layout.states.index(name)], deviation[layout.states.index(name)] = value, 0.0
    return Scales(
        centre, scale, task.frequency * scale[: layout.order], layout.scales.outputs, start, deviation
    )
