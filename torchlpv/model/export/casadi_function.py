"""The model as a CasADi function, in continuous or in discrete time."""

import warnings
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np

from torchlpv.errors import SettingError, TorchLPVWarning
from torchlpv.expressions.casadi_graph import casadi, to_casadi
from torchlpv.model.export.sampled import SampledSystem, sampled_system
from torchlpv.model.export.standalone import Standalone, standalone
from torchlpv.model.fitted import FittedEquations

# The number of Runge–Kutta steps in a sample is the first of these that passes the trial runs. A model that
# needs more is stiff, and goes to CVODES.
SUBSTEPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
# A trial run answers a step of the inputs. It starts anywhere in a box this many times as wide as the data's.
TRIALS, TRIAL_SAMPLES, TRIAL_WIDTH = 48, 10, 3.0
# Their largest error must stay below this many deviations. Longer runs gather a few times as much.
TRIAL_ERROR = 2e-4
# A trial run that goes this many deviations from the centre is escaping, and does not count.
TRIAL_REACH = 30.0
# The error that CVODES may make in one step, in standard deviations of each state.
CVODES_TOLERANCE = 1e-9


def casadi_function(fitted: FittedEquations, fs: Any, cutoff: float | None, substeps: Any) -> Any:
    """See `Model.to_casadi`."""
    if substeps is not None and (fs is None or not isinstance(substeps, Integral) or int(substeps) < 1):
        raise SettingError(f"substeps is {substeps!r}. Give a positive whole number, together with fs.")
    if fs is not None:
        return _discrete(sampled_system(fitted, fs, cutoff), None if substeps is None else int(substeps))
    system = standalone(fitted, cutoff)
    system.warn_of_filter()
    if fitted.delays.any():
        late = ", ".join(f"{system.input_names[x.column]}(t - {x.delay:g})" for x in system.arrivals)
        warnings.warn(
            f"A function in continuous time holds no dead time, so its input is {late}. Delay the input "
            "yourself, or give fs for a step that does so.",
            TorchLPVWarning,
            stacklevel=3,
        )
    x, u, rates, outputs = _symbols(system)
    return casadi.Function("rates", [x, u], [rates, outputs], ["x", "u"], ["dx", "y"])


def _symbols(system: Standalone) -> tuple[Any, Any, Any, Any]:
    """The states and the arrivals, and the rates and the outputs in terms of them."""
    x, u = casadi.SX.sym("x", len(system.states)), casadi.SX.sym("u", len(system.arrivals))
    both = to_casadi([*system.rates, *system.outputs], casadi.vertcat(x, u), system.fitted.values)
    rates, outputs = casadi.vertsplit(both, [0, len(system.rates), both.numel()])
    return x, u, rates, outputs


def _discrete(system: SampledSystem, substeps: int | None) -> Any:
    x, u, rates, outputs = _symbols(system.continuous)
    f, h = casadi.Function("f", [x, u], [rates]), casadi.Function("h", [x, u], [outputs])
    substeps = substeps or _enough_substeps(system, f)
    symbol: Any = casadi.SX.sym if substeps else casadi.MX.sym
    state, inputs = symbol("x", len(system.states)), symbol("u", len(system.continuous.input_names))
    point = casadi.vertcat(state, inputs)

    def taken(positions: Any) -> Any:
        return casadi.vertcat(type(point)(0, 1), *(point[position] for position in positions))

    own = taken(range(x.numel()))
    y = h(own, taken(system.arriving(system.pieces[0])))
    for piece in system.pieces:
        if substeps:
            advance = _runge_kutta(
                f, piece.seconds, int(np.ceil(round(substeps * piece.seconds * system.fs, 6)))
            )
        else:
            advance = _cvodes(f, piece.seconds, system.continuous.scale[: x.numel()])
        own = advance(own, taken(system.arriving(piece)))
    following = casadi.vertcat(own, taken(system.remembered))
    return casadi.Function("step", [state, inputs], [following, y], ["x", "u"], ["x_next", "y"])


def _runge_kutta(f: Any, seconds: float, substeps: int) -> Any:
    """A function (x, u) → x after `seconds`, by the classical method of order 4."""

    def advance(x: Any, u: Any) -> Any:
        h = seconds / max(substeps, 1)
        for _ in range(substeps):
            k1 = f(x, u)
            k2 = f(x + h / 2 * k1, u)
            k3 = f(x + h / 2 * k2, u)
            k4 = f(x + h * k3, u)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return x

    return advance


def _cvodes(f: Any, seconds: float, scale: np.ndarray) -> Any:
    """The same by an adaptive, implicit method. It works in deviations, so that one tolerance suits all."""
    (z, u), sizes = f.sx_in(), casadi.DM(scale)
    options = {"abstol": CVODES_TOLERANCE, "reltol": CVODES_TOLERANCE, "max_num_steps": 100_000}
    equations = {"x": z, "p": u, "ode": seconds * f(sizes * z, u) / sizes}
    integrator = casadi.integrator("advance", "cvodes", equations, 0.0, 1.0, options)
    return lambda x, inputs: sizes * integrator(x0=x / sizes, p=inputs)["xf"]


def _enough_substeps(system: SampledSystem, f: Any) -> int | None:
    """The fewest with which short runs agree with our own integrator's, or None if the model is stiff."""
    continuous, order = system.continuous, len(system.continuous.states)
    if not order:
        return 1
    fitted, plant = continuous.fitted, system.plant(1 / system.fs, TRIAL_SAMPLES + 1)
    centre, scale = continuous.centre[:order, None], continuous.scale[:order, None]
    shares = np.random.default_rng(0).uniform(-0.5, 0.5, (TRIALS, len(fitted.lower)))
    points, runs = (
        (fitted.lower + fitted.upper) / 2 + TRIAL_WIDTH * shares * (fitted.upper - fitted.lower),
        [],
    )
    for before, after in pairwise(points):
        path = plant.run(np.append(continuous.realisation.state_at(before), continuous.arrivals_at(after)))
        if path.finished and (np.abs(path.y.T - centre) < TRIAL_REACH * scale).all():
            runs.append(path.states.T)
    if not runs:
        return None
    exact = np.stack(runs, axis=2)  # (states and arrivals, samples, runs)
    x, u = f.sx_in()
    for substeps in SUBSTEPS:
        one = casadi.Function("substep", [x, u], [_runge_kutta(f, 1 / (system.fs * substeps), 1)(x, u)])
        advance, state, errors = one.map(len(runs)), casadi.DM(exact[:order, 0]), []
        inputs = casadi.DM(exact[order:, 0]) if continuous.arrivals else casadi.DM(0, len(runs))
        for sample in range(1, TRIAL_SAMPLES + 1):
            for _ in range(substeps):
                state = advance(state, inputs)
            error = (state.full() - exact[:order, sample]) / (scale + np.abs(exact[:order, sample] - centre))
            errors.append(np.abs(error))
        if np.max(errors) < TRIAL_ERROR:
            return substeps
    return None
