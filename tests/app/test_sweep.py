"""What a --multirun leaves: its table, its page and TensorBoard's HParams."""

import csv
import json
import re

import pytest
from tensorboard.backend.event_processing import data_provider, plugin_event_multiplexer
from tensorboard.context import RequestContext
from tensorboard.plugins.base_plugin import TBContext
from tensorboard.plugins.hparams import api_pb2, backend_context, get_experiment, list_session_groups

from tests.platforms import posix_only
from tests.report import browser

TANK = "system=tank experiment.samples=400 model.formula=false".split()
DESIGN = "task=design design.fs=1000 design.duration=2 design.band=20".split()
LEARN = "system=duffing experiment.samples=300 model.nb=1 learn.steps=2".split()


def table(folder):
    with (folder / "summary.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def hparams(folder):
    """Each run's hyperparameters and metrics, as TensorBoard's server gives them to the browser."""
    runs = plugin_event_multiplexer.EventMultiplexer().AddRunsFromDirectory(str(folder)).Reload()
    context = backend_context.Context(
        TBContext(data_provider=data_provider.MultiplexerDataProvider(runs, str(folder)))
    )
    request = api_pb2.GetExperimentRequest()
    columns = {
        x.name for x in get_experiment.Handler(RequestContext(), context, "", request).run().hparam_infos
    }
    request = api_pb2.ListSessionGroupsRequest(allowed_statuses=api_pb2.Status.values(), slice_size=100)
    groups = list_session_groups.Handler(RequestContext(), context, "", request).run().session_groups
    return [
        {key: getattr(x, x.WhichOneof("kind")) for key, x in group.hparams.items() if key in columns}
        | {x.name.tag: x.value for x in group.metric_values}
        for group in groups
    ]


def test_a_sweep_with_a_failed_job_is_compared_on_the_terminal_in_a_table_and_in_tensorboard(command):
    outcome = command("--multirun", *TANK, "noise.snr=40,loud,null", "perturbation=multisine")
    assert outcome.status == 2 and "Job 1 of the sweep failed" in outcome.err.splitlines()[-1]
    rows = table(outcome.folder)
    assert [(row["job"], row["noise.snr"]) for row in rows] == [("0", "40"), ("1", "loud"), ("2", "null")]
    assert "system" not in rows[0]
    assert (rows[1]["equation"], rows[1]["exact"]) == ("", "") and "Give a number" in rows[1]["failure"]
    assert re.search(r"^1 +loud +failed", outcome.out, re.MULTILINE)
    logged = hparams(outcome.folder)
    for row, log, snr in zip(rows[::2], logged, (40, "null"), strict=True):
        result = json.loads((outcome.folder / row["folder"] / "result.json").read_text())
        assert (row["equation"], row["exact"], row["failure"]) == (result["equation"], "True", "")
        assert float(row["error"]) == result["validation"]["error"] and float(row["seconds"]) > 0
        line = rf"^{row['job']} +{snr} +yes .* {re.escape(result['equation'])}$"
        assert re.search(line, outcome.out, re.MULTILINE)
        chosen = {"noise.snr": snr, "system": "tank", "excitation": "default", "perturbation": "multisine"}
        assert log.items() >= (chosen | {"seed": 0, "exact": 1}).items()
        assert log["validation/error"] == pytest.approx(result["validation"]["error"])
    for folder in ("run-0/0/tensorboard", "run-0"):
        assert f"tensorboard --logdir {folder}\n" in outcome.out.replace("\\", "/")
    page = (outcome.folder / "summary.html").read_text(encoding="utf-8")
    assert re.findall('<a href="(.*?)"', page) == ["./0/report.html", "./2/report.html"]


@pytest.mark.parametrize("launcher", ["joblib", pytest.param("submitit_local", marks=posix_only)])
def test_launched_jobs_are_collected(process, tmp_path, launcher):
    words = [*DESIGN, "design.amplitude=-1,5", f"hydra/launcher={launcher}", "hydra.sweep.dir=my sweep"]
    child = process("--multirun", *words, "hydra.sweep.subdir=job/${hydra.job.num}")
    out, err = child.communicate()
    assert child.returncode == 2
    assert "design.amplitude is -1" in err and "Traceback" not in err
    assert "A sweep of 2 jobs over design.amplitude, of which 1 failed." in out
    rows = [(x["design.amplitude"], bool(x["failure"]), x["folder"]) for x in table(tmp_path / "my sweep")]
    assert rows == [("-1", True, "job/0"), ("5", False, "job/1")]


def test_a_job_whose_process_dies_is_listed(process, module, tmp_path):
    name = module("import os\nos._exit(1)\n")
    words = [
        f"kernel._target_={name}.Kernel",
        "kernel=matern",
        "hydra/launcher=joblib",
        "hydra.sweep.dir=lost",
    ]
    child = process("--multirun", *TANK, *words, "hydra.launcher.n_jobs=2")
    _, err = child.communicate()
    assert child.returncode == 2 and "The launcher lost a job" in err and "Traceback" not in err
    assert [row["failure"] for row in table(tmp_path / "lost")] == ["It did not finish."]


def test_an_error_in_the_users_code_and_ctrl_c_still_leave_the_table(command, module, tmp_path):
    name = module(
        "def estimator(data, na, nb, seed):\n    raise KeyboardInterrupt if seed == 2 else KeyError(seed)\n"
    )
    outcome = command("--multirun", *TANK, f"estimator._target_={name}.estimator", "seed=1,2,3")
    assert outcome.status == 130
    assert [row["failure"] for row in table(outcome.folder)] == ["KeyError: 1", "It did not finish."]


def test_a_second_sweep_replaces_the_table_but_never_a_file_of_the_users(command):
    for amplitudes, count in (("1,2,3", 3), ("range(4,5)", 1)):
        outcome = command("-m", *DESIGN, f"design.amplitude={amplitudes}", "hydra.sweep.dir=again")
        assert (outcome.status, len(table(outcome.folder))) == (0, count)
    assert table(outcome.folder)[0]["design.amplitude"] == "4"
    (outcome.folder / "summary.csv").write_text("measured")
    refused = command("-m", *DESIGN, "design.amplitude=1,2", "hydra.sweep.dir=again")
    assert refused.status == 2 and "no earlier result" in refused.err
    assert (outcome.folder / "summary.csv").read_text() == "measured"


def test_the_users_text_stays_text(command, tmp_path):
    texts = ["=1+1", "-k*y", "@a", "+b", "<b>$x^$</b>"]
    outcome = command("-m", *DESIGN, "design.amplitude=1", f"+note={','.join(map(repr, texts))}")
    assert outcome.status == 0, outcome.err
    assert [row["note"] for row in table(outcome.folder)] == ["'=1+1", "'-k*y", "'@a", "'+b", texts[-1]]
    assert "<b>$" not in (outcome.folder / "summary.html").read_text(encoding="utf-8")
    if browser.BROWSER:
        seen = browser.load(outcome.folder / "summary.html", tmp_path, width=360)
        assert not seen.errors and not seen.overflows and seen.images["measures"] > 0
        assert all(text in seen.text for text in texts)


def test_the_ready_experiment_on_learning_runs_each_layer(command, tmp_path):
    pytest.importorskip("qpth")
    outcome = command("sweep=layers", *LEARN, "learn.lengthscales=3", "hydra.sweep.dir=layers")
    assert outcome.status == 0, outcome.err
    rows, logged = table(tmp_path / "layers"), hparams(tmp_path / "layers")
    assert (
        [row["learn"] for row in rows]
        == [x["learn"] for x in logged]
        == ["evidence", "selector", "selector_qpth"]
    )
    assert [x["solver"] for x in logged[1:]] == ["cvxpylayers", "qpth"]
    assert float(rows[1]["loss"]) == pytest.approx(float(rows[2]["loss"]), abs=0.01)
    for row, log in zip(rows, logged, strict=True):
        assert (row["exact"], log["exact"], log["learn.lengthscales"]) == ("True", 1, 3)
        assert log["best/coefficient_error"] == pytest.approx(float(row["coefficient_error"]))
    assert 'class="losses"' in (tmp_path / "layers" / "summary.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("name", "jobs"), [("paper", 3), ("kernels", 9)])
def test_the_ready_studies_launch_their_jobs(command, monkeypatch, name, jobs):
    configs = []
    monkeypatch.setattr("torchlpv.app.tasks.montecarlo.run", lambda job: configs.append(str(job.config)))
    assert command(f"sweep={name}", "hydra.sweep.dir=ready").status == 0
    assert len(set(configs)) == jobs


def test_a_studys_counts_and_peaks_are_in_the_table(command):
    outcome = command("-m", "task=montecarlo", "runs=1", "workers=1", *TANK[:2], "seed=range(1,2)")
    (row,), (log,) = table(outcome.folder), hparams(outcome.folder)
    assert (row["runs"], row["exact"], row["failed"], log["exact"], log["seed"]) == ("1", "1", "0", 1, 1)
    assert float(row["peaks.u.mean"]) == pytest.approx(0.1, rel=0.05)
    assert 'class="peaks"' in (outcome.folder / "summary.html").read_text(encoding="utf-8")
