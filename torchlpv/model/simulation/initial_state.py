"""The state that a run starts from, fitted to the first samples of the output."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from math import ceil, factorial

import numpy as np

from torchlpv.model.fitted import dead_times
from torchlpv.model.simulation.derivatives import sensitivities
from torchlpv.model.simulation.plant import Path, Plant
from torchlpv.solvers.least_squares import least_squares

# The fit's horizon grows by this factor, so that each fit starts in the right valley.
HORIZON_GROWTH = 3
# It ends once a step would move the run by less than this many tolerances, as a share of its error.
MOST_STEPS, CONVERGED = 15, 1000.0
# The residual at samples that a diverging trial did not reach, in standard deviations.
UNREACHED = 1e4
# Until a dead time has passed, the output answers an input from before the record, so it counts this little.
UNKNOWN_PAST = 0.1


def fitted_state(
    plant: Plant,
    measured: np.ndarray,
    start: int = 0,
    guess: np.ndarray | None = None,
    fixed: Collection[int] = (),
) -> np.ndarray:
    """The state at the sample `start` whose free run is nearest to `measured` (M, outputs).

    Missing samples are NaN. A `guess` is taken to lie in the right valley, and centres the prior of the
    hidden states. The `fixed` states keep the values that the equations start from.
    """
    equations = plant.equations
    weights = np.isfinite(measured).astype(float)
    longest = dead_times(equations, plant.values).max(initial=0.0)
    weights[: max(ceil(longest * plant.fs) - start, 0)] *= UNKNOWN_PAST
    free = np.array([j for j in range(equations.order) if j not in fixed], int)

    from_samples = partial(first_guess, plant, measured, fixed)
    prior = from_samples()
    if not len(free):
        return prior
    if guess is not None:
        guess = guess.copy()
        guess[list(fixed)] = prior[list(fixed)]
        prior[equations.hidden] = guess[equations.hidden]
        return _StateFit(plant, np.nan_to_num(measured), weights, start, free).refined(guess, prior)
    longest_chain = max(map(len, equations.measured.values()), default=0)
    horizon = 2 * max(longest_chain, len(equations.hidden)) + 2 + int(weights.any(1).argmax())
    state, horizon = prior, min(len(measured), horizon)
    while True:
        fit = _StateFit(plant, np.nan_to_num(measured[:horizon]), weights[:horizon], start, free)
        # Samples too few or too noisy to fix the state can mislead, so each horizon has fresh guesses too.
        guesses = [state, prior, *(from_samples(longest_chain + extra, horizon) for extra in (0, 3))]
        state = min(guesses, key=lambda each: float(np.square(fit.residual(fit.run(each))).sum()))
        for _ in range(2 if horizon == len(measured) else 1):
            state = fit.refined(state, prior)
        if horizon == len(measured):
            return state
        horizon = min(len(measured), horizon * HORIZON_GROWTH)


def first_guess(
    plant: Plant, measured: np.ndarray, fixed: Collection[int] = (), degree: int = 0, samples: int = 1
) -> np.ndarray:
    """A state whose outputs and their derivatives are those of polynomials through the first `samples`.

    If all of those are missing, the first known one serves. Hidden states and `fixed` ones are at their
    prior.
    """
    state, scales = plant.equations.scales.start.copy(), plant.equations.scales
    for output, chain in plant.equations.measured.items():
        known = np.flatnonzero(np.isfinite(measured[:, output]))
        known = known[: max(int(np.searchsorted(known, samples)), 1)]
        taylor = np.zeros(max(degree + 1, len(chain)))
        if known.size:
            own, values = min(degree, len(known) - 1), measured[known, output] - scales.centre[chain[0]]
            taylor[: own + 1] = np.polynomial.polynomial.polyfit(known / samples, values, own)
        for n, j in enumerate(chain):
            state[j] = taylor[n] * factorial(n) * (plant.fs / samples) ** n
        state[chain[0]] += scales.centre[chain[0]]
    state[list(fixed)] = scales.start[list(fixed)]
    return state


@dataclass(frozen=True, eq=False)
class _StateFit:
    """Weighted least squares for the `free` states at the sample `start`."""

    plant: Plant
    measured: np.ndarray
    weights: np.ndarray
    start: int
    free: np.ndarray

    def run(self, state: np.ndarray) -> Path:
        return self.plant.run(state, len(self.measured), self.start)

    def residual(self, path: Path) -> np.ndarray:
        residual, reached = np.full(self.measured.shape, UNREACHED), len(path.y)
        residual[:reached] = (path.y - self.measured[:reached]) / self.plant.equations.scales.outputs
        return (self.weights * np.nan_to_num(residual, nan=UNREACHED)).ravel()

    def refined(self, state: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """The nearest optimum, with what the present residual suggests as the noise."""
        equations, free = self.plant.equations, self.free
        scales, latest = equations.scales, [self.run(state)]
        scale = scales.scale[free]
        noise = min(float(np.sqrt(np.mean(np.square(self.residual(latest[0]))))), 1.0)
        deviations = np.where(scales.start_deviation > 0, scales.start_deviation, scales.scale[: len(state)])
        pull = max(noise, self.plant.tolerance) / deviations
        for output, chain in equations.measured.items():
            pull[chain[0]] *= self.weights[0, output] < 1  # A measured first sample needs no prior.

        def moved(change: np.ndarray) -> np.ndarray:
            found = state.copy()
            found[free] += scale * change
            return found

        def residual(change: np.ndarray) -> np.ndarray:
            if change.any():
                latest[0] = self.run(moved(change))
            return np.append(self.residual(latest[0]), (pull * (moved(change) - prior))[free])

        def jacobian(change: np.ndarray, _: np.ndarray) -> np.ndarray:
            slopes = np.zeros((*self.measured.shape, len(state)))
            slopes[: len(latest[0].y)] = sensitivities(self.plant, latest)[0]
            slopes *= (self.weights / scales.outputs)[..., None]
            return np.vstack([slopes.reshape(-1, len(state))[:, free], np.diag(pull[free] * scale)])

        tolerance = (CONVERGED * self.plant.tolerance) ** 2
        found = least_squares(
            residual, jacobian, np.zeros(len(free)), most_steps=MOST_STEPS, tolerance=tolerance
        )
        return moved(found.last.x)
