"""Linear state recursions as machine code, with time in samples.

numba's disk cache notices changes only in this file, so compiled functions call nothing outside it.
"""

import numpy as np

from torchlpv.model.simulation.compiled import compiled

# A matrix exponential is this many terms of its series, for a step that is halved until its norm is this.
_TERMS, _NORM = 7, 0.1
_MOST_HALVINGS = 60


@compiled()
def discretise(rates: np.ndarray, step: float, work: np.ndarray) -> None:
    """For dx/dt = rates x + b with b constant over the step: x moves to work[0] x + work[1] b.

    `work` is (4, n, n). Scaling and squaring keeps this stable however stiff the system is.
    """
    n, norm, halvings = len(rates), 0.0, 0
    for i in range(n):
        row = 0.0
        for j in range(n):
            row += abs(rates[i, j])
            work[1, i, j] = i == j
        norm = max(norm, row)
    while norm * step > _NORM and halvings < _MOST_HALVINGS:
        step, halvings = step / 2, halvings + 1
    # Horner's rule for Σ (rates · step)ᵏ / (k + 1)!. Its last pass, with the divisor 1, gives the
    # exponential.
    for divisor in range(_TERMS, 0, -1):
        for i in range(n):
            for j in range(n):
                total = 0.0
                for k in range(n):
                    total += rates[i, k] * work[1, k, j]
                work[0, i, j] = (i == j) + total * step / divisor
        for i in range(n):
            for j in range(n):
                work[1, i, j] = work[0, i, j] if divisor > 1 else work[1, i, j] * step
    for _ in range(halvings):
        for i in range(n):
            for j in range(n):
                work[2, i, j], work[3, i, j] = 0.0, work[1, i, j]
                for k in range(n):
                    work[2, i, j] += work[0, i, k] * work[0, k, j]
                    work[3, i, j] += work[0, i, k] * work[1, k, j]
        for i in range(n):
            for j in range(n):
                work[0, i, j], work[1, i, j] = work[2, i, j], work[3, i, j]


@compiled(fastmath=True)
def propagate(
    sensitivities: np.ndarray,
    fixed: np.ndarray,
    tops: np.ndarray,
    slopes: np.ndarray,
    forcing: np.ndarray,
    forced: np.ndarray,
    lengths: np.ndarray,
    outputs: np.ndarray,
    found: np.ndarray,
) -> None:
    """Advance `sensitivities` (states, columns) in place, and put the `outputs`' rows in `found` each sample.

    The rate matrix is `fixed`, with the rows `tops` replaced by `slopes` (steps, outputs, states). Column c
    is driven by forcing[step, c] in the state forced[c]. `lengths` are the steps that make up one sample.
    """
    n, columns = sensitivities.shape
    rates, work, moved = fixed.copy(), np.zeros((4, n, n)), np.zeros((n, columns))
    for step in range(len(slopes)):
        sample, piece = divmod(step, len(lengths))
        for o in range(len(tops)):
            for j in range(n):
                rates[tops[o], j] = slopes[step, o, j]
        discretise(rates, lengths[piece], work)
        for i in range(n):
            for c in range(columns):
                moved[i, c] = work[1, i, forced[c]] * forcing[step, c] if c < len(forced) else 0.0
            for j in range(n):
                factor = work[0, i, j]
                for c in range(columns):
                    moved[i, c] += factor * sensitivities[j, c]
        for i in range(n):
            for c in range(columns):
                sensitivities[i, c] = moved[i, c]
        for o in range(len(outputs) if piece == len(lengths) - 1 else 0):
            for c in range(columns):
                found[sample, o, c] = moved[outputs[o], c]


@compiled(fastmath=True)
def pull_back(
    fixed: np.ndarray,
    tops: np.ndarray,
    slopes: np.ndarray,
    forced: int,
    lengths: np.ndarray,
    outputs: np.ndarray,
    weights: np.ndarray,
    found: np.ndarray,
) -> None:
    """The adjoint of `propagate`, for sums of the outputs under `weights` (samples, outputs, columns).

    `found` (steps, columns) gets their derivatives with respect to each step's forcing of the state `forced`.
    """
    n, columns = len(fixed), weights.shape[2]
    rates, work = fixed.copy(), np.zeros((4, n, n))
    costate, moved = np.zeros((n, columns)), np.zeros((n, columns))
    for step in range(len(slopes) - 1, -1, -1):
        sample, piece = divmod(step, len(lengths))
        for o in range(len(tops)):
            for j in range(n):
                rates[tops[o], j] = slopes[step, o, j]
            for c in range(columns if piece == len(lengths) - 1 else 0):
                costate[outputs[o], c] += weights[sample + 1, o, c]
        discretise(rates, lengths[piece], work)
        moved[:] = 0.0
        for i in range(n):
            for c in range(columns):
                found[step, c] += work[1, i, forced] * costate[i, c]
            for j in range(n):
                for c in range(columns):
                    moved[j, c] += work[0, i, j] * costate[i, c]
        costate, moved = moved, costate


@compiled(fastmath=True)
def responses(
    denominator: np.ndarray, signals: np.ndarray, delays: np.ndarray, counts: np.ndarray, found: np.ndarray
) -> None:
    """Each held signal (N,), that late, through sᵏ / A from rest. Its first `counts` of k go to `found`.

    The `denominator` has A's coefficients, from the constant up to the leading 1.
    """
    n, samples = len(denominator) - 1, signals.shape[1]
    rates, whole, after = np.zeros((n, n)), np.zeros((4, n, n)), np.zeros((4, n, n))
    for i in range(n):
        rates[n - 1, i] = -denominator[i]
        if i:
            rates[i - 1, i] = 1.0
    discretise(rates, 1.0, whole)
    state, moved, row = np.zeros(n), np.zeros(n), 0
    for signal in range(len(signals)):
        shift, count = int(np.ceil(delays[signal])), counts[signal]
        discretise(rates, shift - delays[signal], after)
        for i in range(n):
            state[i] = 0.0
        for k in range(samples):
            early = signals[signal, min(max(k - shift, 0), samples - 1)]
            change = signals[signal, min(max(k - shift + 1, 0), samples - 1)] - early
            highest = signals[signal, k]
            for i in range(n):
                total = whole[1, i, n - 1] * early + after[1, i, n - 1] * change
                for j in range(n):
                    total += whole[0, i, j] * state[j]
                # A decay into the subnormal numbers would be a hundred times slower.
                moved[i] = total if abs(total) > 1e-100 else 0.0
                highest -= denominator[i] * state[i]
            for i in range(count):
                found[row + i, k] = state[i] if i < n else highest
            for i in range(n):
                state[i] = moved[i]
        row += count
