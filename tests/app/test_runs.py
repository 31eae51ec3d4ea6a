"""The command on files of several runs."""

import numpy as np
import pytest

from tests.model import known

T = np.arange(100) / 20


@pytest.fixture(autouse=True)
def runs(tmp_path):
    rows = [np.c_[np.full(100, run), T, np.sin(run * T), run * np.exp(-T)] for run in (1, 2, 3)]
    for folder in ("monday", "friday"):
        (tmp_path / folder).mkdir()
        path = tmp_path / folder / "runs.csv"
        np.savetxt(path, np.vstack(rows), delimiter=",", header="trial,t,a,b", comments="")


def test_each_run_is_a_record_with_its_name(spy):
    given = ("data.run=trial", "data.input=a", "data.output=b")
    records = spy("data.path=monday/runs.csv", *given)["data"]
    assert [(x.name, x.y[0]) for x in records] == [(f"runs.csv, run {run}", run) for run in (1, 2, 3)]
    records = spy("data.path=*/runs.csv", *given)["data"]
    assert [x.name for x in records[2:4]] == ["friday/runs.csv, run 3", "monday/runs.csv, run 1"]


def test_inspect_suggests_the_column_and_shows_one_run(command):
    printed = command("task=inspect", "data.path=monday/runs.csv").result["command"]
    assert printed.endswith("data.input=a data.output=b data.run=trial")
    outcome = command("task=inspect", "data.path=monday/runs.csv", "data.run=trial")
    assert "runs.csv holds 3 runs" in outcome.out and outcome.result["command"] == printed
    assert outcome.result["files"][0]["channels"][-1]["fs"] == 20


def test_simulate_starts_each_run_afresh(command, tmp_path):
    known.linear({"y": -1.0, "dy": -2.0, "u": 0.0}).save(tmp_path / "model.safetensors")
    given = ("data.path=monday/runs.csv", "data.run=trial", "data.input=a", "data.output=b")
    outcome = command("task=simulate", "model.path=model.safetensors", *given)
    assert [run["rms_error"] < 1e-3 for run in outcome.result["runs"]] == [True] * 3
    assert "runs.csv, run 3:" in outcome.out
