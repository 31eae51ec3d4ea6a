"""Algorithm 1's outer loop, on a Duffing oscillator whose sensor's noise does not shrink with the signal."""

from dataclasses import replace

import numpy as np
import pytest

from torchlpv.data import Pair
from torchlpv.errors import SettingError
from torchlpv.estimators import GridNodes, OrderSelector
from torchlpv.kernels import SquaredExponential
from torchlpv.simulation import Multisine, Noise, example
from torchlpv.studies.amplitude import reduce_amplitude

pytestmark = pytest.mark.filterwarnings("ignore:.*keep the perturbation small")

SELECTOR = OrderSelector(
    SquaredExponential([3.0, 300.0, 300.0, 300.0], 10.0), penalty=40.0, nodes=GridNodes(10), reweightings=3
)


def bench(deviation):
    generator = np.random.default_rng(0)

    def experiment(amplitude):
        pair = example("duffing", perturbation=Multisine(amplitude, (0.0, 0.5)), noise=Noise(None))
        noisy = pair.perturbed.y + deviation * generator.normal(size=len(pair))
        return Pair(pair.baseline, replace(pair.perturbed, y=noisy))

    return experiment


def test_the_amplitude_falls_until_the_threshold_is_met():
    events = []
    study = reduce_amplitude(bench(1e-5), 0.8, 2e-4, nb=1, estimator=SELECTOR, progress=events.append)
    first, second = study.attempts[:2]
    assert study.outcome == "reached" and "below the threshold" in str(study)
    assert study.best.peak_error < 2e-4 < study.attempts[-2].peak_error
    # The linearisation about the records' midpoint errs in third order.
    assert second.amplitude == 0.4 and first.peak_error / second.peak_error > 6
    assert [event.scalars["amplitude/kappa_y"] for event in events] == [a.peak_error for a in study.attempts]


def test_by_default_each_experiment_gets_a_whole_detection():
    study = reduce_amplitude(bench(1e-4), 0.05, 1e-3, nb=1)
    assert study.outcome == "reached" and study.best.estimate.structure.blocks == (("y",),)


def test_it_stops_and_says_so_when_noise_is_the_limit():
    study = reduce_amplitude(bench(5e-3), 0.8, 1e-4, nb=1, estimator=SELECTOR)
    assert study.outcome == "noise" and "noise limits it" in str(study)
    assert 2 < len(study.attempts) < 6 and study.best is not study.attempts[-1]
    assert 5e-3 / 4 < study.attempts[-1].peak_error < 4 * 5e-3


def test_it_stops_after_the_experiments_allowed():
    study = reduce_amplitude(bench(1e-5), 0.8, 1e-9, nb=1, estimator=SELECTOR, max_experiments=1)
    assert study.outcome == "exhausted" and "still above" in str(study)


@pytest.mark.parametrize(
    "keywords",
    [
        {"amplitude": 0},
        {"threshold": -1},
        {"shrink": 0.99},
        {"na": 9},
        {"noise": 0.1},
        {"estimator": "paper"},
    ],
)
def test_bad_settings_are_refused_before_any_experiment(keywords):
    with pytest.raises(SettingError, match=next(iter(keywords))):
        reduce_amplitude(
            pytest.fail, **{"amplitude": 1.0, "threshold": 1.0, "estimator": SELECTOR, **keywords}
        )


def test_an_experiment_must_give_a_pair():
    with pytest.raises(SettingError, match="returned a NoneType"):
        reduce_amplitude(lambda amplitude: None, 1.0, 1.0, estimator=SELECTOR)
