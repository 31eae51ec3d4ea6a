"""Dead times of any fraction of a sample, against closed forms and SciPy."""

import numpy as np
import pytest
import torch
from scipy import signal
from scipy.integrate import solve_ivp

from tests.model import known
from tests.model.test_simulation import FS, OSCILLATOR, TIME, reference, tones

STEPS = np.repeat(np.random.default_rng(0).uniform(-1, 1, len(TIME) // 4), 4)
# SciPy's reference runs on a grid this many times finer, on which every delay below is whole.
FINE = 20


def late_staircase(u, delay):
    index = np.arange(FINE * len(u)) - round(delay * FS * FINE)
    return np.repeat(u, FINE)[np.maximum(index, 0)]


@pytest.mark.parametrize("delay", [0.03, 0.2, 0.47, 1.0])
@pytest.mark.parametrize("numerator", [[1.0], [0.2, 0.5, 1.0]], ids=["proper", "feedthrough"])
def test_a_held_input_steps_between_the_samples(delay, numerator):
    slopes = OSCILLATOR | dict(zip(["u", "du", "d2u"], numerator[::-1], strict=False))
    fine = late_staircase(STEPS, delay) - STEPS[0]
    response = signal.lsim((numerator, [1, 0.3, 1]), fine, np.arange(len(fine)) / FS / FINE, interp=False)[1]
    y = known.linear(slopes, delays=(delay,), held=True).simulate(STEPS, FS)
    np.testing.assert_allclose(y, STEPS[0] + response[::FINE], atol=1e-6)


@pytest.mark.parametrize("delay", [0.03, 0.47, 1.0])
def test_a_smooth_input_is_late_and_is_its_first_value_before_the_record(delay):
    def u(t):
        """It sets off so gently that its constant past joins it smoothly."""
        return 0.4 + tones(t) * (1 - np.exp(-((np.maximum(t, 0) / 4) ** 4)))

    expected = reference(
        lambda t, x: (x[1], -x[0] - 0.5 * x[0] ** 3 - 0.3 * x[1] + u(t - delay)), [1.0, -0.5]
    )
    y = known.duffing(delays=(delay,)).simulate(u(TIME), FS, state=[1.0, -0.5])
    np.testing.assert_allclose(y, expected[0], atol=1e-5)


def test_each_input_has_its_own_dead_time_at_any_rate():
    model = known.linear({"u1": 1.0, "u2": -2.0}, na=0, inputs=2, delays=(0.33, 0.0), held=True)
    assert model.structure.delays == {"u1": 0.33}
    for fs in (2.0, 50.0):
        time = np.arange(int(4 * fs)) / fs
        y = model.simulate([1.0 * (time >= 1), 1.0 * (time >= 2)], fs, state=[0.0])
        np.testing.assert_allclose(y, np.maximum(time - 1.33, 0) - 2 * np.maximum(time - 2, 0), atol=1e-8)


def test_a_dead_time_longer_than_the_run_leaves_the_first_input():
    np.testing.assert_allclose(known.duffing(delays=(1e6,)).simulate([1.5, 0.0, -1.0], FS), 1.0, atol=1e-7)


def test_the_gradient_in_a_held_input_is_the_late_pulse_response():
    u = torch.zeros(12, dtype=torch.float64, requires_grad=True)
    model = known.linear({"y": -1.0, "u": 1.0}, na=0, delays=(0.47,), held=True)
    model.rollout(u, FS, state=[0.0])[-1].backward()
    step = 1 - np.exp(-np.maximum(TIME[11] - 0.47 - TIME[:13], 0))
    step[0] = 1 - np.exp(-TIME[11])  # the first sample also stands for the time before the record
    np.testing.assert_allclose(u.grad, -np.diff(step), atol=1e-6)


@pytest.mark.parametrize("hold", [False, True])
def test_the_gradient_in_the_state_solves_the_variational_equation(hold):
    time, state = TIME[:30], torch.tensor([0.5, -0.2], dtype=torch.float64, requires_grad=True)

    def u(t):
        t = max(t - 0.47, 0.0)
        return STEPS[int(t * FS)] if hold else 0.01 * t**3 / (1 + t / 9) ** 3

    def rate(t, x):
        y, dy, s, ds = x
        return dy, -y - 0.5 * y**3 - 0.3 * dy + u(t), ds, -(1 + 1.5 * y * y) * s - 0.3 * ds

    expected = solve_ivp(rate, time[[0, -1]], [0.5, -0.2, 0, 1], rtol=1e-9, atol=1e-10, max_step=0.1).y[2, -1]
    given = STEPS[:30] if hold else [u(t + 0.47) for t in time]
    known.duffing(delays=(0.47,)).rollout(given, FS, state=state, hold=hold)[-1].backward()
    assert float(state.grad[1]) == pytest.approx(expected, rel=1e-3)
