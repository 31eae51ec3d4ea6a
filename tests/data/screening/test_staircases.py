import numpy as np
import pytest
from scipy.signal import lfilter

from torchlpv.data.screening.staircases import input_levels, is_staircase, without_noise

K = np.arange(1200)
RANDOM = np.random.default_rng(0)
NOISE = RANDOM.normal(size=1200)
STAIRCASES = {
    "one step": 2.0 + 3 * (K > 100),
    "two steps": 1.0 * (K > 100) + 2 * (K > 700),
    "binary": 5.0 * RANDOM.integers(0, 2, 1200),
    "square": 1.0 * (K % 20 < 10),
    "five levels": np.repeat(RANDOM.choice([0, 1, 1.5, 4, 7], 40), 30),
    "up and down": np.abs(K // 100 - 6.0),
    "triangle of steps": np.abs(K // 30 % 10 - 5.0),
}
CURVES = {
    "sweep": np.sin(K**2 / 5000),
    "multisine": np.sin(K / 9) + np.sin(K / 3.1) + np.sin(K / 1.3),
    "coarse sine": np.round(4 * np.sin(K / 40)),
    "coarse slow sine": np.round(20 * np.sin(K / 300)),
    "coarse sweep": np.round(8 * np.sin(K**2 / 5000)),
    "ramps": np.clip(3 * np.sin(K / 20), -1, 1),
    "sawtooth": K / 100 % 1,
    "noise": NOISE[::-1],
}


@pytest.mark.parametrize("name", STAIRCASES)
@pytest.mark.parametrize("noise", [0, 0.003, 0.03])
def test_a_staircase_shows_its_levels(name, noise):
    true = STAIRCASES[name]
    size = noise * true.std()
    u = true + size * NOISE
    u[[50, 333]] = np.nan
    assert is_staircase(u)
    np.testing.assert_allclose(input_levels(u), np.unique(true), atol=size + 1e-12)
    assert np.nanstd(without_noise(u) - true) <= size * (0.8 if name == "binary" else 0.4)
    np.testing.assert_array_equal(np.isnan(without_noise(u)), np.isnan(u))


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("noise", [0, 0.003, 0.03])
def test_a_curve_is_no_staircase(name, noise):
    u = CURVES[name] + noise * CURVES[name].std() * NOISE
    assert not is_staircase(u)
    if "coarse" not in name:
        assert input_levels(u) is None
        np.testing.assert_array_equal(without_noise(u), u)


@pytest.mark.parametrize("edge", [[0.4, 0.6], [0.3, 0.5, 0.2]])
@pytest.mark.parametrize("noise", [0, 0.005])
def test_samples_on_an_edge_are_no_levels(edge, noise):
    u = lfilter(edge, 1, STAIRCASES["square"])[5:-5] + noise * NOISE[10:]
    np.testing.assert_allclose(input_levels(u), [0, 1], atol=0.01)


def test_a_converters_flicker_makes_no_levels():
    u = np.round(100 * STAIRCASES["two steps"] + 0.3 * NOISE)
    np.testing.assert_allclose(input_levels(u), [0, 100, 300], atol=0.2)


def test_many_levels_are_not_counted_and_a_ripple_is_not_noise():
    u = np.repeat(NOISE[:60], 20)
    assert is_staircase(u) and input_levels(u) is None
    perturbed = u + np.sin(K / 5) / 100
    np.testing.assert_array_equal(without_noise(perturbed), perturbed)
