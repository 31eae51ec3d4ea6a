"""The uncertainty of a linearisation: bands for its poles, its gain and its frequency response.

The slopes change with the parameters, both directly and because the equilibrium moves. That change is taken
to first order. Poles and gains can be far from linear in the slopes, so their bands come from random draws.
"""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from torchlpv.data.arrays import as_array
from torchlpv.errors import SettingError
from torchlpv.expressions.arrays import parameter_slopes, values_at
from torchlpv.expressions.graph import ZERO, Expression, variable
from torchlpv.model.estimates import Estimate
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.simulation.operating_point import Balance

# This many draws give a band's width to about 3 %.
DRAWS = 1000
# Each deviation is set so that the band of this level holds as many of the draws.
LEVEL = 0.95
# A real part below this share of the fastest motion in the data is an integrator's or an undamped pole's.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Bands:
    """What a linearisation carries as its `bands`. They hold the dead times exactly, and no Padé states.

    Gains and responses are (outputs, inputs, ...), without the first two axes where there is one of each.
    Along the first axis of each array below come the model's own value and then the random draws.
    """

    of_states: np.ndarray  # (1 + draws, rates and outputs, states): the slopes
    of_inputs: np.ndarray  # (1 + draws, rates and outputs, inputs, derivatives)
    delays: np.ndarray  # (1 + draws, inputs), in seconds
    columns: np.ndarray  # (inputs, recorded inputs): 1 where an input is that recorded one
    fastest: float  # rad/s

    @cached_property
    def poles(self) -> Estimate:
        """Complex, as the deviations are: `band()` gives two corners of a rectangle about each pole."""
        own, *draws = self._poles
        matched = np.array(
            [own, *(x[linear_sum_assignment(np.abs(own[:, None] - x) ** 2)[1]] for x in draws)]
        )
        return Estimate(own, _estimate(matched.real).deviation + 1j * _estimate(matched.imag).deviation)

    @cached_property
    def gain(self) -> Estimate:
        """The static gain. It is infinite, with no deviation, where an output integrates an input."""
        if np.abs(self._poles[0]).min(initial=np.inf) > ROUNDING * self.fastest:
            return _estimate(self._responses(np.zeros(1))[..., 0].real)
        # A pole at zero need not show in the response, as that of a backlash does not. So take the limit.
        responses = self._responses(-1j * ROUNDING * self.fastest * np.array([100.0, 10.0])).real
        near, nearer = responses[0, ..., 0], _estimate(responses[..., 1])
        grows = np.abs(nearer.value) > 2 * np.abs(near)
        infinite = np.copysign(np.inf, nearer.value)
        return Estimate(
            np.where(grows, infinite, nearer.value)[()], np.where(grows, 0.0, nearer.deviation)[()]
        )

    @property
    def stability(self) -> float:
        """The probability that no pole lies in the right half plane."""
        return float(self.stable[1:].mean())

    @property
    def stable(self) -> np.ndarray:
        """(1 + draws,): whether that is so for the model itself, and for each draw."""
        return (self._poles.real <= ROUNDING * self.fastest).all(1)

    def magnitude(self, omega: Any) -> Estimate:
        """The frequency response's magnitude, as a ratio, at the frequencies `omega` in radians a second."""
        return _estimate(np.abs(self._responses(_frequencies(omega))))

    def phase(self, omega: Any) -> Estimate:
        """Its phase in radians, unwrapped along `omega`."""
        responses = self._responses(_frequencies(omega))
        own = np.unwrap(np.angle(responses[0]))
        return _estimate(own + np.angle(responses * responses[0].conj()))

    @cached_property
    def _poles(self) -> np.ndarray:
        return np.linalg.eigvals(self.of_states[:, : self.of_states.shape[2]]).astype(complex)

    def _responses(self, omega: np.ndarray) -> np.ndarray:
        """(1 + draws, outputs, recorded inputs, frequencies), without the middle axes if both are single."""
        order, found = self.of_states.shape[2], []
        a, c = np.split(self.of_states, [order], axis=1)
        for s in 1j * omega:
            b, d = np.split(self.of_inputs @ s ** np.arange(self.of_inputs.shape[3]), [order], axis=1)
            response = c @ np.linalg.solve(s * np.eye(order) - a, b) + d
            found.append(response * np.exp(-s * self.delays)[:, None] @ self.columns)
        responses = np.stack(found, axis=-1)
        return responses[:, 0, 0] if responses.shape[1:3] == (1, 1) else responses


def bands_at(fitted: FittedEquations, balance: Balance, draws: int = DRAWS) -> Bands:
    """Those of the linearisation at an operating point. The values that the user gave for it stay fixed."""
    equations, order, count = fitted.equations, fitted.equations.order, len(balance.point)
    functions = (*equations.rates, *equations.outputs)
    slopes = [function.gradient.get(variable(j), ZERO) for function in functions for j in range(count)]
    wanted = [*slopes, *(each.delay for each in equations.inputs)]
    direct, through_point = _changes(wanted, fitted, balance)
    if balance.free:
        # The solved variables move so that the conditions of the equilibrium go on holding.
        conditions = [
            *(equations.rates[j] for j in equations.driven),
            *(equations.outputs[i] for i in balance.outputs),
        ]
        pushed, restored = _changes(conditions, fitted, balance)
        direct = direct - through_point @ np.linalg.lstsq(restored, pushed, rcond=None)[0]
    root = np.linalg.qr(np.nan_to_num(direct.T), mode="r") if direct.size else direct.T
    normal = np.vstack([np.zeros(len(root)), np.random.default_rng(0).normal(size=(draws, len(root)))])
    values = values_at(wanted, balance.point[None], fitted.values) + normal @ root
    drawn = values[:, : len(slopes)].reshape(1 + draws, len(functions), count)
    shape = (1 + draws, len(functions), len(equations.inputs), equations.derivatives + 1)
    return Bands(
        drawn[..., :order],
        drawn[..., order:].reshape(shape),
        values[:, len(slopes) :].clip(0.0),
        np.eye(equations.columns)[[each.column for each in equations.inputs]],
        float(equations.frequencies.max()) if order else 1.0,
    )


def _changes(
    expressions: list[Expression], fitted: FittedEquations, balance: Balance
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives along the columns of the parameters' spread, and those in the solved variables."""
    point, varying = balance.point[None], [i for i, x in enumerate(expressions) if x.operation != "number"]
    direct = np.zeros((len(expressions), fitted.spread.shape[1]))
    if varying:
        rows = [parameter_slopes(expressions[i], point, fitted.values) for i in varying]
        direct[varying] = sparse.vstack(rows) @ fitted.spread
    slopes = [x.gradient.get(variable(j), ZERO) for x in expressions for j in balance.free]
    values = np.nan_to_num(values_at(slopes, point, fitted.values), posinf=0.0, neginf=0.0)
    return direct, values.reshape(len(expressions), len(balance.free))


def _estimate(values: np.ndarray) -> Estimate:
    """From the model's own value and the draws', which follow it along the first axis."""
    half_width = np.quantile(np.abs(values[1:] - values[0]), LEVEL, axis=0)
    return Estimate(values[0], half_width / NormalDist().inv_cdf(0.5 + LEVEL / 2))


def _frequencies(omega: Any) -> np.ndarray:
    values = np.atleast_1d(np.asarray(as_array(omega, "omega"), float))
    if values.ndim != 1 or not values.size or not (np.isfinite(values) & (values > 0)).all():
        raise SettingError(
            "omega must be a list of positive frequencies in radians a second. For 0, use gain."
        )
    return values
