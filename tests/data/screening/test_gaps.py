import numpy as np
import pytest

from torchlpv import Record
from torchlpv.data.screening.gaps import bridge, stretches

K = np.arange(1500)
RANDOM = np.random.default_rng(0)
NOISE, CHANCE = RANDOM.normal(size=1500), RANDOM.random(1500)
STEPS = np.repeat(RANDOM.uniform(0, 5, 30), 50)
LIVELY = np.sin(K / 7) + np.sin(K / 4.3)


def without(values, lost):
    values = values.copy()
    values[lost] = np.nan
    return values


@pytest.mark.parametrize("lost", [K % 3 > 0, CHANCE < 0.2], ids=["slower channel", "dropouts"])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_scattered_gaps_are_bridged_within_the_noise_and_stay_one_stretch(lost, noise):
    record = Record(STEPS, without(LIVELY + noise * NOISE, lost), 1)
    (whole,) = stretches(record)
    filled = bridge(record).y
    assert whole.stop - whole.start > 1490
    assert np.std((filled - LIVELY)[whole][lost[whole]]) < max(noise, 1e-3)
    np.testing.assert_array_equal(filled[~lost], record.y[~lost])


def test_a_long_gap_splits_a_lively_signal_but_not_a_slow_one():
    gap = slice(610, 640)
    lively, slow = (Record(STEPS, without(y + NOISE / 100, gap), 1) for y in (LIVELY, np.sin(K / 100)))
    assert stretches(lively) == [slice(0, 610), slice(640, 1500)]
    assert stretches(lively, ["u"]) == stretches(lively, []) == stretches(slow) == [slice(0, 1500)]
    assert np.abs(bridge(slow).y - np.sin(K / 100))[gap].max() < 0.01


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_staircase_keeps_its_levels_and_splits_where_a_step_is_hidden(noise):
    record = Record(without(STEPS + noise * NOISE, np.r_[:4, 110:130, 349:351]), LIVELY, 1)
    assert stretches(record) == [slice(4, 349), slice(351, 1500)]
    lost = np.isnan(record.u)
    np.testing.assert_allclose(bridge(record).u[lost], STEPS[lost], atol=noise)


def test_a_slower_input_stays_one_stretch():
    assert stretches(Record(without(STEPS, K % 4 > 0), LIVELY, 1)) == [slice(0, 1497)]


@pytest.mark.parametrize("lost", [K > 4, K < 1400, (K > 100) & (K < 1400), K % 100 > 0])
def test_every_gap_is_filled_within_the_signals_range(lost):
    y = np.sin(K / 200) + NOISE / 100
    assert np.abs(bridge(Record(None, without(y, lost), 1)).y).max() < 1.2
