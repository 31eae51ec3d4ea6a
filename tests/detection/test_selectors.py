"""`estimator="selectors"` on plants whose structure is known. The statistics are in docs/paper.md."""

import json
from importlib.util import find_spec
from math import sqrt, tanh

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from torchlpv import Record, SettingError, TorchLPVWarning, detect, load
from torchlpv.estimators.learning import EvidencePlan
from torchlpv.kernels import Matern
from torchlpv.simulation import Noise, System, example, record_experiment, simulate_example

QPTH = pytest.param("qpth", marks=pytest.mark.skipif(not find_spec("qpth"), reason="needs the qpth extra"))
SMALL = ("estimator=selectors", "system=heater", "experiment.samples=500", "model.nb=1")


def selected(simulation, **settings):
    orders = {"na": simulation.system.na, "nb": simulation.system.nb}
    return detect(simulation.data, estimator="selectors", **(orders | settings))


@pytest.fixture(scope="module")
def paper():
    return selected(simulate_example(seed=11))


def test_the_papers_example(paper):
    assert paper.structure.blocks == (("y", "dy"), ("u",))
    assert paper.structure.dropped == ("du", "d3u")
    assert paper.structure.linear == {"d2u": pytest.approx(0.2, abs=0.025)}
    assert paper.validation.error < 0.1 < paper.validation.linear_error


def test_the_answer_is_on_the_paths_and_every_decision_has_a_margin(paper):
    supports = [{name for name, peak in step.peaks.items() if peak > 0.1} for step in paper.paths]
    assert {"y", "dy", "u", "d2u"} in supports
    assert len(paper.decisions) == 6 + 4 + 3
    assert all(decision.margin > 0 for decision in paper.decisions)
    assert json.loads(json.dumps(paper.to_dict(), allow_nan=False))["settings"]["estimator"] == "selectors"


def test_a_record_gives_a_model_that_saves_and_predicts_another_record(tmp_path):
    simulation = simulate_example("heater", "record", samples=1000)
    result = selected(simulation, kernel=Matern(nu=3.5))
    assert result.structure.matches(simulation.system.structure)
    result.model.save(tmp_path / "model.safetensors")
    other = example("heater", "record", samples=1000, seed=1)
    run = load(tmp_path / "model.safetensors").simulate(other.u, fs=other.fs, initial=other.y[:50])
    assert np.std(run - other.y) < 0.03 * np.std(other.y)


def test_only_the_penalties_drop_anything():
    simulation = simulate_example("linear", samples=500)
    tiny = {"order_penalties": [1e-6], "scheduling_penalties": [1e-6]}
    assert selected(simulation, nb=1, min_effect=0.5, **tiny).structure.blocks == (("y", "dy", "u", "du"),)
    assert selected(simulation, nb=1, order_penalties=[1e9]).structure.dropped == ("y", "dy", "u", "du")


def test_long_data_is_thinned_with_a_notice_and_fitted_whole():
    records = [example("heater", "record", samples=500, seed=seed) for seed in range(2)]
    with pytest.warns(TorchLPVWarning, match="thinned"):
        result = detect(records, 0, 1, estimator="selectors", learn=EvidencePlan(rows=50))
    assert result.structure.blocks == (("y",), ("u",))
    assert result.settings["selector_rows"] < 0.7 * result.settings["rows"]


def test_a_noisy_record_is_not_explained_by_interactions_that_suit_its_noise():
    # A tank behind a saturating pump, and a second tank that it fills. The first pilot joins y2 to u here.
    tanks = (lambda y1, u: 1 - sqrt(max(y1, 0)) + 0.85 * tanh(u), lambda y1, y2: 0.5 * (y1 - y2 * abs(y2)))
    record = record_experiment(2.0, top=0.1, initial=[1, 1])
    system = System(tanks, (1, 1), [[["y1"], ["u"]], [["y2"]]], 1, record=record)
    with pytest.warns(TorchLPVWarning, match="thinned"):
        result = detect(example(system, "record", seed=1, noise=Noise(22.0)), 0, 1, estimator="selectors")
    assert result.structures["y1"].blocks == (("y1",), ("u",))
    assert result.structures["y2"].blocks == (("y2",),)


def test_a_dead_time_is_found_first_and_a_gap_is_left_out():
    record = example("heater", "record", samples=1000)
    y = record.y[:-4].copy()
    y[500:510] = np.nan
    late = Record(record.u[4:], y, record.fs)
    result = detect(late, 0, 1, estimator="selectors")
    assert result.structure.blocks == (("y",), ("u",))
    assert result.structure.delays == {"u": pytest.approx(4 / record.fs, rel=0.05)}


@pytest.mark.parametrize("solver", ["cvxpylayers", QPTH])
def test_the_command_learns_through_a_layer(command, solver):
    outcome = command(*SMALL, "learn=selector", f"solver={solver}", "learn.lengthscales=20")
    assert outcome.result["exact"]
    assert (outcome.result["settings"]["learn"], outcome.result["settings"]["solver"]) == ("selector", solver)
    losses = [
        x.value for x in EventAccumulator(str(outcome.folder / "tensorboard")).Reload().Scalars("learn/loss")
    ]
    assert min(losses) < losses[0] - 10
    assert (outcome.folder / "report.html").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimator": "paper"}, "detect_published"),
        ({"learn": "evidence"}, "Add estimator=selectors"),
        ({"estimator": "selectors", "learn": "adam"}, "'evidence', 'selector'"),
        ({"estimator": "selectors", "order_penalties": []}, "Give at least one"),
        ({"estimator": "selectors", "learn": EvidencePlan(variables=["y"])}, "task=learn"),
        ({"estimator": "selectors", "kernel": Matern(nu=1.5)}, "2.5"),
    ],
)
def test_faulty_settings_are_refused(settings, message):
    with pytest.raises(SettingError, match=message):
        detect(example("heater", samples=300), 0, 1, **settings)
