"""Linear output-error fits and pilot fits, against transfer functions that SciPy simulates."""

import numpy as np
import pytest
import torch
from scipy.optimize import least_squares
from scipy.signal import cont2discrete, lfilter

from torchlpv.fitting.linear import linear_fits, linear_model, reduced
from torchlpv.fitting.pilots import Pilots
from torchlpv.fitting.stretches import Stretch, run_data
from torchlpv.model import Model

FS, SAMPLES, FINE = 10.0, 1200, 10
U = np.random.default_rng(0).normal(size=SAMPLES // 6).repeat(6)
DEGREES = [1, 2, 3, 4, 5]


def response(numerator, denominator, u=U, delay=0.0):
    """To the held input, which is `delay` samples late."""
    top, bottom, _ = cont2discrete((numerator, denominator), 1 / (FINE * FS))
    late = np.pad(u.repeat(FINE), (round(FINE * delay), 0), "edge")
    return lfilter(top[0], bottom, late)[::FINE][: len(u)]


def measured(y, share=0.02):
    return y + share * y.std() * np.random.default_rng(1).normal(size=len(y))


def reduction_of(y, u=U, held=True):
    return reduced(run_data([Stretch(u.reshape(len(y), -1), y.reshape(-1, 1), FS)]), 0, held)


@pytest.mark.parametrize(
    ("numerator", "denominator", "delay"),
    [
        ([3.0], [1, 2.0], 0.0),
        ([3.0], [1, 2.0], 12.3),
        ([-2.0, 9.0], [1, 1.2, 9.0], 0.0),
        ([9.0], [1, 1.2, 9.0], 4.6),
        ([18.0], [1, 3.2, 11.4, 18.0], 0.0),
    ],
    ids=["lag", "late lag", "inverse response", "late resonance", "third order"],
)
def test_the_order_the_zeros_and_the_dead_time_are_found(numerator, denominator, delay):
    y = measured(response(numerator, denominator, delay=delay))
    fit = linear_fits(reduction_of(y + 7.0), None, DEGREES, 1).chosen
    own, driven, constant = fit.coefficients()
    assert -own[::-1] == pytest.approx(denominator[1:], rel=0.03)
    assert driven[0, ::-1] == pytest.approx(numerator, rel=0.03)
    assert constant == pytest.approx(7.0 * denominator[-1], rel=0.03)
    assert fit.delays == pytest.approx([delay], abs=0.05)
    assert fit.function.white and fit.held_out.error == pytest.approx(0.02, rel=0.15)


def test_the_fit_is_the_minimum_that_scipy_finds():
    y = measured(response([9.0], [1, 1.2, 9.0]), 0.3)
    best = least_squares(lambda x: response(x[:1], [1, *x[1:]]) - y, [9.0, 1.2, 9.0])
    deviations = 0.3 * y.std() * np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal())
    own, driven, _ = linear_fits(reduction_of(y), [0.0], [0, 0], 2).best[2].coefficients()
    assert (np.abs([driven[0, 0], *-own[::-1]] - best.x) < 0.5 * deviations).all()


def test_each_input_has_its_own_dead_time():
    other = np.roll(U[::-1], 3)
    y = measured(response([3.0], [1, 2.0], delay=5.5) + response([-2.0], [1, 2.0], other))
    fit = linear_fits(reduction_of(y, np.column_stack([U, other])), None, DEGREES, 1).chosen
    assert fit.delays == pytest.approx([5.5, 0.0], abs=0.05)
    assert fit.coefficients()[1][:, 0] == pytest.approx([3.0, -2.0], rel=0.03)


def test_an_oversampled_record_is_averaged_without_a_false_dead_time():
    u = U.repeat(10)
    reduction = reduction_of(measured(response([0.09], [1, 0.12, 0.09], u)), u)
    fit = linear_fits(reduction, None, DEGREES, 1).chosen
    assert reduction.stride > 4 and fit.delays[0] < 0.5
    assert fit.denominator == pytest.approx([0.09, 0.12], rel=0.02)


def test_the_fit_as_a_model_runs_as_the_plant_does():
    y = response([9.0], [1, 1.2, 9.0], delay=4.6)
    fit = linear_fits(reduction_of(measured(y)), None, DEGREES, 1).chosen
    model = Model(linear_model([fit], 0, True, torch.zeros(0).double()).parameters)
    assert (model.simulate(U, state=[0.0, 0.0]) - y).std() < 0.01 * y.std()


def test_a_pilot_fit_sees_through_a_saturation():
    reduction = reduction_of(measured(response([9.0], [1, 1.2, 9.0], np.tanh(2 * U), 4.6)))
    pilot = Pilots(reduction, None, DEGREES, [False])[2].best
    assert linear_fits(reduction, None, DEGREES, 2).best[2].function.error > 0.25
    assert pilot.function.error < 0.03
    assert pilot.delays == pytest.approx([4.6], abs=0.05)


def test_a_pilot_fit_sees_through_a_hardening_spring(duffing):
    u, y = duffing.run(SAMPLES, duffing.weights * [1, 1, 3, 1])
    reduction = reduction_of(measured(y[:, 0]), u, held=False)
    pilots = Pilots(reduction, [0.0], [0, 0, 0], [False])
    first, second, third = (pilots[order].best.function.error for order in (1, 2, 3))
    assert linear_fits(reduction, [0.0], [0, 0], 2).best[2].function.error > 5 * second
    assert first > 3 * second and third > 0.9 * second


def test_several_outputs_keep_the_dead_times_of_the_inputs_that_drive_them():
    u = np.column_stack([U, np.roll(U[::-1], 3)])
    y = np.column_stack([response([3.0], [1, 2.0], u[:, 0], 8.0), response([1.0], [1, 1.0], u[:, 1], 5.0)])
    noisy = y + 0.02 * y.std(0) * np.random.default_rng(2).normal(size=y.shape)
    data = run_data([Stretch(u, noisy, FS)])
    fits = [linear_fits(reduced(data, output, True), None, DEGREES, 1).chosen for output in range(2)]
    model = linear_model(fits, 0, True, torch.zeros(0).double())
    assert model.delays * FS == pytest.approx([8.0, 5.0], abs=0.05)
    assert ((Model(model.parameters).simulate(u, initial=y[:50]) - y).std(0) < 0.01 * y.std(0)).all()
