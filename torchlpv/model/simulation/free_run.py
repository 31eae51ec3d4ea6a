"""Free runs: checking the request, integrating, and saying what went wrong."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from jaxtyping import Float
from torch import Tensor

from torchlpv.data import Pair, Record
from torchlpv.data.arrays import as_array, as_rate, require_finite
from torchlpv.errors import DataError, SettingError
from torchlpv.model.function import nonlinear_variables, used_variables
from torchlpv.model.parameters import Parameters
from torchlpv.model.simulation.field import array
from torchlpv.model.simulation.initial_state import fitted_state, resting_state
from torchlpv.model.simulation.plant import Path, Plant, drive_of
from torchlpv.model.simulation.runs import Run

# A Record's starting state is fitted to this many samples, as in the public benchmarks.
INITIAL_SAMPLES = 50
# Fresh data of the same kind overshoots the covered range by up to about this share of its width.
REGION_MARGIN = 0.1
# A run is given up when it needs more steps than this for each of the data's samples, on average.
EFFORT = 2000
MAX_EFFORT = 1_000_000
# A rate this many times above or below the data's, or an output this many deviations from it, is a slip.
MAX_RATIO = 1e6


def prepare(
    parameters: Parameters,
    u: Float[Tensor, "samples inputs"],
    fs: Any,
    hold: Any,
    tolerance: Any,
    effort: float | None = None,
) -> Plant:
    """The equation under `u`. The rate and the hold default to the data's."""
    fs = parameters.fs if fs is None else as_rate(fs)
    if not 1 / MAX_RATIO <= fs / parameters.fs <= MAX_RATIO:
        raise DataError(f"fs is {fs:g}, and the model's data had {parameters.fs:g} Hz. Give the rate in Hz.")
    if hold is not None and not isinstance(hold, bool | np.bool_):
        raise SettingError(f"hold is {hold!r}. Give True, False, or None to treat the input as the data's.")
    if not isinstance(tolerance, Real) or not 1e-14 <= float(tolerance) <= 1e-2:
        raise SettingError(f"tolerance is {tolerance!r}. Give a number from 1e-14 to 1e-2.")
    if effort is not None and not (isinstance(effort, Real) and 1 <= effort <= MAX_EFFORT):
        raise SettingError(f"max_steps is {effort!r}. Give the steps a sample, from 1 to {MAX_EFFORT:,}.")
    effort = min((EFFORT if effort is None else effort) * max(1.0, parameters.fs / fs), MAX_EFFORT)
    if len(parameters.equations) < parameters.variables.outputs:
        raise SettingError(
            "This is one equation of a coupled system, and cannot run alone. Use the whole model."
        )
    drive = drive_of(parameters, u, fs, parameters.held if hold is None else bool(hold))
    return Plant(parameters, drive, fs, float(tolerance), effort)


def as_inputs(parameters: Parameters, u: Any, samples: Any = None) -> np.ndarray:
    """(N, inputs) from what a user may pass as the input."""
    count = parameters.variables.inputs
    if samples is not None and (not isinstance(samples, Integral) or int(samples) < 1):
        raise SettingError(f"samples is {samples!r}. Give the run's length as a positive whole number.")
    if u is None:
        if count:
            raise DataError("This model has an input. Give u, or zeros for a free response.")
        if samples is None:
            raise SettingError("This model has no input, so give the run's length as samples=.")
        return np.empty((int(samples), 0))
    values = as_array(u, "The input")
    shape = values.shape
    listed = isinstance(u, list | tuple) and values.ndim == 2 and hasattr(u[0], "shape")
    if values.ndim == 1:
        values = values[:, None]
    elif values.ndim == 2 and len(values) == count and (listed or shape[1] != count):
        values = values.T
    if count == 0 and values.ndim == 2:
        if values.any():
            raise DataError("This model has no input. Give u=None, and the run's length as samples=.")
        values = values[:, :0]
    if values.ndim != 2 or values.shape[1] != count or len(values) == 0:
        wanted = "(N,)" if count == 1 else f"(N, {count})"
        raise DataError(
            f"The input has the shape {shape}, and this model has {count} "
            f"input{'s' * (count != 1)}. Give an array of the shape {wanted}, with at least one sample."
        )
    if samples is not None and samples != len(values):
        raise SettingError(f"samples is {samples}, and the input has {len(values)}. Leave samples out.")
    for name, column in zip(
        parameters.variables.signals[parameters.variables.outputs :], values.T, strict=True
    ):
        require_finite(column, f"The input {name}")
    return np.ascontiguousarray(values)


