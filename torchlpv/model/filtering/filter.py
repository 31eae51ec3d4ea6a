"""A model's extended Kalman filter along one record."""

from math import ceil

import numpy as np

from torchlpv.data.screening.gaps import fill
from torchlpv.expressions.machine_code import compile_jacobian, compile_values
from torchlpv.model.disturbance import Disturbance
from torchlpv.model.filtering.signals import Signals
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.simulation.free_run import EFFORT, INITIAL_SAMPLES
from torchlpv.model.simulation.initial_state import first_guess, fitted_state
from torchlpv.model.simulation.plant import ESCAPE, Path, Plant, rates_with_ramps, sampled
from torchlpv.solvers import integrator
from torchlpv.solvers.kalman import Filtered, Integration, Observations, run_filter
from torchlpv.solvers.tableaus import TABLEAUS

# The integrator's error in one step, in standard deviations of each state: far below any sensor's noise.
TOLERANCE = 1e-7
# A sample that takes more steps than this counts as diverged.
MOST_STEPS = 5 * EFFORT
# Compiled code is deaf to Ctrl-C, so it pauses after it has run through this many samples.
CHUNK_SAMPLES = 100_000


class Filter:
    """The filter of the `fitted` model along the `signals`, for any disturbance."""

    def __init__(self, fitted: FittedEquations, signals: Signals, start: np.ndarray | None = None) -> None:
        """`start` is the first state's mean. Hidden states are by default fitted to the first samples."""
        equations, order = fitted.equations, fitted.equations.order
        self.fitted, self.signals, samples = fitted, signals, len(signals.y)
        u = np.column_stack([np.zeros((samples, 0)), *(fill(column, True) for column in signals.u.T)])
        plant = Plant(equations, fitted.values, sampled(u, signals.fs), fitted.held, TOLERANCE, EFFORT)
        self._plant, self._measured = plant, np.ascontiguousarray(signals.y, float)

        deviations = equations.scales.start_deviation / equations.scales.scale[:order]
        self._first_variances, fixed = (
            np.minimum(deviations, 1.0) ** 2,
            np.flatnonzero(deviations == 0).tolist(),
        )
        if start is None and equations.hidden:
            start = fitted_state(plant, self._measured[:INITIAL_SAMPLES], fixed=fixed)
        self.start = first_guess(plant, self._measured, fixed) if start is None else start

        nowhere = Path(0, np.zeros((samples, 0)), self._measured, True, False)
        self.inputs = np.ascontiguousarray(plant.trajectory(nowhere))  # their variables at each sample
        # An input is not known before the record, nor in its gaps. Either acts a dead time later.
        self._unknown = np.zeros(samples, bool)
        for each, delay in zip(equations.inputs, fitted.delays * signals.fs, strict=True):
            for lag in {int(delay), ceil(delay)}:
                missing = np.append(np.ones(min(lag, samples), bool), np.isnan(signals.u[:, each.column]))
                self._unknown |= missing[:samples]

    @property
    def settled(self) -> np.ndarray:
        """(N,): whether the filter has had the samples that it needs, since it began or lost its input."""
        lost = np.convolve(np.append(True, self._unknown[:-1]), np.ones(2 * self.fitted.equations.order + 2))
        return (lost[: len(self._unknown)] == 0) & ~self._unknown

    def run(self, disturbance: Disturbance, steps: int = 1) -> Filtered:
        """The filter's findings, with predictions `steps` samples ahead."""
        equations, order, plant = self.fitted.equations, self.fitted.equations.order, self._plant
        (samples, outputs), variables = self._measured.shape, len(equations.names)
        centre, scale = equations.scales.centre[:order], equations.scales.scale[:order]
        rates, ramps = rates_with_ramps(equations)
        # These keep the machine code alive while it runs.
        f, h = compile_values(rates + ramps), compile_values(equations.outputs)
        ramp_slopes, h_slopes = (compile_jacobian(x, variables) for x in (rates, equations.outputs))
        # The covariance takes a jump as flat. Its ramp's slope would claim that friction has surely stuck.
        f_slopes = compile_jacobian(equations.rates, variables)
        integration = Integration(
            integrator.Equations(f.code, ramp_slopes.code, h.code, plant.values, centre, scale),
            plant.inputs,
            TABLEAUS,
            integrator.start_cursor(),
            TOLERANCE,
            ESCAPE * (scale + np.abs(self.start - centre)),
            float(EFFORT),
            integrator.blank_tape(len(equations.inputs) + 4, 2 * variables - order),
            False,
            MOST_STEPS,
        )
        noise = disturbance.intensities / scale**2, disturbance.variances
        given = Observations(
            f_slopes.code, h_slopes.code, self.inputs, self._measured, self._unknown, *noise, np.ones(order)
        )
        found = Filtered(*(np.full((samples, width), np.nan) for width in [order] * 3 + [outputs] * 4))
        state, covariance = self.start.copy(), np.diag(self._first_variances)
        chunk = max(CHUNK_SAMPLES // steps, 1)
        for first in range(0, samples, chunk):
            run_filter(
                integration, given, state, covariance, first, min(first + chunk, samples), steps, found
            )
        return found
