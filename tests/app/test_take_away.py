"""`compare`, `task=compare` and `task=export`."""

import numpy as np
import pytest

import torchlpv
from tests.model import known
from torchlpv import DataError, Label, Record, SettingError, TorchLPVWarning

NOISE = 0.01


def record_of(model, seed, name="record"):
    generator = np.random.default_rng(seed)
    u = np.repeat(generator.uniform(-1.5, 1.5, 30), 20)
    return Record(u, model.simulate(u, 5.0) + NOISE * generator.normal(size=len(u)), 5.0, name)


@pytest.fixture
def models(tmp_path):
    found = {"right": known.duffing(held=True), "<wrong>": known.duffing(-0.3, held=True)}
    for name, model in zip("ab", found.values(), strict=True):
        model.save(tmp_path / f"{name}.safetensors")
    return found


def test_the_scores_are_the_rms_error_and_the_usual_fit(models):
    records = [record_of(models["right"], seed) for seed in range(2)]
    found = torchlpv.compare(models, records)
    right, wrong, linear = found.scores[:3]
    assert [score.record for score in found.scores] == ["record 1"] * 3 + ["record 2"] * 3
    y, run = records[0].y[50:], models["<wrong>"].simulate(records[0])[50:]
    assert wrong.fit == pytest.approx(100 * (1 - np.linalg.norm(y - run) / np.linalg.norm(y - y.mean())))
    assert right.rms == pytest.approx(NOISE, rel=0.15) and min(wrong.rms, linear.rms) > 5 * NOISE
    assert [found.residual_tests[name, "record 1"].passed for name in found.models] == [True, False, False]


def test_predictions_can_be_compared_where_a_free_run_diverges(models):
    record, unstable = record_of(models["right"], 0), known.duffing(0.5, held=True)
    assert "diverged" in str(torchlpv.compare([unstable], record, linear=False))
    with pytest.warns(TorchLPVWarning, match="holds no disturbance"):
        assert torchlpv.compare([unstable], record, steps=1, linear=False).scores[0].fit > 80
    assert unstable._disturbance is None


def test_what_does_not_belong_together_is_refused_or_warned_of(models):
    record = record_of(models["right"], 0)
    with pytest.raises(DataError, match="model 2 cannot run"):
        torchlpv.compare([models["right"], known.motor()], record)
    with pytest.raises(SettingError, match="torchlpv.load"):
        torchlpv.compare(["a.safetensors"], record)
    models["right"].labels = {"u": Label("force"), "y": Label("position")}
    swapped = Record(record.u, record.y, record.fs, labels={"y": "force", "u": "position"})
    with pytest.warns(TorchLPVWarning, match="go by their order"):
        torchlpv.compare(models["right"], swapped, linear=False)


def test_the_command_compares(models, command, tmp_path):
    record = record_of(models["right"], 0)
    table = np.column_stack([np.arange(len(record)) / record.fs, record.u, record.y])
    np.savetxt(tmp_path / "a&b.csv", table, delimiter=",", header="t,u,y", comments="")
    outcome = command("task=compare", "model.path=[a.safetensors,b.safetensors]", "data.path=a&b.csv")
    first, second, linear = outcome.result["scores"]
    assert first["rms"] == pytest.approx(NOISE, rel=0.15) and first["passed_residual_tests"]
    assert (second["model"], linear["model"]) == ("b.safetensors", "linear model")
    page = (outcome.folder / "report.html").read_text(encoding="utf-8")
    assert f"{first['fit']:.1f} %" in outcome.out and "a&amp;b.csv" in page and page.count("<img") == 4


def test_the_command_exports(models, command, tmp_path):
    outcome = command("task=export", "model.path=a.safetensors", "export.path=plant.c", "export.fs=50")
    assert outcome.result["files"] == [str(tmp_path / name) for name in ("plant.c", "plant.h")]
    assert "PLANT_SAMPLE_TIME 0.02 " in (tmp_path / "plant.h").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "words, cause",
    [
        ("model.path=a.safetensors export.path=[new.c,new.m]", ".c or .fmu"),
        ("model.path=[a.safetensors,b.safetensors] export.path=new.c", "one model.path"),
        ("model.path=a.safetensors export.path=nowhere/new.c", "Cannot write"),
        ("model.path=own.h export.path=own.c", "would replace the model"),
    ],
)
def test_the_command_refuses_a_bad_export(words, cause, models, command, tmp_path):
    models["right"].save(tmp_path / "own.h")
    outcome = command("task=export", *words.split())
    assert outcome.status == 2 and cause in outcome.err and not list(tmp_path.glob("*.c"))
