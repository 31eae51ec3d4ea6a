"""A free run's derivatives, against finite differences of SciPy's runs."""

import numpy as np
import pytest

from torchlpv.fitting.stretches import Stretch
from torchlpv.model.simulation.derivatives import Forcing, responses_to_rate, sensitivities

SAMPLES, DELAY, STATE, STEP = 120, 2.4, np.array([0.5, -0.3]), 1e-4


@pytest.fixture(scope="module")
def linearised(duffing):
    model, stretch = duffing.model(delay=DELAY), Stretch(*duffing.run(SAMPLES, delay=DELAY), duffing.fs)
    plant = stretch.plant(model)
    path = plant.run(STATE)
    np.testing.assert_allclose(path.y, stretch.y, atol=1e-3)
    return plant, path, sensitivities(plant, [path], np.diag([1, 1, 1, 1, 1 / duffing.fs]))[0][:, 0]


@pytest.mark.parametrize("column", range(7), ids=["y", "dy", "u", "y³", "delay", "first y", "first dy"])
def test_each_column_is_the_slope_of_the_run(duffing, linearised, column):
    def run(step):
        weights, (delay,), state = np.split(step * np.eye(7)[column], [4, 5])
        return duffing.run(SAMPLES, duffing.weights + weights, DELAY + delay, STATE + state)[1][:, 0]

    slope = (run(STEP) - run(-STEP)) / (2 * STEP)
    assert np.linalg.norm(linearised[2][:, column] - slope) < 0.005 * np.linalg.norm(slope)


def test_the_adjoint_gives_the_same_derivatives_as_the_forward_equation(linearised):
    plant, path, slopes = linearised
    sums = np.random.default_rng(0).normal(size=(SAMPLES, 1, 3))

    def functions(points):
        return np.column_stack([points, points[:, 0] ** 3])

    forward = sensitivities(plant, [path], forcing=Forcing(1, 4, functions, 3))[0][:, 0, :4]
    points, derivatives = responses_to_rate(plant, path, 1, sums, 3)
    np.testing.assert_allclose(functions(points).T @ derivatives, forward.T @ sums[:, 0], rtol=1e-8)
    np.testing.assert_allclose(forward, slopes[:, :4], atol=0.002 * np.abs(slopes).max())
