import json

import numpy as np
import pytest
from scipy import signal

from tests.model import known
from torchlpv.data import Label

TIME = np.arange(600) / 20
INPUT = 0.4 * np.sin(1.3 * TIME) + 0.3 * np.sin(0.4 * TIME)
OUTPUT = signal.lsim(([[0, 1], [-1, -0.3]], [[0], [1]], [[1, 0]], 0), INPUT, TIME, X0=[1.0, 0.5])[1]
RUN = ("task=simulate", "model.path=my model (1).safetensors", "data.path=run.csv")


def write(path, header, *columns):
    np.savetxt(path, np.column_stack([TIME, *columns]), delimiter=",", header=header, comments="")


@pytest.fixture(autouse=True)
def saved(tmp_path):
    labels = {"y": Label("position", "m"), "u": Label("force", "N")}
    known.linear({"y": -1.0, "dy": -0.3, "u": 1.0}, labels=labels).save(tmp_path / "my model (1).safetensors")


def test_the_error_is_the_noise_and_channels_are_found_by_the_models_names(command, tmp_path):
    noise = 0.01 * np.random.default_rng(0).normal(size=len(TIME))
    write(tmp_path / "run.csv", "t,position [m],force [N]", OUTPUT + noise, INPUT)
    outcome = command(*RUN)
    (score,) = outcome.result["runs"]
    assert score["rms_error"] == pytest.approx(noise[50:].std(), rel=0.05)
    assert f"RMS error {score['rms_error']:.3g} m" in outcome.out
    table = np.loadtxt(outcome.folder / "simulation.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table, np.column_stack([TIME, OUTPUT, OUTPUT + noise]), atol=0.01)
    assert (outcome.folder / "figures" / "simulation.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_of_inputs_alone_runs_from_rest(command, tmp_path):
    write(tmp_path / "run.csv", "t,drive", INPUT)
    outcome = command(*RUN, "data.input=drive")
    assert outcome.result["runs"][0]["rms_error"] is None
    assert "no measured output" in outcome.err
    simulated = np.loadtxt(outcome.folder / "simulation.csv", delimiter=",", skiprows=1)[:, 1]
    np.testing.assert_allclose(simulated, signal.lsim(([1], [1, 0.3, 1]), INPUT, TIME)[1], atol=1e-3)


def test_each_of_several_files_is_scored_and_other_units_warn(command, tmp_path):
    write(tmp_path / "run1.csv", "t,u,y", INPUT, OUTPUT)
    write(tmp_path / "run2.csv", "t,u,y [mm]", INPUT, 1000 * OUTPUT)
    outcome = command(*RUN[:2], "data.path=run*.csv")
    assert [score["relative_error"] < 1e-3 for score in outcome.result["runs"]] == [True, False]
    assert "'mm'" in outcome.err and "leaves the region" in outcome.err


def test_divergence_ends_with_status_2_and_keeps_the_plot(command, tmp_path):
    known.duffing(cubic=0.5).save(tmp_path / "my model (1).safetensors")
    write(tmp_path / "run.csv", "t,u,y", 6 * INPUT, OUTPUT)
    outcome = command(*RUN, "simulate.initial=0")
    assert outcome.status == 2 and "diverged" in outcome.err
    assert json.loads((outcome.folder / "result.json").read_text())["runs"][0]["diverged_at"] > 0
    assert (outcome.folder / "figures" / "simulation.png").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (RUN[::2], "model.path"),
        ((*RUN[::2], "model.path=run.csv"), "no saved model"),
        ((*RUN, "data.input=[u,y]"), "has 1 input"),
        ((*RUN, "data.output=z"), "'z'"),
        ((*RUN, "simulate.initial=-1"), "simulate.initial"),
    ],
)
def test_bad_requests_are_refused(command, tmp_path, words, cause):
    write(tmp_path / "run.csv", "t,u,y", INPUT, OUTPUT)
    outcome = command(*words)
    assert outcome.status == 2 and cause in outcome.err
