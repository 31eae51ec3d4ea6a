"""κ_y against an ODE solver's run, and its advice against experiments whose faults are known."""

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from torchlpv.bases import Power, Term
from torchlpv.detection.assessment.small_output import check_amplitude, output_error
from torchlpv.equations import build_equation
from torchlpv.errors import DataError
from torchlpv.model import Model, Parameters
from torchlpv.simulation import Multisine, Noise, example, simulate_example
from torchlpv.variables import Variables

pytestmark = pytest.mark.filterwarnings("ignore:.*keep the perturbation small")


def duffing_model(damping=0.5):
    ones = torch.ones(3, dtype=torch.float64)
    terms = tuple(Term((Power(*factor),)) for factor in [(0, 1), (0, 3), (1, 1), (2, 1)])
    weights = ones.new_tensor([-1, -0.5, -damping, 1])
    spread = ones.new_zeros(4, 1)
    return Model(
        Parameters(Variables(1, 0), terms, weights, spread, 0 * ones, ones, 1.0, -ones, ones, 25.0, 2.0)
    )


def duffing(rms, snr=None):
    return example("duffing", perturbation=Multisine(rms, (0.0, 0.5)), noise=Noise(snr))


@pytest.mark.parametrize("name", ["van_der_pol", "heater", "third_order", "two_inputs"])
def test_the_true_coefficients_leave_no_error(name):
    simulation = simulate_example(name, noise=Noise(None))
    equation = build_equation(simulation.data, simulation.system.na, simulation.system.nb)
    truth = torch.as_tensor(simulation.system.gradient(equation.trajectory.numpy()))
    assert output_error(equation, truth).std() < 0.01 * equation.signals[:, 0].std()


def test_wrong_coefficients_leave_what_an_ode_solver_finds_in_any_units():
    equation = build_equation(duffing(1e-3), 1, 0)
    time, small = equation.time.numpy(), equation.signals.numpy()
    stiffness, force = CubicSpline(time, 1.5 + np.sin(time)), CubicSpline(time, small[:, 2])

    def run(start, gain):
        def rates(t, x):
            return [x[1], -stiffness(t) * x[0] - 0.7 * x[1] + gain * force(t)]

        return solve_ivp(rates, time[[0, -1]], start, t_eval=time, rtol=1e-7, atol=1e-11).y[0]

    missed, free = small[:, 0] - run([0, 0], 1.2), np.column_stack([run([1, 0], 0), run([0, 1], 0)])
    expected = missed - free @ np.linalg.lstsq(free, missed, rcond=None)[0]
    wrong = torch.as_tensor(np.column_stack(np.broadcast_arrays(-stiffness(time), -0.7, 1.2)))
    scaled = equation.standardised()
    for found in (
        output_error(equation, wrong),
        output_error(scaled, wrong * scaled.scale / scaled.target_scale),
    ):
        assert np.abs(found.numpy() - expected).max() < 0.01 * np.abs(expected).max()


@pytest.mark.parametrize(
    ("rms", "snr", "warning", "advice"),
    [(0.02, 30.0, False, "suitable"), (1.2, None, True, "too large"), (1e-3, -5.0, True, "too small")],
)
def test_the_advice_names_the_fault(rms, snr, warning, advice):
    check = check_amplitude(duffing_model(), duffing(rms, snr))
    assert (check.name, check.warning) == ("amplitude", warning) and advice in check.message


def test_following_the_advice_mends_the_experiment():
    factor = float(check_amplitude(duffing_model(), duffing(1.2)).message.split()[-1].rstrip("."))
    assert not check_amplitude(duffing_model(), duffing(1.2 * factor)).warning


def test_a_diverging_model_gets_no_number():
    check = check_amplitude(duffing_model(damping=-40.0), duffing(1e-3))
    assert check.warning and check.value is None and "diverges" in check.message


def test_a_single_record_is_refused():
    with pytest.raises(DataError, match="only a pair"):
        check_amplitude(duffing_model(), example("duffing", "record", samples=500))
