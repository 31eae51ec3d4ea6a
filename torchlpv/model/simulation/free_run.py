"""Free runs: checking the request, integrating, and saying what went wrong."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from jaxtyping import Float
from torch import Tensor

from torchlpv.data import Pair, Record
from torchlpv.data.arrays import as_array, as_rate, require_finite
from torchlpv.errors import DataError, SettingError
from torchlpv.expressions.arrays import values_at
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.simulation.initial_state import fitted_state
from torchlpv.model.simulation.plant import Path, Plant, SampledInputs
from torchlpv.model.simulation.runs import Run
from torchlpv.model.simulation.steady_state import resting_state
from torchlpv.variables import signal_names

# A Record's starting state is fitted to this many samples, as in the public benchmarks.
INITIAL_SAMPLES = 50
# A run is given up when it needs more steps than this for each of the data's samples, on average.
EFFORT = 2000
MAX_EFFORT = 1_000_000
# A rate this many times above or below the data's, or an output this many deviations from it, is a slip.
MAX_RATIO = 1e6


def prepare(
    fitted: FittedEquations,
    u: Float[Tensor, "samples inputs"],
    fs: Any,
    hold: Any,
    tolerance: Any,
    effort: float | None = None,
) -> Plant:
    """The equation under `u`. The rate and the hold default to the data's."""
    fs = checked_rate(fitted, fs)
    if hold is not None and not isinstance(hold, bool | np.bool_):
        raise SettingError(f"hold is {hold!r}. Give True, False, or None to treat the input as the data's.")
    if not isinstance(tolerance, Real) or not 1e-14 <= float(tolerance) <= 1e-2:
        raise SettingError(f"tolerance is {tolerance!r}. Give a number from 1e-14 to 1e-2.")
    if effort is not None and not (isinstance(effort, Real) and 1 <= effort <= MAX_EFFORT):
        raise SettingError(f"max_steps is {effort!r}. Give the steps a sample, from 1 to {MAX_EFFORT:,}.")
    effort = min((EFFORT if effort is None else effort) * max(1.0, fitted.fs / fs), MAX_EFFORT)
    hold = fitted.held if hold is None else bool(hold)
    return Plant(fitted.equations, fitted.values, SampledInputs(u, fs), hold, float(tolerance), effort)


def checked_rate(fitted: FittedEquations, fs: Any) -> float:
    """The user's rate in Hz, by default the data's."""
    fs = fitted.fs if fs is None else as_rate(fs)
    if not 1 / MAX_RATIO <= fs / fitted.fs <= MAX_RATIO:
        raise DataError(f"fs is {fs:g}, and the model's data had {fitted.fs:g} Hz. Give the rate in Hz.")
    return fs


def as_inputs(fitted: FittedEquations, u: Any, samples: Any = None) -> np.ndarray:
    """(N, inputs) from what a user may pass as the input."""
    count = fitted.equations.columns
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
    for name, column in zip(signal_names("u", count), values.T, strict=True):
        require_finite(column, f"The input {name}")
    return np.ascontiguousarray(values)


def starting_state(
    fitted: FittedEquations, plant: Plant, u: np.ndarray, initial: Any, state: Any
) -> np.ndarray:
    """The first state, from `initial` (the output's first samples), from `state`, or at rest."""
    equations, scales = fitted.equations, fitted.equations.scales
    if initial is not None and state is not None:
        raise SettingError("Both initial and state are given. Give the first samples of y, or the state.")
    if state is not None:
        values = as_array(state, "The state").reshape(-1)
        if len(values) != equations.order or not np.isfinite(values).all():
            names = ", ".join(equations.states) or "the states, of which this model has none"
            raise DataError(
                f"The state is {values.tolist()[:8]}. Give one finite number for each of {names}."
            )
        return values
    if initial is None:
        return resting_state(fitted, u[0])
    measured, outputs = as_array(initial, "initial"), len(equations.outputs)
    shape = measured.shape
    if outputs == 1 and measured.size == max(shape, default=1) or shape == (outputs,):
        measured = measured.reshape(-1, outputs)
    if measured.shape[1:] != (outputs,) or not 0 < len(measured) <= len(plant):
        columns = "" if outputs == 1 else f" of {outputs} outputs"
        raise DataError(
            f"initial has the shape {shape}, and the run has {len(plant)} samples{columns}. "
            "Give the output at the run's first samples, such as y[:50]."
        )
    for column in measured.T:
        # Some samples may be missing, but not all.
        require_finite(column if np.isnan(column).all() else column[~np.isnan(column)], "initial")
    typical = values_at(equations.outputs, scales.centre[None], fitted.values)
    if (np.abs(measured - typical) > MAX_RATIO * scales.outputs).any():
        raise DataError(
            f"initial reaches {np.nanmax(np.abs(measured)):.3g}, far beyond the model's data. "
            "Check its units."
        )
    return fitted_state(plant, measured, fixed=np.flatnonzero(scales.start_deviation == 0).tolist())


def state_samples(y: np.ndarray, wanted: int) -> int:
    """How many samples of y (N, outputs) give the state. They reach past a first gap, and leave half of y."""
    late = int(np.isfinite(y).argmax(axis=0).max())
    return late + min(wanted, (len(y) - late) // 2) if wanted else 0


def unpack(u: Any, fs: Any, initial: Any, state: Any) -> tuple[Any, Any, Any]:
    """The input, the rate and the output's first samples, which a Record brings with it."""
    if isinstance(u, Pair):
        raise DataError("A pair holds several records. Simulate one of them, such as pair.perturbed.")
    if not isinstance(u, Record):
        return u, fs, initial
    if fs is not None and fs != u.fs:
        raise SettingError(f"fs is {fs}, and {u.name} is sampled at {u.fs:g} Hz. Leave fs out.")
    return u.inputs, u.fs, u.y[:INITIAL_SAMPLES] if initial is None and state is None else initial


def report(fitted: FittedEquations, plant: Plant, path: Path) -> Run:
    """The run with every variable's path, and with its divergence and its excursion in words."""
    trajectory, measured = plant.trajectory(path), fitted.equations.measured
    outside = fitted.outside_region(trajectory)
    excursion = _excursion(fitted, plant, trajectory, outside) if outside.any() else None
    columns = tuple(chain[0] for chain in measured.values())
    computed = None if len(columns) == path.y.shape[1] else path.y
    if path.finished:
        return Run(trajectory, None, None, excursion, columns, computed)
    last = len(trajectory) - 1
    inside = np.flatnonzero(~outside[:, : fitted.equations.order].any(axis=1))
    began = min(int(inside[-1]) + 1, last) if inside.size else 0
    end = "became too stiff to integrate" if path.stalled else "left all bounds"
    failure = (
        f"The simulation diverged. That began at {_moment(plant, began)}, and it {end} after "
        f"{_moment(plant, last)}. The model is unstable there, or was driven beyond its data. Check fs, the "
        "input's units and the starting state, or fit the model to data that covers this range."
    )
    return Run(trajectory, began, failure, excursion, columns, computed)


def _excursion(fitted: FittedEquations, plant: Plant, trajectory: np.ndarray, outside: np.ndarray) -> str:
    ranges = [
        f"{fitted.equations.names[v]} spans {trajectory[:, v].min():.3g} to {trajectory[:, v].max():.3g} "
        f"(the data: {fitted.lower[v]:.3g} to {fitted.upper[v]:.3g})"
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
