"""task=fit, and task=simulate with the model that it saves."""

import numpy as np
import pytest

import torchlpv
from tests.proposals import plants

EQUATIONS = "# a lag, read with an offset\r\ndx = -x/τ + b*u\r\ny = x + offset\r\nτ ~ 2\r\n"
OFFSETS = (1.0, -0.5)


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "my plant.txt").write_bytes(EQUATIONS.encode("utf-8-sig"))
    for seed, offset in enumerate(OFFSETS):
        record = plants.lag(seed, offset=offset)
        rows = np.column_stack([np.arange(len(record)) / record.fs, record.u, record.y])
        np.savetxt(tmp_path / f"run{seed}.csv", rows, delimiter=",", header="t,u,y", comments="")


def test_a_fit_writes_what_a_detection_writes(command):
    outcome = command(
        *("task=fit", "model.equations=my plant.txt", "data.path=run*.csv", "model.start={b:1.5}"),
        *("model.bounds={b:[0,null]}", "model.per_record=[offset]", "model.na=2"),
    )
    found = outcome.result["parameters"]
    assert found["offset"]["value"] == pytest.approx(OFFSETS, abs=0.02)
    assert (found["τ"]["value"], found["b"]["value"]) == pytest.approx((1.25, 2.0), rel=0.01)
    settings = outcome.result["settings"]
    assert settings["start"] == {"τ": 2.0, "b": 1.5} and settings["bounds"] == {"b": [0.0, None]}
    assert outcome.out.startswith("dx = -x/τ + b*u\n") and "does not use model.na" in outcome.err
    for name in "report.html", "figures/states.png", "figures/validation.png", "tensorboard", ".hydra":
        assert (outcome.folder / name).exists()
    assert torchlpv.load(outcome.folder / "model.safetensors").states == ("x",)


def test_the_saved_model_is_simulated(command, tmp_path):
    torchlpv.fit(EQUATIONS, plants.lag(5, offset=1.0)).model.save(tmp_path / "model.safetensors")
    outcome = command("task=simulate", "model.path=model.safetensors", "data.path=run0.csv")
    assert outcome.result["runs"][0]["relative_error"] == pytest.approx(0.01, rel=0.2)  # the noise
    _, simulated, _ = np.loadtxt(outcome.folder / "simulation.csv", delimiter=",", skiprows=1).T
    assert simulated == pytest.approx(plants.lag(0, offset=1.0, noise=0.0).y, abs=0.02)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_error_has_its_place_in_a_file_from_windows(command, tmp_path, encoding):
    (tmp_path / "plant.txt").write_bytes("# 20 °C\r\n\r\ndy = -µ*y + u/0\r\n".encode(encoding))
    outcome = command("model.equations=plant.txt", "data.path=run0.csv")
    assert outcome.status == 2 and "Line 3 of the equations, column 15: it divides by zero" in outcome.err
    assert outcome.err.endswith("\n    dy = -µ*y + u/0\n                  ^\n")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "needs model.equations=…"),
        (["model.equations=none.txt"], "Cannot read none.txt"),
        (["model.equations=dy=-a*y+u"], "names a text file"),
        (["model.equations=."], "Cannot read ."),
        (["model.equations=run0.csv"], "Line 1 of the equations"),
        (["model.equations=my plant.txt", "model.start=3"], "Give a table such as {tau:100"),
        (["model.equations=my plant.txt", "model.start={c:3}"], "'c', which is no parameter"),
        (["model.equations=my plant.txt", "model.bounds={b:0}"], "{tau:[0,null]"),
        (["model.equations=my plant.txt", "model.bounds={b:[0,None]}"], "null"),
        (["model.equations=my plant.txt", "model.per_record=[1]"], "a list of parameters"),
    ],
)
def test_bad_settings_are_refused(command, words, message):
    outcome = command("task=fit", "data.path=run0.csv", *words)
    assert outcome.status == 2 and message in outcome.err and not (outcome.folder / "result.json").exists()
