"""Each flaw of a laboratory record gets the right answer, or the warning that names why there is none."""

import os
from math import sin
from pathlib import Path

import numpy as np
import pytest

from scripts.catalogue.flaws import FLAWS, flawed
from scripts.catalogue.formulas import DEVELOPMENT as FORMULA_PLANTS
from scripts.catalogue.rigs import DEVELOPMENT, Rig
from torchlpv import detect, read_record
from torchlpv.simulation import Noise, get_system, simulate_example

SET_ASIDE = {
    "spike": "spike",
    "burst": "spike",
    "sentinel": "sentinel",
    "missing_output": "missing",
    "dropouts": "missing",
    "pretrigger": "before the trigger",
}


def warned(result):
    return {check.name for check in result.diagnostics if check.warning}


def error_on(fresh, result, period=None):
    y = fresh.y
    if period:
        y = y + period * np.round((result.trajectory[:, 0].mean() - y.mean()) / period)
    run = result.model.simulate(fresh.u, fs=fresh.fs, initial=y[:50], samples=len(y))
    return np.sqrt(np.mean((run - y)[50:] ** 2)) / y.std()


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_is_overcome_or_named(flaw):
    rig = DEVELOPMENT["mount" if flaw == "pretrigger" else "blower"]
    case = flawed(rig, [flaw], seed=1)
    before = case.test.record.y.copy()
    result = detect(case.test.record, na=rig.order - 1)
    np.testing.assert_array_equal(case.test.record.y, before)
    if not case.decidable:
        assert case.cause in warned(result)
        assert not any(
            d.certain for d in result.decisions if d.question == "nonlinear" and "u" in d.variables
        )
        return
    assert result.structure.matches(case.structure) and not result.structure.delays
    assert error_on(case.test.fresh, result, case.period) < 0.01
    if flaw in SET_ASIDE:
        assert SET_ASIDE[flaw] in {each.reason for each in result.excluded}


def test_a_repair_can_be_turned_off():
    record = flawed(DEVELOPMENT["blower"], ["spike"], seed=1).test.record
    assert not detect(record, na=0, repairs=()).excluded


Y, U = [("y",)], [("u",)]
FAN = (lambda y, u: -0.4 * y - 0.006 * y**2 + 55 * u, Y)
VALVE = (lambda y, dy, u: -9 * y - 4.2 * dy + 0.9 * 30**u, U)
ARM = (lambda y, dy, u: -30 * sin(y) - 3.5 * dy + 6 * u, Y)
BEAM = (lambda y, dy, u: -900 * y - 2e6 * y**3 - 1.5 * dy, Y)
FILES = {
    **dict.fromkeys(["dead_time", "set_point_steps", "one_spike", "missing_values", "rest_at_the_end"], FAN),
    **dict.fromkeys(["long_steps", "sentinel", "lost_rows"], VALVE),
    "pretrigger": BEAM,
    "wrapped_angle": ARM,
}


def bench(name):
    path = Path(os.environ.get("TORCHLPV_DATA", ""), "bench", f"{name}.csv")
    if not path.is_file():
        pytest.skip("TORCHLPV_DATA does not name a folder that holds bench/")
    return read_record(path, input=None if name == "pretrigger" else "u", output="y")


@pytest.mark.filterwarnings("ignore::torchlpv.TorchLPVWarning")
@pytest.mark.parametrize("name", FILES)
def test_a_record_from_another_simulator_is_right(name):
    record, (function, blocks) = bench(name), FILES[name]
    result = detect(record, na="auto")
    rig = Rig(function, tuple(blocks), ((0, 1),), (0, 1), record.fs, 30)
    assert result.model.variables.na == rig.order - 1
    assert result.structure.blocks == rig.blocks
    assert set(result.structure.linear) == set(rig.variables[: None if record.u is not None else -1]) - {
        *blocks[0]
    }
    late = 0.206 * (name == "dead_time")
    assert result.structure.delays == pytest.approx({"u": late} if late else {}, abs=0.002)

    # The true system runs from the model's own starting state.
    u = np.zeros((len(record), 1)) if record.u is None else record.inputs[np.isfinite(record.u)]
    start = result.trajectory[0, : rig.order].copy()
    true = rig.respond(u, [late * record.fs], tuple(start))[:, 0]
    run = result.model.simulate(None if record.u is None else u, fs=record.fs, state=start, samples=len(u))
    assert np.sqrt(np.mean((run - true) ** 2)) < 0.01 * true.std()


@pytest.mark.parametrize(("name", "cause"), [("fixed_set_point", "feedback"), ("two_levels", "levels")])
def test_a_record_from_another_simulator_names_its_limit(name, cause):
    result = detect(bench(name), na="auto")
    assert cause in warned(result)
    about = (
        d for d in result.decisions if cause == "feedback" or (d.question, *d.variables) == ("nonlinear", "u")
    )
    assert not any(decision.certain for decision in about)


def test_a_record_with_no_noise_loses_no_sample():
    record = simulate_example(get_system("tank"), "record", seed=10019, noise=Noise(None), samples=2048).data
    assert not detect(record, na=0).excluded


def test_a_pendulum_that_once_goes_over_the_top_is_not_called_linear():
    record = simulate_example(FORMULA_PLANTS["swing"], "record", seed=101).data
    assert record.y.max() > 2 * np.pi and detect(record).structure.blocks == (("y",), ("dy",))


def test_a_lone_excursion_that_no_other_fold_foretells_does_not_make_the_answer_linear():
    record = simulate_example(get_system("pendulum"), "record", seed=20020, noise=Noise(10.0)).data
    result = detect(record)
    assert result.structure.blocks == (("y",),) and not result.certain
