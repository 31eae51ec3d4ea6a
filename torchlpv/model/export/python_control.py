"""The model as python-control systems.

A state-space system takes u alone, and f may need u's derivatives. The states are therefore
xₖ = y⁽ᵏ⁾ − Σₘ hₘ u⁽ᵏ⁻ᵐ⁾, with h the Markov parameters of f's linear terms. That removes the derivatives that
enter linearly, exactly. Those that still reach a nonlinearity come from a fast filter.
"""

from math import comb, pi
from typing import Any

import numpy as np
import torch

from torchlpv.data.arrays import as_rate
from torchlpv.errors import DataError, MissingExtraError, SettingError
from torchlpv.model import function
from torchlpv.model.parameters import Parameters
from torchlpv.model.simulation.operating_point import one_point
from torchlpv.model.simulation.plant import Field, array, markov_parameters

try:
    import control
except ImportError as error:
    raise MissingExtraError(
        "The export needs python-control. Run `pip install control`, or install torchlpv's extra [control]."
    ) from error


class ControlSystem(control.NonlinearIOSystem):
    """The nonlinear system from the inputs to `y`, in continuous time. It copies the model's weights."""

    def __init__(self, parameters: Parameters, cutoff: float | None = None) -> None:
        try:
            rate = 2 * pi * as_rate(parameters.fs if cutoff is None else cutoff)
        except DataError:
            raise SettingError(f"cutoff is {cutoff!r}. Give a positive frequency in Hz.") from None
        self._form = form = _Realisation(parameters, rate)
        inputs = list(parameters.variables.signals[1:])
        super().__init__(form.update, form.output, inputs=inputs, outputs=["y"], states=form.names)

    def state_at(self, point: Any) -> np.ndarray:
        """The system's state at a row of `Run.trajectory`, or at `Model.operating_point(…)`."""
        return self._form.state_at(one_point(self._form.parameters, point))


class _Realisation:
    def __init__(self, parameters: Parameters, rate: float) -> None:
        self.parameters, self.field, self.rate = parameters, Field(parameters), rate
        variables = parameters.variables
        self.order = order = variables.na + 1
        self.shape = variables.inputs, max(order, variables.nb) + 1
        slopes = function.slope_vector(parameters)
        self.markov = array(markov_parameters(slopes, variables, order + 1))
        # y⁽ᵏ⁾ = xₖ + Σ feed[k, i, n] uᵢ⁽ⁿ⁾, for k up to the order.
        self.feed = np.zeros((order + 1, *self.shape))
        for k in range(order + 1):
            self.feed[k, :, : k + 1] = self.markov[:, k::-1]
        # For each input that needs one, a filter's first state and its number of states.
        self.filters: dict[int, tuple[int, int]] = {}
        shifted = self.markov[:, :order].any()
        self.names = [f"x{k}" for k in range(order)] if shifted else list(variables.names[:order])
        for i, signal in enumerate(variables.signals[1:]):
            if needed := self._needed(i):
                self.filters[i] = len(self.names), needed + 1
                self.names += [f"{signal}_filter{n}" for n in range(needed + 1)]

    def _needed(self, index: int) -> int:
        """The highest derivative of one input that the change of states does not remove."""
        layout = self.parameters.variables.layout
        used = [layout[v] for v in function.used_variables(self.parameters)]
        nonlinear = [layout[v] for block in function.blocks_of(self.parameters) for v in block]
        orders = [n for signal, n in used if signal == index + 1 and n > self.order]
        orders += [n for signal, n in nonlinear if signal == index + 1]
        for k in (k for signal, k in nonlinear if signal == 0):
            orders += np.flatnonzero(self.feed[k, index]).tolist()
        return max(orders, default=0)

    def update(self, time: float, state: np.ndarray, u: np.ndarray, params: Any = None) -> np.ndarray:
        order, rates = self.order, np.empty(len(self.names))
        signals = np.zeros(self.shape)
        signals[:, 0] = u
        for i, (first, count) in self.filters.items():
            # A chain of integrators that tracks u, with all poles at the cut-off. State n is u⁽ⁿ⁾ / rateⁿ.
            chain = state[first : first + count]
            gains = np.array([comb(count, n + 1) for n in range(count)])
            rates[first : first + count] = self.rate * (np.append(chain[1:], 0.0) + gains * (u[i] - chain[0]))
            signals[i, 1:count] = rates[first : first + count - 1] * self.rate ** np.arange(count - 1)
        fed = (self.feed * signals).sum(axis=(1, 2))
        point = np.append(state[:order] + fed[:order], signals[:, : self.parameters.variables.nb + 1])
        rates[:order] = np.append(state[1:order], self.field(point) - fed[order]) + u @ self.markov[:, 1:]
        return rates

    def output(self, time: float, state: np.ndarray, u: np.ndarray, params: Any = None) -> np.ndarray:
        return np.array([state[0] + u @ self.markov[:, 0]])

    def state_at(self, point: np.ndarray) -> np.ndarray:
        order, width = self.order, self.parameters.variables.nb + 1
        signals, state = np.zeros(self.shape), np.zeros(len(self.names))
        signals[:, :width] = point[order:].reshape(-1, width)
        state[:order] = point[:order] - (self.feed[:order] * signals).sum(axis=(1, 2))
        for i, (first, count) in self.filters.items():
            state[first : first + count] = signals[i, :count] / self.rate ** np.arange(count)
        return state


@torch.no_grad()
def linearisation(parameters: Parameters, point: np.ndarray) -> Any:
    """The small-signal system at `point`: a StateSpace, or a TransferFunction if it is improper."""
    variables, at = parameters.variables, parameters.centre.new_tensor(point[None])
    slopes = torch.cat([function.mean(parameters, at, (v,)) for v in range(len(variables))])
    order, names = variables.na + 1, {"inputs": list(variables.signals[1:]), "outputs": ["y"]}
    own, numerators = array(slopes[:order]), array(slopes[order:]).reshape(-1, variables.nb + 1)
    if numerators[:, order + 1 :].any():
        denominator = np.append(1.0, -own[::-1])
        return control.tf([list(numerators[:, ::-1])], [[denominator] * len(numerators)], **names)
    markov = array(markov_parameters(slopes, variables, order + 1)).T
    companion = np.vstack([np.eye(order)[1:], own])
    states = [f"x{k}" for k in range(order)] if markov[:order].any() else list(variables.names[:order])
    if not variables.inputs:  # python-control has no state-space system without an input.
        markov, names["inputs"] = np.zeros((order + 1, 1)), ["unused"]
    return control.ss(companion, markov[1:], np.eye(1, order), markov[:1], states=states, **names)
