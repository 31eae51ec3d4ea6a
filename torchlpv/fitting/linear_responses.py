"""A transfer function's exact responses to held signals, as machine code, with time in samples."""

import numpy as np

from torchlpv.solvers.compiled import compiled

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
