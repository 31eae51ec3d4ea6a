import warnings

import numpy as np
import pytest

from torchlpv import DataError, Pair, Record, TorchLPVWarning
from torchlpv.data import Label
from torchlpv.data.screening.screen import screen_pair
from torchlpv.simulation import Noise, example, system_names

FS = 20.0
LARGE = {
    "sine": np.array([1.0]),
    "whole period": np.array([2 * np.pi * FS / 125]),
    "broadband": np.sqrt([0.3, 0.7, 1.1, 1.9, 2.3, 3.7, 5.3]),
}


def response(time, frequencies, seed):
    """Sines of unit power, and a linear plant's exact response to them."""
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(frequencies))
    waves = np.exp(1j * (np.outer(time, frequencies) + phases)) * np.sqrt(2 / len(frequencies))
    return np.array([waves.sum(axis=1).real, (waves @ (1 / (2 - frequencies**2 + 1j * frequencies))).real])


def record(large="sine", size=0.0, late=0.0, samples=1000, noise=0.0, **fields):
    """A recording that starts `late` samples into the experiment."""
    time = (np.arange(samples) + late) / FS
    signals = response(time, LARGE[large], 0) + size * response(time, np.linspace(0.13, 2.6, 20), 1)
    signals += noise * np.random.default_rng(int(1e6 * abs(size) + (size < 0))).normal(size=signals.shape)
    return Record(*signals, FS, **fields)


def pair_of(*records):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pair = Pair(*records)
    assert {str(w.message) for w in caught if w.category is TorchLPVWarning} <= set(pair.notices)
    assert not [w for w in caught if w.category is RuntimeWarning]
    return pair


@pytest.mark.parametrize("large", LARGE)
@pytest.mark.parametrize(("size", "noise"), [(1e-6, 0), (1e-3, 0), (1e-3, 1e-3), (0.03, 0.01), (0.3, 0)])
def test_an_aligned_pair_stays_as_it_is(large, size, noise):
    records = [record(large, sign * size, noise=noise, start_time=7.0 * sign) for sign in (0, 1, -1)]
    for given in (records[:2], records):
        pair = pair_of(*given)
        assert (pair.notices, pair.records) == ((), tuple(given))


@pytest.mark.parametrize("system", system_names()[::3])
def test_simulated_pairs_with_noisy_inputs_stay_as_they_are(system):
    pair = example(system, "lab", samples=500, noise=Noise(15.0, input_snr=15.0, on_baseline=True))
    assert (pair.notices, len(pair)) == ((), 500)


def test_a_burst_is_not_shifted_out_of_the_record():
    baseline, perturbed = record("whole period"), record("whole period", 1e-3)
    burst = np.arange(1000) < 200
    u, y = (np.where(burst, b, a) for a, b in ((baseline.u, perturbed.u), (baseline.y, perturbed.y)))
    assert pair_of(baseline, Record(u, y, FS)).notices == ()


def test_a_baseline_that_has_settled_is_not_dead():
    step, small = np.minimum(np.arange(1000) / 100, 1), record("broadband")
    assert (
        pair_of(Record(step, step**2, FS), Record(step + small.u / 4, step**2 + small.y / 4, FS)).notices
        == ()
    )


def test_a_baseline_at_rest_is_accepted():
    rest = Record(*(1e-4 * np.random.default_rng(0).normal(size=(2, 1000))), FS)
    assert pair_of(rest, record("broadband")).notices == ()


@pytest.mark.parametrize("large", LARGE)
@pytest.mark.parametrize("late", [1, -1, 2, 7, -40])
def test_whole_samples_are_restored_exactly(large, late):
    pair = pair_of(record(large), record(large, 1e-3, late, 900), record(large, -1e-3, 3))
    first = max(late, 3)
    for found, size in zip(pair.records, (0, 1e-3, -1e-3), strict=True):
        np.testing.assert_array_equal(found.y, record(large, size, first, 900 + late - first).y)
    assert f"starts {abs(late)} samples" in pair.notices[0]


@pytest.mark.parametrize("large", LARGE)
@pytest.mark.parametrize("late", [0.1, -0.3, 0.5, 12.75])
def test_fractions_of_a_sample_are_restored(large, late):
    pair = pair_of(record(large), record(large, 1e-3, late))
    wanted = record(large, 1e-3, round(pair.baseline.start_time * FS), len(pair))
    assert "interpolated" in pair.notices[0]
    assert np.std(pair.perturbed.u - wanted.u) < 4e-4


def test_a_periodic_baseline_fixes_the_shift_up_to_its_period():
    pair = pair_of(record("whole period"), record("whole period", 1e-3, 135))
    assert "starts 10 samples" in pair.notices[0] and "up to a period of 125 samples" in pair.notices[0]
    assert np.std(pair.perturbed.u - pair.baseline.u) < 1.1e-3


def test_the_clocks_settle_the_period():
    pair = pair_of(record("whole period"), record("whole period", 1e-3, 135, start_time=135 / FS))
    assert "starts 135 samples" in pair.notices[0] and "period" not in pair.notices[0]


def test_the_perturbation_settles_the_mirrored_records_period():
    pair = pair_of(record("whole period"), record("whole period", 0.03), record("whole period", -0.03, 125))
    np.testing.assert_allclose(pair.perturbed.y + pair.mirrored.y, 2 * pair.baseline.y, atol=1e-12)


