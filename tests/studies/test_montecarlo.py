import os
import signal
from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from joblib.externals.loky import get_reusable_executor

from tests.model import known
from tests.report.results import bare
from torchlpv.errors import SettingError, TorchLPVError
from torchlpv.simulation import Experiment, Sine, System, get_system, simulate, simulate_example
from torchlpv.structure import Structure
from torchlpv.studies import load_study, monte_carlo

LINEAR = get_system("linear")
simulator = lambda seed: simulate_example("linear", seed=seed, samples=300, settle=0)  # noqa: E731
scripted = lambda seed: SimpleNamespace(system=LINEAR, structure=LINEAR.structure, seed=seed)  # noqa: E731


def answering(choose):
    """A detector whose linear coefficients are `choose(simulation)`. A closure, so that workers get it."""

    def detector(simulation):
        linear, variables = choose(simulation), simulation.system.variables
        slopes = np.array([[linear.get(name, 0.0) for name in variables.names]])
        model = SimpleNamespace(
            variables=variables, coefficients=lambda points: SimpleNamespace(value=slopes)
        )
        structure = Structure((), linear)
        return SimpleNamespace(
            model=model,
            structure=structure,
            equation=structure.equation("d2y"),
            certain=True,
            trajectory=None,
        )

    return detector


from_data = answering(lambda simulation: {"y": simulation.data.perturbed.y[-1], "dy": 1, "u": 1, "du": 1})


def test_exact_wrong_and_failed_runs_are_counted():
    right = {"y": -1.0, "dy": -0.5, "u": 1.0, "du": 0.4}
    answers = [right, right | {"y": -3.0}, right | {"d2u": 0.3}]
    study = monte_carlo(
        scripted,
        answering(lambda s: answers[s.seed]),
        runs=4,
        workers=1,
        measure=lambda s, r: {"seed": s.seed},
    )
    content = study.to_dict()
    assert [content[key] for key in ("runs", "exact", "confidently_wrong", "failed")] == [4, 2, 1, 1]
    assert content["peaks"]["d2u"] == pytest.approx({"mean": 0.1, "std": np.sqrt(0.03)})
    assert content["peaks"]["y"]["mean"] == pytest.approx(5 / 3) == -content["linear"]["y"]["mean"]
    assert content["measures"]["seed"] == {"mean": 1, "std": 1}
    assert "2 of 4 runs" in str(study) and "seed=3: IndexError" in str(study)


def test_every_output_and_every_dead_time_must_be_right(tmp_path):
    system = System([lambda y1, u: u - y1, lambda y1, y2: y1 - 2 * y2], 1, [[], []], nb=0, delay=0.5)
    experiment, lower = Experiment(10, 50, Sine(1.0, 0.2)), {"y1": 1.0, "y2": -2.0}
    answers = [(0.4, lower), (0.0, lower), (0.5, lower | {"u": 0.1})]

    def detector(simulation):
        delay, second = answers.pop(0)
        return bare(known.linear_system([{"y1": -1.0, "u": 1.0}, second], (0, 0), nb=0, delays=(delay,)))

    kept = {"runs": 3, "folder": tmp_path, "label": "a"}
    study = monte_carlo(lambda seed: simulate(system, experiment), detector, workers=1, **kept)
    assert [trial.exact for trial in study.trials] == [True, False, False]
    assert study.linear["y2 in y2"].mean == pytest.approx(-2) == -study.peaks["y2 in y2"].mean
    assert study.to_dict()["trials"][0]["structures"]["y1"]["delays"] == {"u": 0.4}
    assert load_study(**kept) == study
    assert study.to_dict()["delays"]["u"]["mean"] == pytest.approx(0.45) and "dead time" in str(study)


def test_workers_and_shards_change_nothing(tmp_path):
    alone = monte_carlo(simulator, from_data, runs=5, seed=2, workers=1)
    assert alone.exact == 5 and len({trial.peaks["y"] for trial in alone.trials}) == 5
    assert monte_carlo(simulator, from_data, runs=5, seed=2, workers=2) == alone

    kept = {"runs": 5, "seed": 2, "folder": tmp_path, "label": "a"}
    sizes = [monte_carlo(simulator, from_data, workers=1, shard=i, shards=3, **kept).runs for i in (2, 0, 1)]
    assert sizes == [1, 2, 2]
    assert load_study(**kept).to_dict() == alone.to_dict()
    assert monte_carlo(None, None, **kept) == alone


def test_a_restart_makes_only_the_missing_runs(tmp_path):
    made = []

    def counting(seed):
        if made == [0, 1]:
            made.append("interrupted")
            raise KeyboardInterrupt
        made.append(seed)
        return simulator(seed)

    kept = {"runs": 4, "workers": 1, "folder": tmp_path, "label": "a"}
    with pytest.raises(KeyboardInterrupt):
        monte_carlo(counting, from_data, **kept)
    next(tmp_path.glob("*/seed-0.json")).write_text('{"format": 1, "se')
    assert monte_carlo(counting, from_data, **kept).exact == 4
    assert made == [0, 1, "interrupted", 0, 2, 3]
    assert load_study(tmp_path, "another label", runs=4).runs == 0

    next(tmp_path.glob("*/seed-0.json")).write_text('{"format": 2}')
    with pytest.raises(TorchLPVError, match="newer"):
        monte_carlo(counting, from_data, **kept)


def test_a_mistake_in_the_settings_is_raised_and_not_kept(tmp_path):
    def unknown_truth(seed):
        simulation = simulator(seed)
        return replace(simulation, system=replace(simulation.system, blocks=None))

    with pytest.raises(SettingError, match="true structure"):
        monte_carlo(unknown_truth, from_data, runs=2, workers=1, folder=tmp_path, label="a")
    assert not list(tmp_path.rglob("*.json"))
    with pytest.raises(SettingError, match="label"):
        monte_carlo(simulator, from_data, folder=tmp_path)


def test_a_dead_worker_is_reported():
    with pytest.raises(TorchLPVError, match="worker process died"):
        monte_carlo(lambda seed: os._exit(1), from_data, runs=2, workers=2)


@pytest.mark.parametrize("inherited", [True, False], ids=["posix", "windows"])
def test_workers_leave_ctrl_c_to_the_main_process(monkeypatch, inherited):
    if not inherited:
        monkeypatch.setattr("torchlpv.studies.montecarlo.on_interrupt", lambda handler: nullcontext())

    def deaf(simulation, result):
        return {"deaf": signal.getsignal(signal.SIGINT) == signal.SIG_IGN}

    handler = signal.getsignal(signal.SIGINT)
    get_reusable_executor().shutdown()
    assert monte_carlo(simulator, from_data, runs=2, workers=2, measure=deaf).measures["deaf"].mean == 1
    assert signal.getsignal(signal.SIGINT) == handler
