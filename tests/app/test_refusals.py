import argparse
import json
import os
import re

import pytest

from tests.platforms import posix_only
from torchlpv import __version__
from torchlpv.app.groups import groups

SLIPS = [
    ("modle.na=1", "Did you mean model.na"),
    ("na=1", "Did you mean model.na"),
    ("model.na=two", "model.na is 'two'. Give a whole number"),
    ("model.na=1.5", "whole number"),
    ("model.nb=true", "whole number"),
    ("model.min_effect=0,01", "with a point"),
    ("model.min_effect=5", "share"),
    ("seed=-1", "from 0 up"),
    ("device=gpu", "cuda:0"),
    ("system=dufing", "Did you mean duffing"),
    ("task=detetc", "Did you mean detect"),
    ("solver=qpht", "Did you mean qpth"),
    ("perturbation=chrp", "Did you mean chirp"),
    ("solver.tolerance=tight", "Give a number"),
    ("kernel=matern kernel.nu=smooth", "Give a number"),
    ("noise=white noise.damping=some", "Give a number"),
    ("noise.snr=loud", "Give a number"),
    ("noise.snr=nan", "Give a number"),
    ("noise.snr=a(", "Cannot understand"),
    ("perturbation.band=[3,1]", r"\[low,high\]"),
    ("task=learn learn=selector learn.loss=heldout", "laplace or held_out"),
    ("runs=3", "goes with task=montecarlo"),
    ("task=montecarlo runs=0", "from 1 up"),
    ("data=record", "needs data.path="),
    ("data.baseline=a.csv", "needs data.perturbed="),
    ("data.path=a.csv data.fs=0", "above zero"),
    ("data.path=a.csv system=duffing", "describes a simulation"),
    ("data.path=my run.csv", "Put a path with spaces in quotes"),
    ("task=design design.fs=10", "design.amplitude=… design.band=… design.duration=…"),
    ("seed=${nothing}", "'nothing' not found"),
    ("~data", "data"),
    ("~model", "model"),
    ("model=3", "model"),
    ("--resolve", "--cfg"),
]


def test_help_and_slips_are_answered_without_torch(process):
    script = (
        "import contextlib, io, json, sys\n"
        "from torchlpv.app.main import main\n"
        "answers = []\n"
        "for line in sys.argv[1:]:\n"
        "    with contextlib.redirect_stderr(io.StringIO()) as text, contextlib.redirect_stdout(text):\n"
        "        answers.append([main(line.split()), text.getvalue(), 'torch' in sys.modules])\n"
        "print(json.dumps(answers))\n"
    )
    out, err = process("--help", *(line for line, _ in SLIPS), python=("-c", script)).communicate()
    assert not err
    (status, text, torch), *answers = json.loads(out)
    assert (status, torch) == (0, False)
    assert "data=pair" in text and "duffing" in text and "min_effect" in text
    for (line, expected), (status, text, torch) in zip(SLIPS, answers, strict=True):
        assert (status, torch) == (2, False), line
        assert re.fullmatch(rf"Error: .*{expected}.*\n", text), (line, text)


def test_every_help_is_text_as_python_3_14_demands(command, monkeypatch):
    made, start = [], argparse.Action.__init__

    def watched(action, *rest, **more):
        start(action, *rest, **more)
        made.append(action)

    monkeypatch.setattr(argparse.Action, "__init__", watched)
    assert "shell completion" in command("--hydra-help").out
    assert made and all(isinstance(action.help, str | None) for action in made)


@posix_only
def test_help_into_a_closed_pipe_is_no_error(process):
    reader, writer = os.pipe()
    os.close(reader)
    child = process("--help", python=("-u", "-m", "torchlpv"), stdout=writer)
    os.close(writer)
    assert (child.stderr.read(), child.wait()) == ("", 0)


def test_the_version_is_ours_and_not_hydras(command):
    outcome = command("--version")
    assert (outcome.status, outcome.out) == (0, f"torchlpv {__version__}\n")


def test_a_refusal_exits_with_2_and_leaves_nothing(process, tmp_path):
    child = process("model.na=two")
    out, err = child.communicate()
    assert (child.returncode, out) == (2, "")
    assert "Traceback" not in err
    assert not list(tmp_path.glob("outputs/*"))


@pytest.mark.parametrize("group", sorted(set(groups()) - {"system"}))
def test_every_option_composes(command, group):
    for option in groups()[group]:
        outcome = command(f"{group}={option}", *["task=learn"] * (group == "learn"), "--cfg", "job")
        assert outcome.status == 0, outcome.err


def test_an_added_key_that_nothing_reads_is_warned_of(command):
    assert "does not read model.nc" in command("+model.nc=3", "data.path=absent.csv").err
    assert (
        "does not use min_effect" in command("estimator=paper", "model.min_effect=0", "experiment=record").err
    )


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("data.path=absent.csv", "absent.csv"),
        ("data.path=absent*.csv", "No file matches"),
        ("data.baseline=[a,b] data.perturbed=c", "2 in data.baseline, 1 in data.perturbed"),
        ("device=cuda:99", "Cannot compute on device=cuda:99"),
        ("excitation.band=[0,1]", "does not apply to this Sine"),
        ("experiment=record perturbation=chirp", "One record has no perturbation"),
        ("kernel=matern +kernel.smoothness=3", "smoothness"),
        ("+estimator.speed=3", "does not take speed"),
        ("estimator.noise={outptu:1}", "outptu"),
        ("settings=absent.json", "Cannot read absent.json"),
        ("system._target_=no_such_module.f", "Cannot load system._target_"),
        ("system._target_=math.pi", "no function"),
        ("system._target_=math.hypot", "math.hypot"),
        ("task=montecarlo shards=2 shard=2", "Shards count from 0"),
        ("task=montecarlo data.path=a.csv", "simulates"),
    ],
)
def test_what_only_a_task_can_tell_is_refused_plainly_too(command, line, expected):
    outcome = command(*line.split())
    assert outcome.status == 2
    assert expected in outcome.err.splitlines()[-1]