def test_unequal_lengths_are_cut_with_a_notice():
    pair = pair_of(record(samples=1200), record(size=1e-3))
    assert len(pair) == 1000 and "cut to the 1,000 samples" in pair.notices[0]


@pytest.mark.parametrize("late", [0.03, 0.05, 0.08])
def test_a_shift_near_the_perturbations_size_is_not_silent(late):
    assert pair_of(record(), record(size=1e-3, late=late)).notices


@pytest.mark.parametrize("signal", ["u", "y"])
@pytest.mark.parametrize("late", [0.5, 4])
def test_a_shift_of_one_signal_alone_is_named(signal, late):
    on_time, shifted = record("broadband", 1e-3), record("broadband", 1e-3, late)
    mixed = Record(shifted.u, on_time.y, FS) if signal == "u" else Record(on_time.u, shifted.y, FS)
    pair = pair_of(record("broadband"), mixed)
    assert pair.perturbed is mixed and "misaligned" in pair.notices[0]


def test_a_lost_sample_is_named():
    whole = record("broadband", 1e-3, samples=1001)
    broken = Record(np.delete(whole.u, 500), np.delete(whole.y, 500), FS)
    assert "changes along the records" in pair_of(record("broadband"), broken).notices[-1]


def test_variable_step_records_come_to_one_rate(read):
    records = []
    for size, samples in ((0, 1500), (1e-3, 1900)):
        t = np.r_[0, np.cumsum(np.random.default_rng(samples).uniform(0.2, 1.8, samples))]
        t *= 50 / t[-1]
        u, y = response(t, LARGE["sine"], 0) + size * response(t, np.linspace(0.13, 2.6, 20), 1)
        records.append(read({"t": t, "u": u, "y": y}))
    pair = pair_of(*records)
    small = 1e-3 * response(np.arange(len(pair)) / pair.fs, np.linspace(0.13, 2.6, 20), 1)[1]
    np.testing.assert_allclose(pair.perturbed.y - pair.baseline.y, small, atol=1e-8)


@pytest.mark.parametrize(
    ("others", "cause"),
    [
        (lambda: [record()], "identical records"),
        (lambda: [record(late=5)], "identical records"),
        (lambda: [record(noise=1e-3)], "only by noise"),
        (lambda: [record(size=1e-3)[::2]], "sample rates differ"),
        (lambda: [Record(None, record().y, FS)], "no input"),
        (lambda: [record("broadband")], "do not match"),
        (lambda: [record(size=1e-3), record(size=1e-3)], "not the mirror image"),
        (lambda: [record(size=1e-3, labels={"y": Label("y", "mV")})], "units differ"),
        (lambda: [Record(record(size=1e-3).u, record().y * (np.arange(1000) < 700), FS)], "dead sensor"),
        (lambda: ["b.csv"], "Give a Record"),
    ],
)
def test_what_is_no_pair_is_refused(others, cause):
    with pytest.raises(DataError, match=cause):
        pair_of(record(labels={"y": Label("y", "Volt")}), *others())


def spoilt(given, flaw):
    u, y = given.u.copy(), given.y.copy()
    if flaw == "lost rows":
        u[300:340] = y[300:340] = u[:5] = y[700] = np.nan
    elif flaw == "slower":
        y[np.arange(len(y)) % 3 > 0] = np.nan
    elif flaw == "spike":
        y[500] += 40
        u[200] -= 30
    elif flaw == "sentinel":
        y[400:480] = u[100] = 9.9e37
    return Record(u, y % (2 * np.pi) if flaw == "wrap" else y, FS)


@pytest.mark.parametrize("flaw", ["lost rows", "slower", "spike", "sentinel", "wrap"])
@pytest.mark.parametrize("late", [0, 7])
@pytest.mark.parametrize("large", ["sine", "broadband"])
def test_flaws_do_not_break_the_alignment(flaw, late, large):
    perturbed = spoilt(record(large, 1e-3, late), flaw)
    for baseline in (record(large), spoilt(record(large), flaw)):
        pair = pair_of(baseline, perturbed, record(large, -1e-3))
        np.testing.assert_array_equal(pair.perturbed.y, perturbed.y[: 1000 - late])
        np.testing.assert_array_equal(pair.baseline.y, baseline.y[late:])
        assert len(pair.notices) == (2 if late else 0)


@pytest.mark.parametrize("flaw", ["lost rows", "slower", "spike", "sentinel", "wrap"])
def test_interpolation_does_not_smear_a_flaw(flaw):
    pair = pair_of(record("broadband"), spoilt(record("broadband", 1e-3, 2.3), flaw))
    wanted = record("broadband", 1e-3, round(pair.baseline.start_time * FS), len(pair))
    found = screen_pair(pair).record.perturbed
    assert np.nanmax(np.abs(found.y - wanted.y)) < 2e-3
    assert np.isnan(found.y).mean() < (0.7 if flaw == "slower" else 0.1)


def test_gaps_are_no_perturbation():
    with pytest.raises(DataError, match="identical records"):
        pair_of(record(), spoilt(record(), "lost rows"))


def test_records_that_miss_each_others_samples_are_refused():
    early = np.where(np.arange(1000) < 400, 1, np.nan)
    one, two = record("broadband"), record("broadband", 1e-3)
    with pytest.raises(DataError, match="share only 0 of 1,000"):
        pair_of(Record(one.u, one.y * early, FS), Record(two.u, two.y * early[::-1], FS))
