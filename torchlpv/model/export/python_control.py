"""The model as python-control systems."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import matrix_balance

from torchlpv.data.arrays import as_rate
from torchlpv.errors import DataError, MissingExtraError, SettingError, TorchLPVWarning
from torchlpv.expressions.arrays import values_at
from torchlpv.expressions.graph import ZERO, variable
from torchlpv.expressions.machine_code import compile_values
from torchlpv.model.export.realisation import filter_cutoff, realisation
from torchlpv.model.export.sampled import sampled_system
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.parameters import Parameters
from torchlpv.model.simulation.operating_point import one_point
from torchlpv.model.weighted_terms import fitted_equations
from torchlpv.variables import derivative_name, signal_names

try:
    import control
except ImportError as error:
    raise MissingExtraError(
        "The export needs python-control. Run `pip install control`, or install torchlpv's extra [control]."
    ) from error

# Of this order, Padé's approximation is within a degree of a dead time's phase up to a lag of a whole turn.
PADE_ORDER = 6


class ControlSystem(control.NonlinearIOSystem):
    """The nonlinear system from the inputs to the outputs, in continuous time. It copies the weights."""

    def __init__(self, parameters: Parameters | FittedEquations, cutoff: float | None = None) -> None:
        fitted = fitted_equations(parameters) if isinstance(parameters, Parameters) else parameters
        self._form, self._lag = realisation(fitted, filter_cutoff(fitted, cutoff)), _arrivals(fitted)
        states = [*self._form.states, *(self._lag.state_labels if self._lag else ())]
        super().__init__(self._rates_at, self._outputs_at, states=states, **_signal_names(fitted))

    def state_at(self, point: Any) -> np.ndarray:
        """The system's state at a row of `Run.trajectory`, or at `Model.operating_point(…)`."""
        equations, point = self._form.fitted.equations, one_point(self._form.fitted, point)
        if not (self._lag and self._lag.nstates):
            return self._form.state_at(point)
        u = np.zeros(equations.columns)
        u[[each.column for each in equations.inputs]] = point[equations.input_levels]
        return np.append(self._form.state_at(point), -np.linalg.solve(self._lag.A, self._lag.B @ u))

    def _rates_at(self, time: float, state: np.ndarray, u: np.ndarray, params: Any = None) -> np.ndarray:
        rates = compile_values(self._form.rates)(self._point(state, u), self._form.fitted.values)
        late = state[len(rates) :]
        return np.append(rates, self._lag.A @ late + self._lag.B @ u) if self._lag else rates

    def _outputs_at(self, time: float, state: np.ndarray, u: np.ndarray, params: Any = None) -> np.ndarray:
        return compile_values(self._form.outputs)(self._point(state, u), self._form.fitted.values)

    def _point(self, state: np.ndarray, u: np.ndarray) -> np.ndarray:
        own, late = np.split(np.asarray(state, float), [len(self._form.states)])
        point = np.append(own, self._lag.C @ late + self._lag.D @ u if self._lag else u)
        if len(point) != len(self._form.states) + len(self._form.fitted.equations.inputs):
            raise DataError(
                f"Give one number for each of {', '.join(self.state_labels + self.input_labels)}."
            )
        return point


class SampledControlSystem(control.NonlinearIOSystem):
    """The nonlinear system in discrete time, under inputs that are held for `dt` seconds."""

    def __init__(self, fitted: FittedEquations, dt: float, cutoff: float | None = None) -> None:
        try:
            seconds = as_rate(dt)
        except DataError:
            raise SettingError(
                f"dt is {dt!r}. Give the sample time in seconds, as a positive number."
            ) from None
        system = self._system = sampled_system(fitted, 1 / seconds, cutoff)
        super().__init__(
            lambda time, state, u, params: system.step(state, u).x,
            lambda time, state, u, params: system.output(state, u),
            states=list(system.states),
            dt=seconds,
            **_signal_names(fitted),
        )

    def state_at(self, point: Any) -> np.ndarray:
        """The system's state at a row of `Run.trajectory`, or at `Model.operating_point(…)`."""
        return self._system.state_at(one_point(self._system.continuous.fitted, point))


def linearisation(fitted: FittedEquations, point: np.ndarray) -> Any:
    """The small-signal system at `point`: a StateSpace, or a TransferFunction if it is improper."""
    equations, order = fitted.equations, fitted.equations.order
    functions, leaves = (*equations.rates, *equations.outputs), list(map(variable, range(len(point))))
    slopes = values_at(
        [x.gradient.get(j, ZERO) for x in functions for j in leaves], point[None], fitted.values
    )
    slopes = slopes.reshape(len(functions), len(point))
    a, c = slopes[:order, :order], slopes[order:, :order]
    # The slopes of the rates and of the outputs in each derivative of the inputs.
    by_derivative = slopes[:, order:].reshape(
        len(functions), len(equations.inputs), equations.derivatives + 1
    )
    b, d = np.split(by_derivative.transpose(2, 0, 1), [order], axis=1)
    # With the states x − Σₘ Hₘ u⁽ᵐ⁾, the rates hold no derivative of u, and the outputs have Σₘ Dₘ u⁽ᵐ⁾.
    gains = np.zeros_like(b)
    for n in range(equations.derivatives, 0, -1):
        gains[n - 1] = b[n] + a @ gains[n]
    driven, direct = b[0] + a @ gains[0], d + c @ gains
    names, lag = _signal_names(fitted), _arrivals(fitted, stacklevel=5)
    if direct[1:].any():
        system = _transfer_function(a, driven, c, direct)
        return control.tf(system * control.tf(lag) if lag else system, **names)
    states = [f"x{j}" if gains.any() else name for j, name in enumerate(equations.states)]
    return _state_space(fitted, (a, driven, c, direct[0]), states, equations.input_levels, lag)


