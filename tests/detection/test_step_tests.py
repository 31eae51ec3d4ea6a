"""Step tests of rigs in physical units, with nothing given but the record."""

import numpy as np
import pytest
from scipy.signal import lfilter

from scripts.catalogue.rigs import DEVELOPMENT, random_steps, run_test
from torchlpv import Record, detect


@pytest.mark.parametrize(("name", "kind"), [("tank", "long_steps"), ("arm", "random_steps")])
def test_order_hold_and_dead_time_are_found_together(name, kind):
    test = run_test(DEVELOPMENT[name], kind, seed=2, samples=1500, dead_time=7.4)
    result, fresh = detect(test.record, na="auto"), test.fresh
    assert result.model.variables.na == test.rig.order - 1 and result.settings["hold"]
    assert result.structure.matches(test.rig.structure)
    assert result.structure.delays["u"] * test.rig.fs == pytest.approx(7.4, abs=0.2)
    run = result.model.simulate(fresh.u, fs=fresh.fs, initial=fresh.y[:50])
    assert np.sqrt(np.mean((run - fresh.y) ** 2)) < 0.015 * fresh.y.std()


def test_a_linear_rig_under_a_drifting_load_gets_a_linear_model_and_says_what_is_left():
    generator = np.random.default_rng(3)
    u = random_steps(1200, 30, generator)
    clean = lfilter([0, 0.05], [1, -0.95], u - u[0])
    load = lfilter([1], [1, -0.99], generator.normal(size=len(u)))
    result = detect(Record(u, clean + 0.1 * clean.std() * load / load.std(), 1.0), na="auto")
    (linear,) = (check for check in result.diagnostics if check.name == "linear")
    assert not result.structure.blocks
    assert linear.value == pytest.approx(0.1, abs=0.04) and "unexplained" in linear.message
    assert result.validation.error < 1.1 * result.validation.linear_error


@pytest.mark.parametrize("seed", [4, 35])
def test_a_drift_is_not_taken_for_a_slow_pole_that_then_runs_away(seed):
    generator = np.random.default_rng(seed)
    u = random_steps(1000, 10, generator)
    clean = lfilter([0, 0.1], [1, -0.9], u - u[0])
    load = np.cumsum(generator.normal(size=len(u)))
    y = clean + clean.std() * (0.1 * load / load.std() + 0.02 * generator.normal(size=len(u)))
    model = detect(Record(u[:500], y[:500], 1.0), na="auto").model
    run = model.simulate(u[500:], fs=1.0, initial=y[500:550])
    assert model.variables.na == 0 and np.sqrt(np.mean((run - y[500:]) ** 2)) < 0.2 * clean.std()


def test_too_low_an_order_is_named():
    result = detect(run_test(DEVELOPMENT["filter"], seed=2, samples=1200).record, na=0, delay=0)
    assert any(x.name == "order" and x.warning and "na=1" in x.message for x in result.diagnostics)
