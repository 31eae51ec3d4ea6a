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


def test_several_outputs_with_a_dead_time_and_missing_samples(command, tmp_path):
    slopes = [{"y1": -1.0, "y2": 0.5, "u": 1.0}, {"y1": -0.8, "y2": -0.2}]
    known.linear_system(slopes, (0, 0), delays=(0.5,)).save(tmp_path / "my model (1).safetensors")
    late = np.interp(TIME - 0.5, TIME, INPUT)
    truth = signal.lsim(([[-1, 0.5], [-0.8, -0.2]], [[1], [0]], np.eye(2), [[0], [0]]), late, TIME, [1, -1])[
        1
    ]
    u, y = INPUT.copy(), truth + [0.0, 0.01] * np.random.default_rng(0).normal(size=truth.shape)
    u[300], y[:60, 1], y[200:230, 0] = np.nan, np.nan, np.nan
    write(tmp_path / "run.csv", "t,y2,u,y1", y[:, 1], u, y[:, 0])
    outcome = command(*RUN)
    (score,) = outcome.result["runs"]
    assert score["rms_error"] == pytest.approx({"y1": 0, "y2": 0.01}, abs=1e-3)
    assert "delayed by 0.500 s" in outcome.out and "in y2 (" in outcome.out and "fills in" in outcome.err
    table = np.genfromtxt(outcome.folder / "simulation.csv", delimiter=",", names=True)
    np.testing.assert_allclose(np.c_[table["simulated_y1"], table["simulated_y2"]], truth, atol=0.01)
    assert "has 2 outputs" in command(*RUN, "data.output=y1").err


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
