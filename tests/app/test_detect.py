"""The main job, from the command line to its files."""

import numpy as np
import pytest
from omegaconf import OmegaConf
from scipy import signal
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import torchlpv
from torchlpv.simulation import example


def test_the_default_run(command):
    outcome = command()
    result = outcome.result
    assert "d2y = f1(y, dy) + f2(u) + 0." in outcome.out
    assert "Simulating" in outcome.err
    assert result["format"] == 1 and result["exact"]
    assert result["structure"] == {
        "blocks": [["y", "dy"], ["u"]],
        "linear": {"d2u": pytest.approx(0.2, abs=0.05)},
        "dropped": ["du", "d3u"],
    }
    assert torchlpv.load(outcome.folder / "model.safetensors").structure.to_dict() == result["structure"]
    assert "f1" in (outcome.folder / "report.html").read_text(encoding="utf-8")
    assert len(list(outcome.folder.glob("figures/*.png"))) >= 3
    formula = result["formula"]
    assert outcome.out.index(result["equation"]) < outcome.out.index(formula["text"])
    assert "sin(2 u)" in formula["text"] and formula["latex"].startswith(r"\ddot{y} = ")
    closed = torchlpv.load(outcome.folder / "formula.safetensors")
    assert closed({"y": 3.0, "dy": 2.0, "u": 0.0, "d2u": 0.0}) == pytest.approx(-11, rel=0.03)
    assert "van_der_pol" in (outcome.folder / ".hydra" / "config.yaml").read_text()
    log = EventAccumulator(str(outcome.folder / "tensorboard")).Reload().Tags()
    assert log["scalars"] and log["images"]
    assert not list(outcome.folder.glob(".unfinished*"))


def test_the_equation_waits_for_nothing_that_only_the_report_needs(process):
    watch = (
        "import sys, torchlpv.app.main as command\n"
        "def say(text): sys.exit(print(str(text).splitlines()[0], *sys.modules, sep='\\n'))\n"
        "command.terminal.say = say\n"
        "command.main()"
    )
    out, err = process("system=tank", "experiment.samples=300", python=("-c", watch)).communicate()
    equation, *loaded = out.splitlines()
    assert equation.startswith("dy = "), err
    assert not {
        "matplotlib",
        "tensorboard",
        "jinja2",
        "joblib",
        "scipy.signal",
        "scipy.stats",
        "cvxpy",
    } & set(loaded)


def test_dead_time_and_spikes_are_shown_everywhere_and_their_keys_work(command, tmp_path):
    generator, time = np.random.default_rng(0), np.arange(800) / 10
    u = np.repeat(generator.uniform(0, 4, 40), 20)
    fine = signal.lsim(
        ([2], [1, 1]),
        np.repeat(u, 10)[np.maximum(np.arange(8000) - 43, 0)],
        np.arange(8000) / 100,
        interp=False,
    )[1]
    y = fine[::10] + 0.01 * generator.normal(size=800)
    y[[150, 410]] += 30
    np.savetxt(tmp_path / "a.csv", np.c_[time, u, y], delimiter=",", header="t,u,y", comments="")

    found = command("data.path=a.csv", "model.na=0")
    result, page = found.result, (found.folder / "report.html").read_text(encoding="utf-8")
    assert result["structure"]["delays"] == {"u": pytest.approx(0.43, abs=0.005)}
    assert [x["margin"] > 10 for x in result["decisions"] if x["claim"] == "u is delayed"] == [True]
    assert [(x["start"], x["stop"], x["reason"]) for x in result["excluded"]] == [
        (150, 151, "spike"),
        (410, 411, "spike"),
    ]
    for words in ("with u delayed by 0.4", "u is delayed", "at 15.0, 41.0 s", "the answer is a linear model"):
        assert words in " ".join(found.out.split()) and words in page
    assert (found.folder / "figures" / "signals.png").exists()

    given = command(
        "data.path=a.csv",
        "model.na=0",
        "model.delay=0.4",
        "model.repairs=[]",
        "model.formula=false",
        f"hydra.run.dir={found.folder.name}",
    ).result
    assert "formula" not in given and not (found.folder / "formula.safetensors").exists()
    assert given["structure"]["delays"] == {"u": 0.4} and given["excluded"] == []


def test_known_terms_are_fitted_and_shown(command):
    outcome = command(
        "system=duffing",
        "experiment=record",
        "experiment.samples=800",
        "model.known=-k*y**3 + u",
        "model.absent=[du,d2u]",
    )
    assert outcome.result["parameters"]["k"]["value"] == pytest.approx(0.5, rel=0.02)
    assert outcome.result["structure"]["blocks"] == []
    assert "  k = " in outcome.out and "<td>k</td>" in (outcome.folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("-k*max(y, 0) + 3*u", "-k*max(y, 0) + 3*u"),
        ("'a*y'", "a*y"),
        ("3", "3"),
        ("{y1: -k*min(y1, y2), y2: k*(y1 - y2)}", {"y1": "-k*min(y1, y2)", "y2": "k*(y1 - y2)"}),
        ("[null, k*y1^2]", [None, "k*y1^2"]),
    ],
)
def test_known_terms_need_only_the_shell_s_quotes(command, typed, meant):
    outcome = command(f"model.known={typed}", "--cfg", "job")
    assert OmegaConf.create(outcome.out).model.known == meant


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("model.known=open('a')", "not plain mathematics"),
        ("model.known=${oc.env:HOME}", "not plain mathematics"),
        ("model.absent=[x]", "the variables are"),
        ("model.linear=3", "a list of variables"),
        ("model.formula=maybe", "true or false"),
    ],
)
def test_bad_knowledge_is_refused(command, word, cause):
    outcome = command("system=tank", "experiment.samples=300", word)
    assert outcome.status == 2 and cause in outcome.err


def test_a_record_in_a_file_is_detected_and_left_alone(command, tmp_path):
    record, path = example("duffing", "record", samples=2048), tmp_path / "essai n°1 (a, b).csv"
    table = np.column_stack([np.arange(len(record)) / record.fs, record.u, record.y])
    np.savetxt(path, table, delimiter=",", header="t,force,x", comments="")
    before = path.read_bytes()
    result = command("data=record", f"data.path={path.name}", "data.input=force", "data.output=x").result
    assert result["structure"]["blocks"] == [["y"]]
    assert "truth" not in result
    assert path.read_bytes() == before
