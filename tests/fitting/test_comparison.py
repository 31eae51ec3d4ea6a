"""The one comparison, on models of a Duffing oscillator whose right answer is known."""

import numpy as np
import pytest

from torchlpv.fitting.candidate import Candidate, effective_parameters
from torchlpv.fitting.comparison import beats, select
from torchlpv.fitting.output_error import fit_output_error
from torchlpv.fitting.runs import run_windows
from torchlpv.fitting.stretches import FOLDS, Stretch, run_data


@pytest.fixture(scope="module")
def data(duffing):
    u, y = duffing.run(800)
    return run_data([Stretch(u, y + 0.02 * np.random.default_rng(0).normal(size=y.shape), duffing.fs)])


@pytest.fixture(scope="module")
def candidate(duffing, data):
    """The plant with its cubic spring scaled, as a candidate that claims to have used some freedom."""

    def make(cubic, **claims):
        model = duffing.model(duffing.weights * [1, 1, 1, cubic])
        return Candidate(run_windows(model, data, data.windows(data.longest)), [model] * FOLDS, **claims)

    return make


def test_of_two_models_that_fit_alike_the_simpler_is_taken(candidate):
    rich, simple = candidate(1.0, freedom=40.0), candidate(1.001, freedom=4.0)
    assert select([rich, simple]) is simple and select([simple, rich]) is simple


def test_freedom_that_removes_a_clear_misfit_is_worth_its_price(candidate):
    rich, simple = candidate(1.0, freedom=40.0), candidate(0.7, freedom=4.0)
    assert select([simple, rich]) is rich
    assert beats(rich, simple) and not beats(simple, rich)


def test_a_gain_below_the_least_one_does_not_count(candidate):
    rich, simple = candidate(1.0, freedom=40.0), candidate(0.7, freedom=4.0)
    assert select([simple, rich], least_gain=1.5 * simple.held_out().error) is simple


def test_what_a_model_left_out_on_purpose_is_not_held_against_it(candidate):
    rich = candidate(1.0, freedom=40.0)
    simple = candidate(0.7, freedom=4.0, omitted=1.5 * candidate(0.7).held_out().error)
    assert select([rich, simple]) is simple


def test_a_softening_spring_blows_up_and_a_hardening_one_does_not(candidate):
    assert not candidate(1.0).blows_up and candidate(-1.0).blows_up


def test_parameters_that_the_data_determines_each_count_as_one(duffing, data):
    assert effective_parameters(fit_output_error(duffing.model(), data)) == pytest.approx(4, abs=0.01)
