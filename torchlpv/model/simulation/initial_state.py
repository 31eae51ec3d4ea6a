"""The state that a run starts from: fitted to the first samples of the output, or at rest."""

from math import factorial

import numpy as np
from scipy.optimize import brentq, least_squares

from torchlpv.model.function import reference_point, used_variables
from torchlpv.model.parameters import Parameters
from torchlpv.model.simulation.plant import Field, Plant, array

# The prior on each standardised derivative. It decides only what a few noisy samples leave open.
PRIOR_DEVIATION = 3.0
# The fit's horizon grows by this factor, so that each fit starts in the right valley.
HORIZON_GROWTH = 3
# Far above the integrator's error and far below the state's size.
DIFFERENCE_STEP = 1e-4
MAX_EVALUATIONS = 20
# The residual at samples that a diverging trial did not reach.
LOST = 1e4
# Equilibria are sought on this many points, over the covered range and then over wider ones.
SEARCH_POINTS = 129
SEARCH_WIDTHS = (1.2, 5.0)


def fitted_state(plant: Plant, measured: np.ndarray) -> np.ndarray:
    """The standardised state whose free run is nearest to `measured` (M,), by least squares."""
    target = (measured - plant.field.centre[0]) / plant.field.scale[0]
    still = plant.standardise(np.append(measured[0], np.zeros(plant.order - 1)))
    state, horizon = still, min(len(target), 2 * plant.order + 2)
    while True:
        part = target[:horizon]
        # Samples too few or too noisy to fix the state can mislead, so each horizon has fresh guesses too.
        guesses = [state, still, *(_guess(plant, part, plant.order + extra) for extra in (0, 3))]
        state = min(guesses, key=lambda guess: float(np.square(_residual(plant, guess, part)).sum()))
        for _ in range(2 if horizon == len(target) else 1):
            state = _refine(plant, state, part, still)
        if horizon == len(target):
            return state
        horizon = min(len(target), horizon * HORIZON_GROWTH)


def resting_state(plant: Plant, u: np.ndarray) -> np.ndarray:
    """The standardised state at rest under the constant inputs `u`, or failing that at the reference."""
    parameters = plant.parameters
    point = np.zeros(len(parameters.variables))
    point[plant.order :: parameters.variables.nb + 1] = u
    level = equilibrium(parameters, point, 0)
    point[0] = float(reference_point(parameters)[0]) if level is None else level
    return plant.standardise(point[: plant.order])


def equilibrium(parameters: Parameters, point: np.ndarray, variable: int) -> float | None:
    """The value of one variable at which f vanishes: the nearest to the reference, for y a restoring one."""
    if variable not in used_variables(parameters):
        return None
    field, point = Field(parameters), point.copy()
    lower, upper = array(parameters.lower)[variable], array(parameters.upper)[variable]
    middle, half = (upper + lower) / 2, max((upper - lower) / 2, field.scale[variable])

    def force(position: float) -> float:
        point[variable] = middle + half * position
        return field(point) / field.target_scale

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


def _guess(plant: Plant, target: np.ndarray, degree: int) -> np.ndarray:
    degree = min(degree, len(target) - 1)
    taylor = np.zeros(max(degree + 1, plant.order))
    taylor[: degree + 1] = np.polynomial.polynomial.polyfit(np.linspace(0, 1, len(target)), target, degree)
    rate = plant.fs / max(len(target) - 1, 1)
    state = plant.field.scale[0] * np.array([taylor[n] * factorial(n) * rate**n for n in range(plant.order)])
    state[0] += plant.field.centre[0]
    return plant.standardise(state)


def _residual(plant: Plant, state: np.ndarray, target: np.ndarray) -> np.ndarray:
    reached = plant.run(state, len(target)).states[:, 0]
    residual = np.full(len(target), LOST)
    residual[: len(reached)] = reached - target[: len(reached)]
    return residual


def _refine(plant: Plant, state: np.ndarray, target: np.ndarray, still: np.ndarray) -> np.ndarray:
    noise = min(float(np.sqrt(np.mean(np.square(_residual(plant, state, target))))), 1.0)
    pull = max(noise, plant.tolerance) / PRIOR_DEVIATION

    def residuals(trial: np.ndarray) -> np.ndarray:
        return np.append(_residual(plant, trial, target), pull * (trial - still)[1:])

    def jacobian(trial: np.ndarray) -> np.ndarray:
        moved = np.array([residuals(trial + step) for step in DIFFERENCE_STEP * np.eye(len(trial))])
        return (moved - residuals(trial)).T / DIFFERENCE_STEP

    return least_squares(residuals, state, jacobian, method="lm", ftol=1e-6, max_nfev=MAX_EVALUATIONS).x