def state_spaces(
    fitted: FittedEquations,
    matrices: Iterable[Sequence[np.ndarray]],
    states: Sequence[str],
    inputs: Sequence[int],
) -> list[Any]:
    """A StateSpace for each A, B, C and D, behind the model's dead times.

    `inputs` are the positions, among the model's variables, of those that B and D multiply.
    """
    lag = _arrivals(fitted, stacklevel=5)
    return [_state_space(fitted, each, states, inputs, lag) for each in matrices]


def _state_space(
    fitted: FittedEquations,
    matrices: Sequence[np.ndarray],
    states: Sequence[str],
    inputs: Sequence[int],
    lag: Any,
) -> Any:
    (a, b, c, d), equations, names = matrices, fitted.equations, _signal_names(fitted)
    if not inputs:  # python-control has no state-space system without an input.
        b, d, names["inputs"] = np.zeros((len(a), 1)), np.zeros((len(c), 1)), ["unused"]
    # Each derivative that is an input of its own, as its order and the recorded input that it belongs to.
    arriving = [divmod(j - equations.order, equations.derivatives + 1) for j in inputs]
    derivatives = sorted({(n, equations.inputs[i].column) for i, n in arriving if n})
    names["inputs"] += [derivative_name(names["inputs"][column], n) for n, column in derivatives]
    if not (lag and inputs):
        return control.ss(a, b, c, d, states=list(states), **names)
    # A derivative is delayed as its input is, so each order passes through a copy of the lag.
    orders = sorted({n for _, n in arriving})
    lags = control.append(*[lag] * len(orders))
    rows = [orders.index(n) * lag.noutputs + i for i, n in arriving]
    columns = [*range(lag.ninputs), *(orders.index(n) * lag.ninputs + column for n, column in derivatives)]
    late = control.ss(lags.A, lags.B[:, columns], lags.C[rows], lags.D[rows][:, columns])
    lag_states = [derivative_name(name, n) for n in orders for name in lag.state_labels]
    return control.ss(control.ss(a, b, c, d) * late, states=lag_states + list(states), **names)


def _transfer_function(a: np.ndarray, b: np.ndarray, c: np.ndarray, direct: np.ndarray) -> Any:
    """c (s − a)⁻¹ b + Σₘ direct[m] sᵐ, for one output."""
    if len(c) > 1:
        raise SettingError(
            "An input is differentiated more often than an output that it drives, so there is no "
            "state-space form. Use to_control(), which filters the input, or detect with a lower nb."
        )
    denominator = np.atleast_1d(np.poly(np.linalg.eigvals(a)).real)
    numerators = []
    for column, polynomial in zip(b.T, direct[::-1, 0].T, strict=True):
        proper = np.poly(np.linalg.eigvals(a - np.outer(column, c))).real - denominator
        numerators.append(np.polyadd(proper, np.polymul(polynomial, denominator)))
    return control.tf([numerators], [[denominator] * len(numerators)])


def _signal_names(fitted: FittedEquations) -> dict[str, list[str]]:
    inputs, outputs = fitted.equations.columns, len(fitted.equations.outputs)
    return {"inputs": list(signal_names("u", inputs)), "outputs": list(signal_names("y", outputs))}


def _arrivals(fitted: FittedEquations, stacklevel: int = 4) -> Any:
    """The StateSpace from the recorded inputs to those that reach the system. None if they are alike."""
    equations, delays = fitted.equations, fitted.delays
    columns = [each.column for each in equations.inputs]
    if not delays.any() and columns == list(range(equations.columns)):
        return None
    # In units of the dead time, the coefficients are of one size whatever its length.
    unit, parts, states = control.ss(control.tf(*control.pade(1.0, PADE_ORDER))), [], []
    a, scales = matrix_balance(unit.A, permute=False)
    b, c = np.linalg.solve(scales, unit.B), unit.C @ scales
    for each, delay in zip(equations.inputs, delays, strict=True):
        parts.append(control.ss(a / delay, b / delay, c, unit.D) if delay else control.ss([], [], [], 1.0))
        states += [f"{each.name}_delay{n}" for n in range(PADE_ORDER if delay else 0)]
    if delays.any():
        warnings.warn(
            f"python-control has no dead time, so the export holds a Padé approximation of order "
            f"{PADE_ORDER}. It is accurate up to {1 / delays.max():.3g} Hz, and ripples just after a step.",
            TorchLPVWarning,
            stacklevel=stacklevel,
        )
    whole, selection = control.append(*parts), np.eye(equations.columns)[columns]
    return control.ss(whole.A, whole.B @ selection, whole.C, whole.D @ selection, states=states)
