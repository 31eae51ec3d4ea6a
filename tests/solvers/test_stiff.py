"""Robertson's kinetics, whose rates lie nine decades apart, against SciPy's Radau."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.model.written import state_model
from torchlpv.model.simulation.derivatives import sensitivities
from torchlpv.model.simulation.plant import Plant, sampled
from torchlpv.solvers.integrator import IMPLICIT

TEXT = "dy1 = -k1*y1 + k2*y2*y3; dy2 = k1*y1 - k2*y2*y3 - k3*y2**2; dy3 = k3*y2**2"
RATES, SCALE, TIME = np.array([0.04, 1e4, 3e7]), np.array([1.0, 1e-5, 1.0]), np.arange(41.0)
# What each of the three reactions does to the three species.
STOICHIOMETRY = np.array([[-1, 1, 0], [1, -1, -1], [0, 0, 1]])


def with_sensitivities(time, values):
    """The kinetics, and the derivatives in the rates' logarithms and in the start."""
    (a, b, c), slopes = values[:3], values[3:].reshape(3, 6)
    reactions = RATES * [a, b * c, b * b]
    jacobian = STOICHIOMETRY @ (RATES[:, None] * [[1, 0, 0], [0, c, b], [0, 2 * b, 0]])
    forcing = np.hstack([STOICHIOMETRY * reactions, np.zeros((3, 3))])
    return np.append(STOICHIOMETRY @ reactions, jacobian @ slopes + forcing)


def test_the_run_and_its_sensitivities_take_few_steps_and_are_right():
    first = np.append([1.0, 0.0, 0.0], np.hstack([np.zeros((3, 3)), np.diag(SCALE)]))
    truth = solve_ivp(with_sensitivities, (0, 40), first, "Radau", TIME, rtol=1e-8, atol=1e-13).y.T
    fitted = state_model(TEXT, 3, 0, scale=SCALE, k1=0.04, k2=1e4, k3=3e7)._fitted()
    plant = Plant(fitted.equations, fitted.values, sampled(np.zeros((41, 0)), 1.0), False, 1e-8, 2000)
    path = plant.run(first[:3])
    assert path.y / SCALE == pytest.approx(truth[:, :3] / SCALE, abs=1e-6)
    assert path.y.sum(1) == pytest.approx(1.0, abs=1e-9)

    (slopes,) = sensitivities(plant, [path], np.diag(RATES))
    assert slopes / SCALE[:, None] == pytest.approx(truth[:, 3:].reshape(-1, 3, 6) / SCALE[:, None], abs=1e-5)
    kinds = np.concatenate([tape.kinds[:count].copy() for tape, count in plant.tapes(path, (), 1)])
    # An explicit method needs some 30,000 steps to stay stable.
    assert (kinds == IMPLICIT).any() and len(kinds) < 1000
