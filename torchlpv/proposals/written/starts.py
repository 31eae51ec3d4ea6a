"""The starts from which written equations are fitted: the user's own, and others around them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from math import isfinite

import numpy as np

from torchlpv.errors import SettingError
from torchlpv.expressions.arrays import values_at
from torchlpv.fitting.curves import straight_curve
from torchlpv.fitting.runs import COARSEST
from torchlpv.model.simulation.initial_state import first_guess
from torchlpv.proposals.written.models import Motion, Values, WrittenModel, with_splines, written_model
from torchlpv.proposals.written.sizes import balanced_sizes
from torchlpv.proposals.written.task import Task

# Later starts lie within these factors of a start that was given, and of one that had to be guessed.
NEAR_GIVEN, NEAR_GUESSED = 4.0, 10.0
# A state that moves by less than this share of its level is given that much room all the same.
LEAST_MOTION = 1e-3


def starts(task: Task) -> Iterator[WrittenModel]:
    """Models to fit from, without end, and the same ones at every call.

    Where starts are missing, the first model has the sizes that balance the equations, and the second has 1.
    """
    sizes, generator, written = balanced_sizes(task), np.random.default_rng(0), task.written
    missing = [name for name in written.parameters if name not in task.start]
    for number in count():
        parameters = {name: task.start.get(name, sizes[name]) for name in written.parameters}
        is_random = number > bool(missing)
        if is_random:
            for name in parameters:
                parameters[name] *= (NEAR_GUESSED if name in missing else NEAR_GIVEN) ** generator.uniform(
                    -1, 1
                )
        elif number:
            parameters |= {name: 1.0 for name in missing if name not in task.dead_times}
        curves = {}
        for function in written.functions:
            # A straight line to begin with: flat, or as steep as its size suggests, in either direction.
            slopes = np.array([sizes[function.name] / sizes.get(name, 1.0) for name in function.arguments])
            signs = generator.integers(-1, 2, len(slopes)) * is_random
            curves[function.name] = straight_curve(0.0, signs * slopes, sizes[function.name])
        hidden = {}
        for name in (task.layout.states[j] for j in task.layout.hidden):
            level = sizes[name] * (NEAR_GIVEN ** generator.uniform(-1, 1) if is_random else 1.0)
            # Without an input, a hidden state at zero would often never move.
            first = level if number % 2 == bool(written.inputs) else 0.0
            hidden[name] = Motion(0.0, level, task.start.get(name, first))
        values = Values(
            {name: _within_bounds(task, name, x) for name, x in parameters.items()}, sizes, curves, hidden
        )
        yield _warmed_up(written_model(task, values, task.written.parameters))


def _within_bounds(task: Task, name: str, value: float) -> np.ndarray:
    low, high = task.limits(name)
    if not low <= value <= high:
        mirrored = -value if low <= -value <= high else None
        inside = (low + high) / 2 if isfinite(low + high) else 1.5 * low if isfinite(low) else 1.5 * high
        value = float(np.clip(inside if mirrored is None else mirrored, low, high))
    return np.full(task.records if name in task.per_record else 1, value)


def _warmed_up(model: WrittenModel) -> WrittenModel:
    """The model with what one run shows of its hidden states, and of its functions' arguments."""
    task, stretch = model.task, model.task.data.stretches[0]
    plant = stretch.plant(model, COARSEST)
    path = plant.run(first_guess(plant, stretch.y, model.fixed_states[stretch.record]))
    values = with_motion(model, plant.trajectory(path)) if path.finished else model.given
    if path.finished and task.written.inputs:
        # A driven system forgets its start, so its mean is a better guess than an arbitrary one.
        settled = {
            name: x._replace(start=task.start.get(name, x.centre)) for name, x in values.hidden.items()
        }
        values = replace(values, hidden=settled)
    return written_model(task, values, task.written.parameters)


def with_motion(
    model: WrittenModel, points: np.ndarray, amplitudes: Mapping[str, float] | None = None
) -> Values:
    """The model's values, with the hidden states' scales and the curves' knots taken from the `points`.

    Curves get the given `amplitudes`, or keep their own.
    """
    values, hidden, curves = model.present, {}, {}
    for name, motion in values.hidden.items():
        path = points[:, model.equations.states.index(name)]
        scale = max(float(path.std()), LEAST_MOTION * abs(float(path.mean())))
        hidden[name] = Motion(float(path.mean()), scale if scale > 1e-100 else motion.scale, motion.start)
    for name, arguments in model.arguments(points).items():
        curve, defined = values.curves[name], arguments[np.isfinite(arguments).all(1)]
        amplitude = curve.amplitude if amplitudes is None else amplitudes[name]
        curves[name] = curve.over(defined, amplitude) if len(defined) else curve
    return replace(values, hidden=hidden, curves=curves)


def why_undefined(model: WrittenModel) -> SettingError | None:
    """An error that names the first line with no value at the model's first point, if there is one."""
    stretch, splines = model.task.data.stretches[0], [curve.spline for curve in model.equations.curves]
    plant = stretch.plant(model, COARSEST)
    points = plant.trajectory(plant.run(first_guess(plant, stretch.y, model.fixed_states[stretch.record]), 1))
    for statement, written in model.task.written.definitions.items():
        (expression,) = with_splines([written], splines)
        if np.isfinite(values_at([expression], points, model.values)).all():
            continue
        denominators = [node.arguments[1] for node in expression.nodes() if node.operation == "divide"]
        cause = (
            "has no finite value"
            if values_at(denominators, points, model.values).all()
            else "divides by zero"
        )
        at = ", ".join(f"{name} = {x:.3g}" for name, x in zip(model.equations.names, points[0], strict=True))
        remedy = "Give its parameters and states other starts or bounds, or keep it from zero with max(…)."
        return statement.right.error(f"this {cause} at the first sample, where {at}", remedy)
    return None
