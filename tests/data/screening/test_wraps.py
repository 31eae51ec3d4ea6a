import numpy as np
import pytest
from scipy.signal import lfilter

from torchlpv import Pair, Record
from torchlpv.data.screening.screen import Wrap, screen, screen_pair

K = np.arange(2000)
NOISE = np.random.default_rng(0).normal(size=2000)
# In turns.
MOTIONS = {
    "swing": 0.2 * np.sin(K / 23) + 0.1 * np.sin(K / 9.1),
    "spin": K / 150 + 0.4 * np.sin(K / 70),
    "fast spin": K / 5.3 + 3 * np.sin(K / 70),
    "once": -0.4 + 0.7 * (1 - np.exp(-K / 600)),
    "leaving the seam": 0.3 * np.sin(K / 40) ** 2 * (K < 1000),
    "settling on the seam": 0.4 * np.exp(-K / 100) * np.cos(K / 10),
}


def lag(u):
    return lfilter([0, 0.1], [1, -0.9], u)


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("period", [2 * np.pi, 360, 4096, 65536, 2000])
@pytest.mark.parametrize("noise", [0, 5e-4])
def test_a_wrapped_output_is_restored(motion, period, noise):
    true = period * (MOTIONS[motion] + noise * NOISE)
    true = np.round(true) if period > 360 else true
    found = screen(Record(None, true % period, 1), ("spikes", "wraps"))
    count = np.count_nonzero(np.diff(true // period))
    assert found.wraps == ((Wrap(0, "y", period, count),) if count else ())
    np.testing.assert_allclose(found.record.y, true, atol=1e-9 * period)


def test_a_swing_about_half_a_turn_stays_there():
    true = np.pi + 6 * MOTIONS["swing"]
    np.testing.assert_allclose(screen(Record(None, np.angle(np.exp(1j * true)), 1)).record.y, true)


def test_gaps_and_spikes_do_not_lose_a_turn():
    true = 360 * (MOTIONS["spin"] + 1e-3 * NOISE)
    y = true % 360
    y[[100, 1200]], y[700], y[1500:1520] = (3000, -9999), (y[700] + 170) % 360, 100 * NOISE[:20] % 360
    y[290:330] = np.nan
    found = screen(Record(None, y, 1)).record.y
    assert np.nanmax(np.abs(found - true)) < 10 and np.isnan(found).sum() < 70


def test_a_wrapped_input_is_restored_unless_the_output_answers_its_jumps():
    true = 2 * np.pi * MOTIONS["swing"]
    wrapped = true % (2 * np.pi)
    np.testing.assert_allclose(screen(Record(wrapped, lag(true) + NOISE / 100, 1)).record.u, true, atol=1e-12)
    assert screen(Record(wrapped, lag(wrapped) + NOISE / 100, 1)).wraps == ()


@pytest.mark.parametrize(
    "signal",
    [
        360.0 * (K % 200 < 100),
        360.0 * (K % 200 < 100) + 5 * np.sin(K / 17),
        10 * (K / 130 % 1),
        1 - np.exp(-(K % 130) / 60),
        np.sign(np.sin(K / 30)) - lag(np.sign(np.sin(K / 30))) / 3,
        np.sin(2.5 * K),
    ],
    ids=["square", "square with hum", "sawtooth", "charge and reset", "droop", "fast sine"],
)
@pytest.mark.parametrize("noise", [0, 0.01])
def test_other_jumps_are_no_wraps(signal, noise):
    signal = signal + noise * signal.std() * NOISE
    assert screen(Record(None, signal, 1)).wraps == screen(Record(signal, lag(signal), 1)).wraps == ()


def test_a_sawtooth_input_of_a_full_turn_stays():
    assert screen(Record(K * 2.3 % 360, lag(K * 2.3 % 360) + NOISE, 1)).wraps == ()


def test_a_pairs_records_end_on_the_same_turn():
    small = np.cos(K / 5) / 20
    true = [2 * np.pi * MOTIONS["spin"] + sign * small for sign in (0, -1)]
    records = [Record(np.sin(K / 70) + i * small, y % (2 * np.pi), 1) for i, y in enumerate(true)]
    found = screen_pair(Pair(*records)).record
    np.testing.assert_allclose(found.perturbed.y - found.baseline.y, -small, atol=1e-9)
