"""The state that a run starts from: fitted to the first samples of the output, or at rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, factorial

import numpy as np
from scipy.optimize import brentq, least_squares

from torchlpv.model.function import reference_point, used_variables
from torchlpv.model.parameters import Parameters
from torchlpv.model.simulation.field import Field, array
from torchlpv.model.simulation.plant import Plant

# The prior on each standardised derivative. It decides only what a few noisy samples leave open.
PRIOR_DEVIATION = 3.0
# The fit's horizon grows by this factor, so that each fit starts in the right valley.
HORIZON_GROWTH = 3
# Far above the integrator's error and far below the state's size.
DIFFERENCE_STEP = 1e-4
MAX_EVALUATIONS = 20
# The residual at samples that a diverging trial did not reach.
LOST = 1e4
# Until a dead time has passed, the output answers an input from before the record, so it counts this little.
UNKNOWN_PAST = 0.1
# A steady state must leave less than this share of f's standard deviation.
BALANCED = 1e-9
# Equilibria are sought on this many points, over the covered range and then over wider ones.
SEARCH_POINTS = 129
SEARCH_WIDTHS = (1.2, 5.0)


def fitted_state(
    plant: Plant, measured: np.ndarray, start: int = 0, guess: np.ndarray | None = None
) -> np.ndarray:
    """The standardised state at sample `start` whose free run is nearest to `measured` (M, outputs).

    Missing samples are NaN. A `guess` is taken to lie in the right valley.
    """
    target = (measured - plant.field.centre[plant.outputs]) / plant.field.scale[plant.outputs]
    weights = np.isfinite(target).astype(float)
    weights[: max(ceil(max(plant.parameters.variables.delays, default=0) * plant.fs) - start, 0)] *= (
        UNKNOWN_PAST
    )
    still, order = _guess(plant, target, 0, 1), max(plant.parameters.variables.highest) + 1
    if guess is not None:
        return _Fit(plant, np.nan_to_num(target), weights, start).refined(guess, still)
    state, horizon = still, min(len(target), 2 * order + 2 + int(weights.any(1).argmax()))
    while True:
        fit = _Fit(plant, np.nan_to_num(target[:horizon]), weights[:horizon], start)
        # Samples too few or too noisy to fix the state can mislead, so each horizon has fresh guesses too.
        guesses = [state, still, *(_guess(plant, target, order + extra, horizon) for extra in (0, 3))]
        state = min(guesses, key=lambda guess: float(np.square(fit.residual(guess)).sum()))
        for _ in range(2 if horizon == len(target) else 1):
            state = fit.refined(state, still)
        if horizon == len(target):
            return state
        horizon = min(len(target), horizon * HORIZON_GROWTH)


def resting_state(plant: Plant, u: np.ndarray) -> np.ndarray:
    """The standardised state at rest under the constant inputs `u`, or failing that at the reference."""
    parameters = plant.parameters
    point = np.zeros(len(parameters.variables))
    point[plant.order :: parameters.variables.nb + 1] = u
    point[plant.outputs] = array(reference_point(parameters))[plant.outputs]
    balanced = steady_state(parameters, point, plant.outputs)
    return plant.standardise((point if balanced is None else balanced)[: plant.order])


def steady_state(parameters: Parameters, point: np.ndarray, free: Sequence[int]) -> np.ndarray | None:
    """The point with the `free` variables moved so that every f vanishes, or None if there is none."""
    field, point, free = Field(parameters), point.copy(), list(free)

    def forces(standard: np.ndarray) -> np.ndarray:
        point[free] = field.centre[free] + field.scale[free] * standard
        return field(point) / field.target_scales

    start = (point[free] - field.centre[free]) / field.scale[free]
    if parameters.variables.outputs == 1:
        level = equilibrium(parameters, point, free[0])
        starts = [start]
        if level is not None:
            point[free] = level
            return point
    else:
        starts = [least_squares(forces, x, xtol=1e-14, ftol=1e-14, gtol=1e-14).x for x in (0 * start, start)]
    return next((point for standard in starts if np.abs(forces(standard)).max() <= BALANCED), None)


def equilibrium(parameters: Parameters, point: np.ndarray, variable: int) -> float | None:
    """The value of one variable at which f vanishes: the nearest to the reference, for y a restoring one."""
    if variable not in used_variables(parameters):
        return None
    field, point = Field(parameters), point.copy()
    lower, upper = array(parameters.lower)[variable], array(parameters.upper)[variable]
    middle, half = (upper + lower) / 2, max((upper - lower) / 2, field.scale[variable])

    def force(position: float) -> float:
        point[variable] = middle + half * position
        return float(field(point)[0] / field.target_scales[0])

    # f's zero along a linear variable is unique, and can be trusted however far away it lies.
    curved = any(term.nonlinear and variable in term.variables for term in parameters.terms)
    reference = float(reference_point(parameters)[variable])
    for width in SEARCH_WIDTHS if curved else (*SEARCH_WIDTHS, 1e6):
        grid = np.linspace(-width, width, SEARCH_POINTS)
        signs = np.sign([force(position) for position in grid])
        roots = [
            (variable == 0 and signs[i] < signs[i + 1], middle + half * brentq(force, *grid[i : i + 2]))
            for i in np.flatnonzero(signs[:-1] != signs[1:])
        ]
        if roots:
            return float(min(roots, key=lambda root: (root[0], abs(root[1] - reference)))[1])
    return None


def _guess(plant: Plant, target: np.ndarray, degree: int, samples: int) -> np.ndarray:
    """The state from polynomials through the first `samples` of each output, or its first known one."""
    state = np.zeros(plant.order)
    for column, first, na in zip(target.T, plant.outputs, plant.parameters.variables.highest, strict=True):
        known = np.flatnonzero(np.isfinite(column))
        known = known[: max(int(np.searchsorted(known, samples)), 1)]
        taylor = np.zeros(max(degree, na) + 1)
        if known.size:
            own = min(degree, len(known) - 1)
            taylor[: own + 1] = np.polynomial.polynomial.polyfit(known / samples, column[known], own)
        for n in range(na + 1):
            state[first + n] = plant.field.scale[first] * taylor[n] * factorial(n) * (plant.fs / samples) ** n
        state[first] += plant.field.centre[first]
    return plant.standardise(state)


@dataclass(frozen=True, eq=False)
class _Fit:
    """Weighted least squares for the state at sample `start`."""

    plant: Plant
    target: np.ndarray
    weights: np.ndarray
    start: int

    def residual(self, state: np.ndarray) -> np.ndarray:
        reached = self.plant.run(state, len(self.target), self.start).states[:, self.plant.outputs]
        residual = np.full(self.target.shape, LOST)
        residual[: len(reached)] = reached - self.target[: len(reached)]
        return (self.weights * residual).ravel()

    def refined(self, state: np.ndarray, still: np.ndarray) -> np.ndarray:
        noise = min(float(np.sqrt(np.mean(np.square(self.residual(state))))), 1.0)
        pull = np.full(len(state), max(noise, self.plant.tolerance) / PRIOR_DEVIATION)
        pull[self.plant.outputs] *= self.weights[0] < 1

        def residuals(trial: np.ndarray) -> np.ndarray:
            return np.append(self.residual(trial), pull * (trial - still))

        def jacobian(trial: np.ndarray) -> np.ndarray:
            size = max(DIFFERENCE_STEP, 100 * self.plant.tolerance)
            moved = np.array([residuals(trial + step) for step in size * np.eye(len(trial))])
            return (moved - residuals(trial)).T / size

        return least_squares(
            residuals,
            state,
            jacobian,
            method="lm",
            ftol=max(1e-6, 100 * self.plant.tolerance),
            max_nfev=MAX_EVALUATIONS,
        ).x