def starting_state(plant: Plant, u: np.ndarray, initial: Any, state: Any) -> np.ndarray:
    """The standardised first state, from `initial` (the output's first samples), `state`, or rest."""
    if initial is not None and state is not None:
        raise SettingError("Both initial and state are given. Give the first samples of y, or the state.")
    if state is not None:
        values = as_array(state, "The state").reshape(-1)
        if len(values) != plant.order or not np.isfinite(values).all():
            names = ", ".join(plant.parameters.variables.names[: plant.order])
            raise DataError(
                f"The state is {values.tolist()[:8]}. Give one finite number for each of {names}."
            )
        return plant.standardise(values)
    if initial is None:
        return resting_state(plant, u[0])
    measured, outputs = as_array(initial, "initial"), plant.outputs
    shape, single = measured.shape, len(outputs) == 1
    if single and measured.size == max(shape, default=1) or shape == (len(outputs),):
        measured = measured.reshape(-1, len(outputs))
    if measured.shape[1:] != (len(outputs),) or not 0 < len(measured) <= len(plant):
        columns = "" if single else f" of {len(outputs)} outputs"
        raise DataError(
            f"initial has the shape {shape}, and the run has {len(plant)} samples{columns}. "
            "Give the output at the run's first samples, such as y[:50]."
        )
    for column in measured.T:
        # Some samples may be missing, but not all.
        require_finite(column if np.isnan(column).all() else column[~np.isnan(column)], "initial")
    if np.nanmax(np.abs(measured - plant.field.centre[outputs]) / plant.field.scale[outputs]) > MAX_RATIO:
        raise DataError(
            f"initial reaches {np.nanmax(np.abs(measured)):.3g}, far beyond the model's data. "
            "Check its units."
        )
    return fitted_state(plant, measured)


def unpack(u: Any, fs: Any, initial: Any, state: Any) -> tuple[Any, Any, Any]:
    """The input, the rate and the output's first samples, which a Record brings with it."""
    if isinstance(u, Pair):
        raise DataError("A pair holds several records. Simulate one of them, such as pair.perturbed.")
    if not isinstance(u, Record):
        return u, fs, initial
    if fs is not None and fs != u.fs:
        raise SettingError(f"fs is {fs}, and {u.name} is sampled at {u.fs:g} Hz. Leave fs out.")
    return u.inputs, u.fs, u.y[:INITIAL_SAMPLES] if initial is None and state is None else initial


def report(plant: Plant, path: Path) -> Run:
    """The run in the user's units, with its divergence and its excursion in words."""
    trajectory = np.column_stack([plant.restore(path.states), plant.inputs()[: len(path.states)]])
    outside = outside_region(plant.parameters, trajectory)
    excursion = _excursion(plant, trajectory, outside) if outside.any() else None
    if path.finished:
        return Run(trajectory, excursion=excursion, outputs=tuple(plant.outputs))
    last = len(trajectory) - 1
    inside = np.flatnonzero(~outside[:, : plant.order].any(axis=1))
    began = min(int(inside[-1]) + 1, last) if inside.size else 0
    end = "became too stiff to integrate" if path.stalled else "left all bounds"
    failure = (
        f"The simulation diverged. That began at {_moment(plant, began)}, and it {end} after "
        f"{_moment(plant, last)}. The model is unstable there, or was driven beyond its data. Check fs, the "
        "input's units and the starting state, or fit the model to data that covers this range."
    )
    return Run(trajectory, began, failure, excursion, tuple(plant.outputs))


def outside_region(parameters: Parameters, points: np.ndarray) -> np.ndarray:
    """(..., variables): which of the points' variables lie beyond what the data covered."""
    lower, upper = array(parameters.lower), array(parameters.upper)
    margin = REGION_MARGIN * (upper - lower)
    return ((points < lower - margin) | (points > upper + margin)) & _watched(parameters)


def _watched(parameters: Parameters) -> np.ndarray:
    """The variables whose range counts. An input's derivative that enters linearly is mostly its noise."""
    nonlinear, used = nonlinear_variables(parameters), used_variables(parameters)
    watched = [
        v in nonlinear or (v < parameters.variables.states and v in used)
        for v in range(len(parameters.variables))
    ]
    return np.array(watched) | np.array([each.order == 0 for each in parameters.variables.each])


def _excursion(plant: Plant, trajectory: np.ndarray, outside: np.ndarray) -> str:
    parameters = plant.parameters
    ranges = [
        f"{parameters.variables.names[v]} spans {trajectory[:, v].min():.3g} to {trajectory[:, v].max():.3g} "
        f"(the data: {float(parameters.lower[v]):.3g} to {float(parameters.upper[v]):.3g})"
        for v in np.flatnonzero(outside.any(axis=0))
    ]
    samples = np.flatnonzero(outside.any(axis=1)).tolist()
    return (
        f"The simulation leaves the region that the data covered, first at {_moment(plant, samples[0])} and "
        f"for {len(samples):,} of {len(trajectory):,} samples: {'; '.join(ranges)}. The model extrapolates "
        "there, so check it against a measurement or fit it to wider data."
    )


def _moment(plant: Plant, sample: int) -> str:
    return f"sample {sample} (t = {sample / plant.fs:.6g} s)"
