"""Each override of `detect`, by what it does to the answer."""

from dataclasses import replace

import numpy as np
import pytest

from torchlpv import NoiseSpectrum, detect
from torchlpv.kernels import Periodic, Polynomial
from torchlpv.simulation import Noise, System, get_system, simulate

WAVE = 4.0


def wavy(y, u):
    return -y + np.sin(WAVE * u)


def lagged(function, snr=40.0):
    """A record of dy = function(y, u)."""
    return simulate(System(function, 1), replace(get_system("duffing").record, samples=600), Noise(snr))


def detected(data, **settings):
    return detect(data, **{"na": 0, "nb": 0, "delay": 0, "hold": False, **settings})


def curve_error(result, gain=1.0):
    """Of the slope in u, over the middle of its range, as a share."""
    u = np.linspace(-1.5, 1.5, 61)
    slopes = result.model.coefficients(np.column_stack([0 * u, u])).value[:, 1] / gain
    return np.std(slopes - WAVE * np.cos(WAVE * u)) / np.std(WAVE * np.cos(WAVE * u))


@pytest.fixture(scope="module")
def wave():
    return lagged(wavy).data


@pytest.fixture(scope="module")
def line():
    simulation = lagged(lambda y, u: -y + u)
    return simulation, detected(simulation.data)


def test_by_default_a_short_wave_is_followed(wave):
    assert curve_error(detected(wave)) < 0.05


@pytest.mark.parametrize(
    "settings",
    [
        {"lengthscales": {"u": 20.0}},
        {"lengthscales": {"u": 0.4}, "scales": {"u": 50.0}},
        {"kernel": Polynomial(degree=2)},
    ],
    ids=["lengthscales", "scales", "kernel"],
)
def test_a_prior_that_is_too_smooth_cannot_follow_it(wave, settings):
    assert curve_error(detected(wave, **settings)) > 0.25


@pytest.mark.parametrize(("period", "fits"), [(2 * np.pi / WAVE, True), (1.1, False)])
def test_a_periodic_kernel_follows_it_only_with_the_true_period_in_the_users_units(wave, period, fits):
    result = detected(replace(wave, y=7 * wave.y), kernel=Periodic(periods=period))
    assert curve_error(result, 7) < 0.05 if fits else result.validation.error > 0.5 and not result.certain


def test_overstated_noise_lowers_the_margins_by_its_variance(line):
    simulation, _ = line
    quiet, loud = (
        detected(simulation.data, noise=NoiseSpectrum((factor * simulation.deviations[0]) ** 2))
        for factor in (1, 3)
    )
    margins = [next(d.margin for d in x.decisions if d.claim == "u matters") for x in (quiet, loud)]
    assert margins[0] / margins[1] == pytest.approx(9, rel=0.1)


def test_the_band_keeps_a_hum_out_of_the_rows(line):
    record = line[0].data
    hummed = replace(record, y=record.y + 0.3 * np.sin(2 * np.pi * 0.45 * np.arange(len(record)) / record.fs))
    sizes = [
        next(x.value for x in detected(hummed, band=band).diagnostics if x.name == "residual")
        for band in (0.25, 0.8)
    ]
    assert sizes[0] < 0.02 and sizes[1] > 0.1


def test_each_degree_of_the_transient_takes_a_row_from_each_segment(line):
    usual, more = line[1].settings, detected(line[0].data, transient_degree=7).settings
    assert usual["rows"] - more["rows"] == (7 - usual["transient_degree"]) * usual["segments"] > 0


def test_a_huge_penalty_presses_every_peak_to_zero(wave):
    paths = detected(wave, order_penalties=[1.0, 1e9], scheduling_penalties=[2.0, 1e9]).paths
    peaks = {(step.selector, step.penalty): max(step.peaks.values()) for step in paths}
    assert min(peaks["order", 1.0], peaks["scheduling", 2.0]) > 3
    assert max(peaks["order", 1e9], peaks["scheduling", 1e9]) < 0.1


@pytest.mark.parametrize("hold", [True, np.True_])
def test_a_hold_that_the_input_does_not_show_is_obeyed(line, hold):
    """A smooth input that is taken as held comes half a sample late."""
    result = detected(line[0].data, hold=hold)
    assert result.model.held is True and result.validation.error > 2 * line[1].validation.error
