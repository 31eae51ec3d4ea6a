import numpy as np
import pytest
from scipy import signal

from torchlpv.errors import SettingError
from torchlpv.simulation import Chirp, FilteredNoise, Multisine, Sine

DURATION = 200.0
TIME = np.arange(8000) / 40
KINDS = [
    Sine(2.0, 0.7, offset=3.0),
    Multisine(2.0, (0.5, 1.0), 3.0),
    Multisine(2.0, (0.5, 1.0), 3.0, phases="schroeder"),
    Multisine(2.0, (0.5, 1.0), 3.0, period=77.7),
    Chirp(2.0, (0.5, 1.0), 3.0),
    FilteredNoise(2.0, (0.5, 1.0), 3.0),
]


def drawn(excitation):
    return excitation.draw(DURATION, np.random.default_rng(0))


@pytest.mark.parametrize("excitation", KINDS)
def test_level_offset_and_band_are_as_given(excitation):
    values = drawn(excitation)(TIME, 0)
    assert (values.mean(), values.std()) == pytest.approx((3, 2), rel=0.1)
    frequencies, power = signal.periodogram(values, 40, "hann")
    assert power[(frequencies > 0.4) & (frequencies < 1.2)].sum() > 0.98 * power.sum()


@pytest.mark.parametrize("excitation", KINDS)
@pytest.mark.parametrize("order", [1, 2, 3])
def test_derivatives_match_differences(excitation, order):
    made, time, step = drawn(excitation), TIME[:500] - 5, 1e-4
    difference = (made(time + step, order - 1) - made(time - step, order - 1)) / (2 * step)
    np.testing.assert_allclose(made(time, order), difference, atol=1e-5 * difference.std())


def test_the_chirp_is_scipys():
    expected = signal.chirp(TIME, 0.5, DURATION, 1.0, phi=-90)
    np.testing.assert_allclose(drawn(Chirp(np.sqrt(0.5), (0.5, 1.0)))(TIME, 0), expected, atol=1e-9)


def test_schroeder_phases_give_a_low_peak():
    random, schroeder = (np.abs(drawn(kind)(TIME, 0) - 3).max() / 2 for kind in KINDS[1:3])
    assert schroeder < 2 < random


@pytest.mark.parametrize(
    "make",
    [
        lambda: Sine(0, 1),
        lambda: Multisine(1, (2, 1)),
        lambda: Multisine(1, 1, phases="even"),
        lambda: drawn(Multisine(1, (0.001, 0.002))),
        lambda: drawn(Multisine(1, 1e9)),
    ],
)
def test_impossible_excitations_are_refused(make):
    with pytest.raises(SettingError):
        make()
