"""A free run's derivatives, against finite differences of SciPy's runs."""

import numpy as np
import pytest

from torchlpv.fitting.sensitivities import jacobian, pulled_back, trace
from torchlpv.fitting.stretches import Stretch, Window

SAMPLES, DELAY, STATE, STEP = 120, 2.4, np.array([0.5, -0.3]), 1e-4


@pytest.fixture(scope="module")
def linearised(duffing):
    draft, stretch = duffing.draft(delay=DELAY), Stretch(*duffing.run(SAMPLES, delay=DELAY), duffing.fs)
    run = trace(stretch.plant(draft.parameters), Window(0, 0, SAMPLES), STATE)
    np.testing.assert_allclose(run.y, stretch.y, atol=1e-3)
    return draft, run, jacobian(draft, stretch, run)[:, 0]


@pytest.mark.parametrize("column", range(7), ids=["y", "dy", "u", "y³", "delay", "first y", "first dy"])
def test_each_column_is_the_slope_of_the_run(duffing, linearised, column):
    def run(step):
        weights, (delay,), state = np.split(step * np.eye(7)[column], [4, 5])
        return duffing.run(SAMPLES, duffing.weights + weights, DELAY + delay, STATE + state)[1][:, 0]

    slope = (run(STEP) - run(-STEP)) / (2 * STEP) * (duffing.wide if column < 4 else 1)
    assert np.linalg.norm(linearised[2][:, column] - slope) < 0.03 * np.linalg.norm(slope)


def test_the_adjoint_gives_the_same_derivatives_as_the_forward_equation(duffing, linearised):
    draft, run, slopes = linearised
    sums = np.random.default_rng(0).normal(size=(SAMPLES, 1, 3))
    points, derivatives = pulled_back(draft, run, 0, sums)
    functions = duffing.wide * np.column_stack([points, points[:, 0] ** 3])
    np.testing.assert_allclose(functions.T @ derivatives, slopes[:, :4].T @ sums[:, 0], rtol=1e-8)
