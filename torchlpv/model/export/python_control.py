"""The model as python-control systems.

A state-space system takes u alone, and f may need u's derivatives. The states are therefore the outputs and
their derivatives, less the part of them that follows u at once. That removes the derivatives that enter
linearly, exactly. Those that still reach a nonlinearity come from a fast filter.
"""

import warnings
from math import comb, pi
from typing import Any

import numpy as np
import torch
from scipy.linalg import matrix_balance

from torchlpv.data.arrays import as_rate
from torchlpv.errors import DataError, MissingExtraError, SettingError, TorchLPVWarning
from torchlpv.model import function
from torchlpv.model.parameters import Parameters
from torchlpv.model.simulation.field import Field, array
from torchlpv.model.simulation.impulses import feedthrough, linear_slopes, rate_sources, state_space
from torchlpv.model.simulation.operating_point import one_point
from torchlpv.variables import Variables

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

    def __init__(self, parameters: Parameters, cutoff: float | None = None) -> None:
        try:
            rate = 2 * pi * as_rate(parameters.fs if cutoff is None else cutoff)
        except DataError:
            raise SettingError(f"cutoff is {cutoff!r}. Give a positive frequency in Hz.") from None
        self._form = form = _Realisation(parameters, rate)
        super().__init__(form.update, form.output, states=form.names, **_signal_names(parameters.variables))

    def state_at(self, point: Any) -> np.ndarray:
        """The system's state at a row of `Run.trajectory`, or at `Model.operating_point(…)`."""
        return self._form.state_at(one_point(self._form.parameters, point))


