"""Several outputs as one system, against SciPy and closed forms."""

import numpy as np
import pytest
import torch
from scipy import linalg, signal

from tests.model import known
from tests.model.test_simulation import FS, TIME, reference, tones
from torchlpv import DataError, Record, SettingError

START = [0.3, 1.0, -0.5]
# The states y1, dy1 and y2 of `SLOPES`.
A = np.array([[0.0, 1.0, 0.0], [-1.0, -0.3, 0.5], [0.0, -0.8, -0.4]])
SLOPES = [{"y1": -1.0, "dy1": -0.3, "y2": 0.5}, {"dy1": -0.8, "y2": -0.4}]


@pytest.fixture(scope="module")
def truth():
    def rate(t, x):
        current, angle = known.motor_f(*x, tones(t))
        return current, x[2], angle

    return reference(rate, START)[:2].T


def test_a_run_agrees_with_scipy(truth):
    np.testing.assert_allclose(known.motor().simulate(tones(TIME), FS, state=START), truth, atol=1e-6)


def test_the_state_is_fitted_to_all_outputs_around_their_gaps(truth):
    measured = truth.copy()
    measured[:10, 0], measured[5:20, 1] = np.nan, np.nan
    np.testing.assert_allclose(known.motor().simulate(Record(tones(TIME), measured, FS)), truth, atol=1e-4)


def test_without_a_start_the_run_begins_at_the_joint_equilibrium():
    y1 = (2 * 0.5 - 0.1 * 0.5**3) / 2
    rest = [y1, (y1 + 0.2) / (1.5 - 0.3 * y1)]
    np.testing.assert_allclose(known.motor().simulate(np.full(20, 0.5)), [rest] * 20, atol=1e-7)
    assert [known.motor().operating_point(u=0.5)[y] for y in ("y1", "y2")] == pytest.approx(rest)


def test_a_free_response_and_its_gradient_are_the_matrix_exponential():
    model, state = known.linear_system(SLOPES, (1, 0), inputs=0), torch.tensor(START, requires_grad=True)
    expected = np.array([linalg.expm(A * t)[[0, 2]] for t in TIME[:40]])
    np.testing.assert_allclose(
        model.simulate(None, fs=FS, samples=40, state=START), expected @ START, atol=1e-6
    )
    model.rollout(None, fs=FS, samples=40, state=state)[-1, 1].backward()
    np.testing.assert_allclose(state.grad, expected[-1, 1], atol=1e-5)


def test_a_held_inputs_step_reaches_the_other_output_through_a_derivative():
    model = known.linear_system([SLOPES[0] | {"du": 0.7}, SLOPES[1] | {"u": 1.0}], (1, 0), held=True)
    u, jump = np.append(0.0, np.random.default_rng(0).uniform(-1, 1, 99)), np.array([[0], [0.7], [0]])
    system = A, A @ jump + [[0], [0], [1]], np.eye(3)[[0, 2]], np.zeros((2, 1))
    np.testing.assert_allclose(
        model.simulate(u, FS), signal.lsim(system, u, TIME[:100], interp=False)[1], atol=1e-6
    )


def test_values_and_slopes_have_an_axis_for_the_output():
    model, points = known.motor(), np.random.default_rng(0).uniform(-2, 2, (7, 5))
    named = dict(zip(model.variables.names, points.T, strict=True))
    np.testing.assert_allclose(model(points), np.column_stack(known.motor_f(**named)), atol=1e-9)
    np.testing.assert_allclose(model.coefficients(points).value[:, 1, 0], 1 + 0.3 * named["y2"], atol=1e-9)
    np.testing.assert_allclose(model.hessian(points).value[:, 0, 3, 3], -0.6 * named["u"], atol=1e-9)
    assert model.equation == "dy1 = f1(u) - 2.00 y1 - 1.00 dy2\nd2y2 = f2(y1, y2) - 0.700 dy2"


def test_what_needs_one_output_or_all_says_so():
    model = known.motor()
    with pytest.raises(SettingError, match=r"structures\['y1'\]"):
        _ = model.structure
    with pytest.raises(SettingError, match="cannot run alone"):
        model.equations["y2"].simulate(np.zeros(9))
    with pytest.raises(DataError, match="each of y1, y2, dy2"):
        model.simulate(np.zeros(9), state=[0, 0])
    with pytest.raises(DataError, match="2 outputs"):
        model.simulate(np.zeros(9), initial=np.zeros(5))
