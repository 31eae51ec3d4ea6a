"""`identify`, on rigs that are simulated by code of their own."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import torchlpv
from scripts.catalogue import chains as rigs
from scripts.catalogue.split import Split
from torchlpv import Label, Record, SettingError
from torchlpv.report import write_report

SAMPLES = 700
GEAR = rigs.ChainRig(("backlash",), (rigs.backlash(0.15), rigs.lag(0.8)))


def missed(model, rig):
    """The per cent by which the model misses a fresh run without noise."""
    fresh = rig.record("steps", 7, noise=0.0, reach=0.9)[:SAMPLES]
    return Split(fresh, {"fresh": fresh}).errors(model)["fresh"][0]


@cache
def gear():
    labels = {"u": Label("motor", "rad"), "y": Label("load", "mm")}
    record, events = replace(GEAR.record("steps", 0)[:SAMPLES], labels=labels), []
    return record, torchlpv.identify(record, progress=events.append), events


def test_backlash_is_found_with_its_width():
    _, result, events = gear()
    assert [element.kind for element in result.elements] == ["backlash"]
    for name, truth in {"play1": 0.15, "tau1": 0.8, "gain": 1.0}.items():
        found = result.parameters[name]
        assert abs(found.value - truth) < 4 * found.deviation < 0.1 * truth
    (decision,) = result.decisions
    assert result.certain and not result.warnings and decision.margin > 100 and 0.05 < decision.effect < 0.3
    assert missed(result.model, GEAR) < 0.5
    errors = [event.scalars["chain/y/error"] for event in events if "chain/y/error" in event.scalars]
    assert errors[0] > 0.05 and errors[-1] == pytest.approx(rigs.NOISE, rel=0.15)


def test_the_answer_reads_in_the_users_units(tmp_path):
    result = gear()[1]
    assert result.elements[0].description.startswith("at the input: backlash with a whole width of 0.")
    assert result.elements[0].description.endswith(" rad")
    assert str(result).startswith("From u (motor [rad]) to y (load [mm]), in turn:\n  1.  backlash")
    assert "element 1 (backlash) matters" in str(result)
    assert result.to_dict()["elements"][0]["kind"] == "backlash"
    assert {"chain", "loops", "states"} <= set(write_report(result, tmp_path))
    assert "backlash with a whole width" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_printed_equations_go_into_fit_and_the_model_is_saved(tmp_path):
    record, result, _ = gear()
    again = torchlpv.fit(result.equation, record)
    for name, estimate in result.parameters.items():
        assert again.parameters[name].value == pytest.approx(estimate.value, abs=estimate.deviation)
    result.model.save(tmp_path / "model.safetensors")
    assert missed(torchlpv.load(tmp_path / "model.safetensors"), GEAR) == missed(result.model, GEAR)


def test_the_units_do_not_matter_and_a_given_dead_time_is_kept():
    late = replace(GEAR, parts=(rigs.late(0.25), *GEAR.parts)).record("steps", 0)[:SAMPLES]
    result = torchlpv.identify(Record(300 + 1e3 * late.u, 5e-6 * late.y, 1e3 * late.fs), delay=0.25e-3)
    assert [element.kind for element in result.elements] == [
        "backlash"
    ] and "u(t - 0.00025)" in result.equation
    assert result.parameters["play1"].value == pytest.approx(150.0, rel=0.05)


def test_a_curve_between_two_blocks_is_found():
    rig = rigs.DEVELOPMENT["amplifier"]
    result = torchlpv.identify(rig.record("steps", 0)[:SAMPLES])
    assert [element.kind for element in result.elements] == ["inner curve"]
    found = [result.parameters[name].value for name in ("tau1", "w2", "zeta2")]
    assert found == pytest.approx([0.4, 4.0, 0.3], rel=0.03) and missed(result.model, rig) < 1.0


def test_several_inputs_outputs_and_records_with_gaps_and_a_dead_time():
    lag = rigs.ChainRig((), (rigs.late(0.35), rigs.lag(0.5)))
    records = []
    for seed in (0, 2):
        first, second = GEAR.record("steps", seed)[:400], lag.record("steps", seed + 1)[:400]
        y = np.column_stack([first.y + 0.5 * second.y, second.y])
        y[100:110, 0] = y[::37, 1] = np.nan
        records.append(Record(np.column_stack([first.u, second.u]), y, rigs.FS))
    result = torchlpv.identify(records)
    assert [(element.kind, element.output) for element in result.elements] == [("backlash", "y1")]
    assert result.parameters["lag2_2"].value == pytest.approx(0.35, abs=0.01)
    assert result.validation.error < 2 * rigs.NOISE and "From their sum to y1" in str(result)


def test_a_linear_plant_gets_an_equation_in_y():
    result = torchlpv.identify(rigs.LINEAR["two_lags"].record("steps", 0)[:SAMPLES])
    assert result.elements == () and result.model.states == ("y", "dy") and not result.structure.blocks


def test_a_bad_setting_is_refused():
    with pytest.raises(SettingError, match="min_effect"):
        torchlpv.identify(gear()[0], min_effect=2)