class _Realisation:
    def __init__(self, parameters: Parameters, rate: float) -> None:
        self.parameters, self.field, self.rate = parameters, Field(parameters), rate
        self.variables = variables = parameters.variables
        self.order, self.sources = variables.states, rate_sources(variables)
        proper = linear_slopes(parameters).detach().cpu() * torch.from_numpy(_is_proper(variables))
        self.feed = array(feedthrough(*state_space(proper, variables)))
        self.names = _state_names(variables, self.feed.any())
        # Each filter's states, by its input.
        self.filters: dict[int, slice] = {}
        for i, signal in enumerate(variables.signals[variables.outputs :]):
            if needed := self._needed(i):
                self.filters[i] = slice(len(self.names), len(self.names) + needed + 1)
                self.names += [f"{signal}_filter{n}" for n in range(needed + 1)]
        self.late = slice(len(self.names), None)
        self.lag = _dead_times(variables)
        self.names += self.lag.state_labels if self.lag else []

    def _needed(self, index: int) -> int:
        """The highest derivative of one input that the change of states does not remove."""
        each, orders = self.variables.each, [0]
        for equation, proper in zip(self.parameters.equations, _is_proper(self.variables), strict=True):
            nonlinear = function.nonlinear_variables(equation)
            for v in function.used_variables(equation):
                if each[v].signal == self.variables.outputs + index and (v in nonlinear or not proper[v]):
                    orders.append(each[v].order)
                elif v in nonlinear and v < self.order:
                    orders += np.flatnonzero(self.feed[:, v, index]).tolist()
        return max(orders)

    def update(self, time: float, state: np.ndarray, u: np.ndarray, params: Any = None) -> np.ndarray:
        order, rates = self.order, np.empty(len(self.names))
        if self.lag:
            rates[self.late] = self.lag.A @ state[self.late] + self.lag.B @ u
        signals = np.zeros((self.variables.nb + 2, self.variables.inputs))
        signals[0] = u = self._delayed(state, u)
        for i, place in self.filters.items():
            # A chain of integrators that tracks u, with all poles at the cut-off. State n is u⁽ⁿ⁾ / rateⁿ.
            chain = state[place]
            gains = np.array([comb(len(chain), n + 1) for n in range(len(chain))])
            rates[place] = self.rate * (np.append(chain[1:], 0.0) + gains * (u[i] - chain[0]))
            signals[1 : len(chain), i] = rates[place][:-1] * self.rate ** np.arange(len(chain) - 1)
        point = np.append(state[:order] + self._fed(signals[:-1]), signals[:-1].T)
        rates[:order] = np.append(point, self.field(point))[self.sources] - self._fed(signals[1:])
        return rates

    def output(self, time: float, state: np.ndarray, u: np.ndarray, params: Any = None) -> np.ndarray:
        whole = state[: self.order] + self.feed[0] @ self._delayed(state, u)
        return whole[list(self.variables.levels[: self.variables.outputs])]

    def state_at(self, point: np.ndarray) -> np.ndarray:
        signals, state = point[self.order :].reshape(-1, self.variables.nb + 1).T, np.zeros(len(self.names))
        state[: self.order] = point[: self.order] - self._fed(signals)
        for i, place in self.filters.items():
            count = place.stop - place.start
            state[place] = signals[:count, i] / self.rate ** np.arange(count)
        if self.lag:
            state[self.late] = -np.linalg.solve(self.lag.A, self.lag.B @ signals[0])
        return state

    def _fed(self, signals: np.ndarray) -> np.ndarray:
        return np.einsum("msi,mi->s", self.feed, signals)

    def _delayed(self, state: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self.lag.C @ state[self.late] + self.lag.D @ u if self.lag else u


def linearisation(parameters: Parameters, point: np.ndarray) -> Any:
    """The small-signal system at `point`: a StateSpace, or a TransferFunction if it is improper."""
    variables, at = parameters.variables, parameters.centre.new_tensor(point[None])
    slopes = torch.cat([function.slopes(each, at) for each in parameters.equations]).cpu()
    names, lag = _signal_names(variables), _dead_times(variables)
    if array(slopes)[~_is_proper(variables)].any():
        if variables.outputs > 1:
            raise SettingError(
                "An input is differentiated more often than an output that it drives, so there is no "
                "state-space form. Use to_control(), which filters the input, or detect with a lower nb."
            )
        own, numerators = np.split(array(slopes[0]), [variables.states])
        numerators = numerators.reshape(-1, variables.nb + 1)[:, ::-1]
        system = control.tf([list(numerators)], [[np.append(1.0, -own[::-1])] * len(numerators)], **names)
        return control.tf(system * control.tf(lag), **names) if lag else system
    matrices = state_space(slopes, variables)
    a, b, direct = *map(array, matrices), array(feedthrough(*matrices)[0])
    states, driven = _state_names(variables, direct.any()), b[0] + a @ direct
    if not variables.inputs:  # python-control has no state-space system without an input.
        direct, driven, names["inputs"] = *np.zeros((2, len(a), 1)), ["unused"]
    outputs = list(variables.levels[: variables.outputs])
    system = control.ss(a, driven, np.eye(len(a))[outputs], direct[outputs], states=states, **names)
    return control.ss(system * lag, states=lag.state_labels + states, **names) if lag else system


def _is_proper(variables: Variables) -> np.ndarray:
    """(outputs, variables): false for an input's derivative of a higher order than the output's equation."""
    return np.array(
        [[x.role == "output" or x.order <= na + 1 for x in variables.each] for na in variables.highest]
    )


def _signal_names(variables: Variables) -> dict[str, list[str]]:
    signals = list(variables.signals)
    return {"inputs": signals[variables.outputs :], "outputs": signals[: variables.outputs]}


def _state_names(variables: Variables, shifted: Any) -> list[str]:
    return [f"x{k}" if shifted else name for k, name in enumerate(variables.names[: variables.states])]


def _dead_times(variables: Variables) -> Any:
    """The StateSpace from the inputs to the delayed inputs, or None if there is no dead time."""
    if not variables.delays:
        return None
    # In units of the dead time, the coefficients are of one size whatever its length.
    unit, parts, states = control.ss(control.tf(*control.pade(1.0, PADE_ORDER))), [], []
    a, scales = matrix_balance(unit.A, permute=False)
    b, c = np.linalg.solve(scales, unit.B), unit.C @ scales
    for name, delay in zip(variables.signals[variables.outputs :], variables.delays, strict=True):
        parts.append(control.ss(a / delay, b / delay, c, unit.D) if delay else control.ss([], [], [], 1.0))
        states += [f"{name}_delay{n}" for n in range(PADE_ORDER if delay else 0)]
    warnings.warn(
        f"python-control has no dead time, so the export holds a Padé approximation of order {PADE_ORDER}. "
        f"It is accurate up to {1 / max(variables.delays):.3g} Hz, and ripples just after a step.",
        TorchLPVWarning,
        stacklevel=4,
    )
    whole = control.append(*parts)
    return control.ss(whole.A, whole.B, whole.C, whole.D, states=states)
