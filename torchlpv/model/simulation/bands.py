"""How far a free run may lie from the true plant's, for the uncertainty of the parameters."""

import numpy as np

from torchlpv.expressions.arrays import parameter_slopes, values_at
from torchlpv.expressions.graph import ZERO, variable
from torchlpv.model.fitted import FittedEquations
from torchlpv.model.simulation.derivatives import sensitivities
from torchlpv.model.simulation.plant import Path, Plant
from torchlpv.model.simulation.steady_state import rest_problem

# The run's derivatives are taken for as many directions at a time as fit into this many numbers.
MOST_NUMBERS = 20_000_000


def run_deviations(
    fitted: FittedEquations, plant: Plant, path: Path, initial: np.ndarray | None, at_rest: bool
) -> np.ndarray:
    """(N, outputs): the standard deviations of the run, to first order in θ.

    A starting state that is fitted to `initial`, or found `at_rest`, moves with θ. The first also carries the
    noise of those samples.
    """
    equations, order = fitted.equations, fitted.equations.order
    by_state = sensitivities(plant, [path])[0]
    variances, start = np.zeros(path.y.shape), np.zeros((order, fitted.spread.shape[1]))
    if initial is not None:
        seen, sizes = np.isfinite(initial), np.broadcast_to(equations.scales.outputs, initial.shape)
        misfit = ((initial - path.y[: len(initial)]) / sizes)[seen]
        noise = max(float(misfit @ misfit) / max(len(misfit) - order, 1), plant.tolerance**2)
        # The state's fit is a ridge regression, whose prior is the starting states' deviations.
        prior = equations.scales.start_deviation / equations.scales.scale[:order]
        rows = (by_state[: len(initial)] / sizes[..., None])[seen] * prior
        covariance = np.linalg.inv(rows.T @ rows + noise * np.eye(order))
        refit = prior[:, None] * (covariance @ rows.T) / sizes[seen]
        variances += noise * np.einsum("nos,st,not->no", by_state * prior, covariance, by_state * prior)
    elif at_rest:
        start = _rest_slopes(fitted, plant.trajectory(path)[0])

    width = max(MOST_NUMBERS // path.y.size, 1)
    for first in range(0, fitted.spread.shape[1], width):
        directions = np.ascontiguousarray(fitted.spread[:, first : first + width])
        slopes = sensitivities(plant, [path], directions)[0][..., : directions.shape[1]]
        moved = start[:, first : first + width] if initial is None else -refit @ slopes[: len(initial)][seen]
        variances += np.square(slopes + by_state @ moved).sum(axis=2)
    return np.sqrt(variances)


def _rest_slopes(fitted: FittedEquations, point: np.ndarray) -> np.ndarray:
    """(states, directions): how the state at rest, in its scales, follows each column of `spread`."""
    equations, (_, conditions, free) = fitted.equations, rest_problem(fitted)
    found = np.zeros((equations.order, fitted.spread.shape[1]))
    if conditions and free:
        slopes = [each.gradient.get(variable(j), ZERO) for each in conditions for j in free]
        by_state = np.nan_to_num(values_at(slopes, point[None], fitted.values)).reshape(-1, len(free))
        by_parameters = np.vstack(
            [parameter_slopes(x, point[None], fitted.values) @ fitted.spread for x in conditions]
        )
        found[free] = -np.linalg.lstsq(by_state * equations.scales.scale[free], by_parameters, rcond=None)[0]
    return found
