"""The dead time and the hold that the evidence settles on, against simulated plants."""

from dataclasses import replace

import pytest

from scripts.accuracy.outcomes import Run
from scripts.accuracy.studies import case_of
from torchlpv import detect
from torchlpv.detection.hypotheses.first_guess import first_guess
from torchlpv.detection.hypotheses.hypothesis import Hypothesis, Problem
from torchlpv.detection.hypotheses.timing import settle_timing
from torchlpv.detection.recordings import screened
from torchlpv.detection.settings import Settings
from torchlpv.progress import silent
from torchlpv.simulation import Noise, example, get_system


def problem_of(name, late, held=False, **settings):
    """The input acts `late` samples after it was recorded."""
    system = get_system(name)
    system = replace(system, delay=late / system.record.fs)
    record = example(system, "record", samples=1000, hold=held)
    return Problem(screened(record, ()), Settings(na=system.na, **settings))


def settled(problem, start=None):
    rough, found = settle_timing(problem, start or first_guess(problem, problem.variables.highest), silent)
    return rough.hypothesis.delays[0] * problem.fs, rough.hypothesis.held, found


@pytest.mark.parametrize(("name", "late", "hold"), [("duffing", 7.4, False), ("tank", 3.3, True)])
def test_a_dead_time_is_found_between_samples(name, late, hold):
    samples, _, (found,) = settled(problem_of(name, late, hold, hold=hold))
    assert samples == pytest.approx(late, abs=0.1)
    assert found.kept and found.margin > 6


def test_a_guess_that_is_samples_off_is_corrected():
    problem = problem_of("duffing", 7.4, hold=False, nb=0)
    start = Hypothesis(problem.variables, False).delayed([5.0 / problem.fs])
    assert settled(problem, start)[0] == pytest.approx(7.4, abs=0.1)


@pytest.mark.parametrize("name", ["duffing", "linear", "rate_feedthrough"])
def test_neither_a_lag_nor_an_inputs_derivative_passes_for_a_dead_time(name):
    assert settled(problem_of(name, 0.0))[:2] == (0.0, False)


def test_a_given_dead_time_stays():
    problem = problem_of("duffing", 7.4, delay=0.5)
    samples, _, found = settled(problem)
    assert samples == 0.5 * problem.fs and not found


def test_a_poor_linear_fit_is_no_ground_for_starting_with_a_dead_time():
    pair = example(seed=10004, noise=Noise(25.0))
    assert first_guess(Problem(screened(pair, ()), Settings(na=1, nb=3)), (1,)).delays == (0.0,)


def test_a_dead_time_is_fitted_again_without_the_derivatives_that_made_up_for_it():
    """Otherwise this first-order rig comes out as its own derivative."""
    problem = case_of(Run("flaws", "kart", "two flaws")).make(30031)
    assert detect(problem.data, **problem.orders_given).structure.matches(problem.truths["y"])
