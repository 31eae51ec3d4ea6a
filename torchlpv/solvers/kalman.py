"""The continuous–discrete extended Kalman filter, with predictions some samples ahead.

The plant is dx = f(x, u) + w and y = h(x, u) + v. Each state's w is white noise of its own intensity, and
each output's v is white noise of its own variance. The integrator carries the mean from sample to sample, and
the equations, linearised over each sample, carry the covariance. Outputs update it one at a time, in Joseph's
form, so a missing one is simply passed over. Covariances are in the states' scales.
"""

from typing import NamedTuple

import numpy as np

from torchlpv.expressions.machine_code import Code
from torchlpv.solvers.compiled import call, compiled
from torchlpv.solvers.integrator import (
    FINISHED,
    NEXT_STEP,
    PIECE,
    SAMPLES,
    STEPS,
    TIME,
    Equations,
    Inputs,
    Tape,
    integrate,
)
from torchlpv.solvers.tableaus import Tableaus

# The matrix exponential's series is summed over a time in which the state moves by at most this share.
_SHORT = 0.1
# Gauss's two points on an interval from 0 to 1 lie this far from its middle.
_GAUSS = 0.5 / 3**0.5


class Integration(NamedTuple):
    """The arguments of `integrate` that stay the same from sample to sample."""

    equations: Equations
    inputs: Inputs
    tableaus: Tableaus
    cursor: np.ndarray
    tolerance: float
    limits: np.ndarray
    effort: float
    tape: Tape
    records: bool
    pause: int


class Observations(NamedTuple):
    """What the filter is told."""

    rates: Code  # f with the Jacobian that carries the covariance
    outputs: Code  # h with its Jacobian
    signals: np.ndarray  # (N, variables − states): the inputs' variables at each sample
    measured: np.ndarray  # (N, outputs), NaN where missing
    unknown: np.ndarray  # (N,): whether the input that acts after this sample is not known
    intensities: np.ndarray  # (states,): of w, in squared scales a second
    variances: np.ndarray  # (outputs,): of v
    ignorance: np.ndarray  # (states,): the variance that an unknown input or a failed step adds


class Filtered(NamedTuple):
    """What the filter finds at each sample. What it cannot find keeps the value that it was given."""

    before: np.ndarray  # (N, states): the mean, given the earlier samples
    states: np.ndarray  # (N, states): the mean, given this sample too
    state_variances: np.ndarray
    innovations: np.ndarray  # (N, outputs): each output less its mean, given all that came before it
    innovation_variances: np.ndarray
    predictions: np.ndarray  # (N, outputs): from the samples up to `steps` earlier
    prediction_variances: np.ndarray


@compiled()
def _product(left: np.ndarray, right: np.ndarray, result: np.ndarray) -> None:
    for i in range(len(left)):
        for j in range(len(left)):
            total = 0.0
            for k in range(len(left)):
                total += left[i, k] * right[k, j]
            result[i, j] = total


@compiled()
def _add_congruent(
    matrix: np.ndarray, inner: np.ndarray, result: np.ndarray, share: float, work: np.ndarray
) -> None:
    """result ← share · result + matrix · inner · matrixᵀ. `result` may be `inner`."""
    _product(matrix, inner, work)
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = share * result[i, j]
            for k in range(len(matrix)):
                total += work[i, k] * matrix[j, k]
            result[i, j] = result[j, i] = total


@compiled()
def discretise(slopes: np.ndarray, intensities: np.ndarray, seconds: float, work: np.ndarray) -> None:
    """For dx = slopes · x + w over that time, put the transition into work[0] and the noise's covariance into
    work[1]. `work` is (4, n, n). Both are found for a short time, which is then doubled again and again.
    """
    n, transition, noise, square, spare = len(slopes), work[0], work[1], work[2], work[3]
    size, doublings = 0.0, 0
    for i in range(n):
        for j in range(n):
            size += abs(slopes[i, j])
    while size * seconds > _SHORT and doublings < 60:
        seconds, doublings = seconds / 2, doublings + 1
    _product(slopes, slopes, square)
    for point in range(3):
        time = seconds * (1.0 if point == 2 else 0.5 + _GAUSS * (2 * point - 1))
        for i in range(n):
            for j in range(n):
                transition[i, j] = (1.0 if i == j else 0.0) + time * (slopes[i, j] + time / 2 * square[i, j])
        for i in range(n if point < 2 else 0):
            for j in range(n):
                total = noise[i, j] if point else 0.0
                for k in range(n):
                    total += seconds / 2 * transition[i, k] * intensities[k] * transition[j, k]
                noise[i, j] = total
    for _ in range(doublings):
        _add_congruent(transition, noise, noise, 1.0, spare)
        _product(transition, transition, square)
        for i in range(n):
            for j in range(n):
                transition[i, j] = square[i, j]


