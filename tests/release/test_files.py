"""The files that a release wrote still open and mean the same, and result.json keeps its keys."""

import shutil
from collections import defaultdict
from functools import wraps

import numpy as np
import pytest
import safetensors

import torchlpv
from tests.release.models import ARGUMENTS, numbers_of
from tests.release.pin import DUFFING, RELEASES, keys_of, read, write_recording
from torchlpv.estimators import learning
from torchlpv.studies import read_study

releases = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
MODELS = [path for release in RELEASES for path in sorted(release.glob("*.safetensors"))]


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_model_gives_the_same_simulations_and_bands(path, tmp_path):
    stored, model = np.load(path.with_suffix(".npz")), torchlpv.load(path)
    model.save(tmp_path / path.name)
    for opened in (model, torchlpv.load(tmp_path / path.name)):
        assert opened.equation == stored["equation"]
        numbers = numbers_of(opened, stored)
        assert set(numbers) == set(stored) - {"equation", *ARGUMENTS}
        for name, values in numbers.items():
            # A run is only as exact as the integrator's steps and the fit of its starting state.
            share = 1e-5 if name.startswith("simulation") else 1e-9
            assert values.shape == stored[name].shape, name
            assert np.abs(values - stored[name]).max() <= share * np.abs(stored[name]).max(), name


def test_the_stored_models_hold_every_kind_of_term():
    descriptions = ""
    for path in MODELS:
        with safetensors.safe_open(path, framework="numpy") as file:
            descriptions += file.metadata()["description"]
    marks = ['"degree"', '"knots"', '"limits"', '"direction"', '"known": true', '"known": false']
    marks += ['"sign"', '"delays"', '"outputs"', '"inputs": 0', '"inputs": 2', '"held": true']
    assert [mark for mark in marks if mark not in descriptions] == []


def test_every_task_writes_the_keys_that_it_wrote(command):
    # Releases share their command lines, and each line is run once.
    promised = defaultdict(set)
    for release in RELEASES:
        for task, stored in read(release / "results.json").items():
            promised[task, stored["command"]] |= set(stored["keys"])
    write_recording()
    for (task, line), keys in promised.items():
        result = command(*line.split(), f"hydra.run.dir={task}").result
        assert not keys - keys_of(result), task


@releases
def test_learned_settings_reach_the_detection(release, command, monkeypatch):
    detect, given = torchlpv.detect, {}

    @wraps(detect)
    def watched(data, **arguments):
        given.update(arguments)
        return detect(data, **arguments)

    monkeypatch.setattr("torchlpv.detection.detect", watched)
    assert command(*DUFFING.split(), f"settings={release / 'settings.json'}").result["exact"]
    learned = read(release / "settings.json")["settings"]
    assert {key: given[key] for key in learned} == learned


@releases
@pytest.mark.parametrize("name", ["EvidencePlan", "SelectorPlan"])
def test_an_unfinished_checkpoint_resumes_where_it_stopped(release, name, tmp_path):
    run, data = read(release / "checkpoints.json")[name], np.load(release / "pair.npz")
    pair = torchlpv.Pair(*(torchlpv.Record(u, y, float(data["fs"])) for u, y in data["signals"]))
    path, events = shutil.copy(release / f"{name}.json", tmp_path), []
    plan = getattr(learning, name)(**run["plan"])
    learned = learning.learn(pair, 1, 1, plan, checkpoint=path, progress=events.append)

    (last,) = (event for event in events if event.scalars)
    assert last.step == plan.steps - 1
    assert list(learned.losses[:-1]) == [step["loss"] for step in read(release / f"{name}.json")["steps"]]
    # The stored gradients alone give these, so they show that each one still moves its own parameter.
    reached = {key: x for key, x in run["last step"].items() if key.startswith(("lengthscale/", "penalty/"))}
    assert reached and {key: last.scalars[key] for key in reached} == pytest.approx(reached)


@releases
def test_a_studys_runs_add_up_as_they_did(release):
    (folder,) = (release / "runs").iterdir()
    stored, found = read(release / "study.json"), read_study(folder).to_dict()
    assert keys_of(stored) <= keys_of(found)
    assert all(found[key] == stored[key] for key in stored.keys() - {"trials"})
    assert [x["equation"] for x in found["trials"]] == [x["equation"] for x in stored["trials"]]
