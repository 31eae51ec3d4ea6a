import numpy as np
import pytest

from torchlpv.equations import bands
from torchlpv.equations.resampling import Filtered, Grid
from torchlpv.equations.spectrum import spectrum_of

TONES = [(1.0, 0.00713, 0.3), (0.4, 0.0191, 2.0), (0.1, 0.0337, 4.0)]


def tones(time, order=0):
    waves = (a * (2j * np.pi * f) ** order * np.exp(1j * (2 * np.pi * f * time + p)) for a, f, p in TONES)
    return sum(waves).real + (7.0 if order == 0 else 0.0)


@pytest.mark.parametrize("stride", [0, 1, 3])
def test_derivatives_of_aperiodic_tones_are_right_up_to_the_edges(stride):
    grid = Grid(stride)
    found = Filtered(tones(np.arange(901.0)), 0.05, grid).derivatives(3)
    for order in range(4):
        true = tones(grid.instants(901), order)
        assert np.abs(found[:, order] - true).max() < 1e-4 * true.std()


def test_noise_above_the_passband_does_not_reach_the_derivatives():
    time = np.arange(2000.0)
    noisy = tones(time) + 1e-3 * np.random.default_rng(0).normal(size=len(time))
    true = tones(time, 2)
    assert (Filtered(noisy, 0.05, Grid(1)).derivatives(2)[:, 2] - true).std() < 0.01 * true.std()
    assert (np.diff(noisy, 2) - true[1:-1]).std() > 0.2 * true.std()


def test_a_held_signal_lags_by_half_a_sample():
    time = np.arange(900.0)
    found = Filtered(tones(time), 0.05, Grid(1)).held(2)
    assert np.abs(found[:, 0] - tones(time - 0.5)).max() < 1e-3
    assert not found[:, 1:].any()


def test_the_spectrum_finds_the_noise_floor_and_the_top_tone():
    noisy = tones(np.arange(4000.0)) + 0.01 * np.random.default_rng(1).normal(size=4000)
    spectrum = spectrum_of(noisy)
    assert bands.white_noise(spectrum) == pytest.approx(1e-4, rel=0.15)
    assert 0.0337 < spectrum.crossing < 0.04
    assert spectrum.holding(0.95) == pytest.approx(0.0191, abs=5e-4)


def test_a_white_input_is_signal_and_is_not_filtered():
    spectrum = spectrum_of(np.random.default_rng(2).normal(size=4000))
    assert bands.white_noise(spectrum) == 0
    assert bands.passband(spectrum, 0.05) == 0.5


@pytest.mark.parametrize("stride", [0, 2])
def test_a_dead_time_shifts_a_signal_by_a_fraction_of_a_sample(stride):
    grid = Grid(stride)
    found = Filtered(tones(np.arange(901.0)), 0.05, grid).derivatives(1, 3.4)
    for order in range(2):
        true = tones(grid.instants(901) - 3.4, order)
        assert np.abs(found[:, order] - true).max() < 1e-3 * true.std()
