import numpy as np
import pytest
from scipy.integrate import solve_ivp

from scripts.catalogue.rigs import KINDS, RIGS, run_test


@pytest.mark.parametrize("name", ["hot_wire", "mount", "actuator"])
def test_a_delayed_response_agrees_with_an_adaptive_solver(name):
    rig = RIGS[name]
    test = run_test(rig, samples=300, snr=None, dead_time=True)
    u = test.record.inputs

    def slope(t, state):
        held = [u[max(int(np.floor(t - delay)), 0), i] for i, delay in enumerate(test.delays)]
        return np.r_[state[1:], rig.function(*state, *held)] / rig.fs

    exact = solve_ivp(slope, (0, 99), rig.rest(u[0]), t_eval=np.arange(100), rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(test.record.y[:100], exact.y[0], atol=1e-5 * test.clean.std())


def test_a_linear_rigs_structure_has_its_coefficients():
    assert RIGS["filter"].structure.linear == pytest.approx({"y": -2500, "dy": -55, "u": 4000})
    assert RIGS["water_heater"].structure.equation("dy") == "dy = f1(u1) - 0.0167 y + 0.0167 u2"


@pytest.mark.parametrize("name", RIGS)
def test_the_fresh_record_moves_inside_the_tests_range(name):
    for kind in KINDS:
        test = run_test(RIGS[name], kind, samples=1000)
        assert test.clean.min() <= test.fresh.y.min() and test.fresh.y.max() <= test.clean.max()
        assert np.ptp(test.fresh.y) > np.ptp(test.clean) / 5
        assert np.std(test.record.y - test.clean) == pytest.approx(test.clean.std() / 100, rel=0.1)