@compiled()
def _linearise(
    code: Code,
    equations: Equations,
    state: np.ndarray,
    signals: np.ndarray,
    buffer: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Put the function's values into `buffer[1]`, and add its slopes in the scaled states to `slopes`."""
    n, point, values = len(state), buffer[0], buffer[1]
    for j in range(n + len(signals)):
        point[j] = state[j] if j < n else signals[j - n]
    # The third row takes the columns of the splines' weights, which are of no use here.
    theta, constants = equations.parameters.ctypes.data, code.constants.ctypes.data
    call(code.address, point.ctypes.data, theta, constants, values.ctypes.data, buffer[2].ctypes.data)
    for entry in range(len(code.rows)):
        column, slope = code.columns[entry], values[code.count + entry]
        if column < n and np.isfinite(slope):
            slopes[code.rows[entry], column] += slope * equations.scale[column]


@compiled()
def run_filter(
    run: Integration,
    given: Observations,
    state: np.ndarray,
    covariance: np.ndarray,
    first: int,
    stop: int,
    steps: int,
    found: Filtered,
) -> None:
    """Filter the samples from `first` to `stop`. The mean and the covariance before them are moved along."""
    equations, n, (samples, outputs) = run.equations, len(state), given.measured.shape
    scale, rates, h = equations.scale, given.rates, given.outputs
    room = n + given.signals.shape[1] + rates.count + len(rates.rows) + h.count + len(h.rows)
    buffer, work, cursor = np.zeros((3, room)), np.zeros((4, n, n)), run.cursor
    f_slopes, h_slopes, gain, moved = np.zeros((n, n)), np.zeros((outputs, n)), np.zeros(n), np.zeros(n)
    ahead, spread, path, path_outputs = (
        np.zeros(n),
        np.zeros((n, n)),
        np.zeros((2, n)),
        np.zeros((2, outputs)),
    )

    def observe(x: np.ndarray, sample: int) -> None:
        h_slopes.fill(0.0)
        _linearise(h, equations, x, given.signals[sample], buffer, h_slopes)

    def variance_of(output: int, matrix: np.ndarray) -> float:
        """It leaves the output's covariance with the states in `gain`."""
        total = given.variances[output]
        for i in range(n):
            gain[i] = 0.0
            for j in range(n):
                gain[i] += matrix[i, j] * h_slopes[output, j]
            total += h_slopes[output, i] * gain[i]
        return total

    def predict(x: np.ndarray, matrix: np.ndarray, sample: int) -> None:
        observe(x, sample)
        for output in range(outputs):
            found.predictions[sample, output] = buffer[1, output]
            found.prediction_variances[sample, output] = variance_of(output, matrix)

    for k in range(first, stop):
        if k == 0:
            predict(state, covariance, 0)

        # Update with each output that was measured.
        observe(state, k)
        moved.fill(0.0)
        for output in range(outputs):
            error = given.measured[k, output] - buffer[1, output]
            for j in range(n):
                error -= h_slopes[output, j] * moved[j]
            if not np.isfinite(error):
                continue
            variance = variance_of(output, covariance)
            found.innovations[k, output], found.innovation_variances[k, output] = error, variance
            for i in range(n):
                moved[i] += gain[i] / variance * error
                for j in range(n):
                    work[0, i, j] = (1.0 if i == j else 0.0) - gain[i] / variance * h_slopes[output, j]
            _add_congruent(work[0], covariance, covariance, 0.0, work[3])
            for i in range(n):
                for j in range(n):
                    covariance[i, j] += gain[i] * gain[j] * given.variances[output] / variance**2
        for i in range(n):
            found.before[k, i] = state[i]
            found.states[k, i] = ahead[i] = state[i] + scale[i] * moved[i]
            found.state_variances[k, i] = covariance[i, i] * scale[i] ** 2
            for j in range(n):
                spread[i, j] = covariance[i, j]

        # Run on without measurements. The first sample of that is also the filter's own next step.
        for sample in range(k, min(k + steps, samples - 1)):
            f_slopes.fill(0.0)
            _linearise(rates, equations, ahead, given.signals[sample], buffer, f_slopes)
            cursor[PIECE] = cursor[TIME] = cursor[STEPS] = cursor[SAMPLES] = 0.0
            status, _ = integrate(
                equations,
                run.inputs,
                run.tableaus,
                sample,
                ahead,
                cursor,
                path,
                path_outputs,
                run.tolerance,
                run.limits,
                run.effort,
                run.tape,
                run.records,
                run.pause,
            )
            failed = status != FINISHED
            if not failed:
                _linearise(rates, equations, ahead, given.signals[sample], buffer, f_slopes)
                for i in range(n):
                    for j in range(n):
                        f_slopes[i, j] /= 2 * scale[i]
                discretise(f_slopes, given.intensities, run.inputs.interval, work)
                _add_congruent(work[0], spread, work[1], 1.0, work[3])
                for i in range(n):
                    failed = failed or not work[1, i, i] < 1e30
            for i in range(n):
                for j in range(n):
                    spread[i, j] = 0.0 if failed else work[1, i, j]
                if failed or given.unknown[sample]:
                    spread[i, i] += given.ignorance[i]
                if failed:  # The filter starts afresh from the middle of the data.
                    ahead[i], cursor[NEXT_STEP] = equations.centre[i], 1.0
            for i in range(n if sample == k else 0):
                state[i] = ahead[i]
                for j in range(n):
                    covariance[i, j] = spread[i, j]
            if failed:
                break
            if k == 0 or sample + 1 == k + steps:
                predict(ahead, spread, sample + 1)
