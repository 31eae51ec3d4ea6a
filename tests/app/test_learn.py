import json
import math
import shlex
from importlib.util import find_spec

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from torchlpv.estimators.learning import EvidencePlan, SelectorPlan
from torchlpv.report import TensorBoardLog
from torchlpv.simulation import simulate_example

SMALL = ("task=learn", "system=duffing", "experiment.samples=300", "model.nb=1")
QPTH = pytest.param("qpth", marks=pytest.mark.skipif(not find_spec("qpth"), reason="needs the qpth extra"))


def logged(folder):
    """Each tag's values by step, as TensorBoard reads them."""
    log = EventAccumulator(str(folder / "tensorboard")).Reload()
    return {tag: [(x.step, x.value) for x in log.Scalars(tag)] for tag in log.Tags()["scalars"]}


@pytest.mark.parametrize("solver", [None, QPTH])
def test_a_selector_logs_everything_at_every_step(command, solver):
    words = ["learn=selector", "learn.selector=combined", "learn.nodes=3", "learn.steps=3"]
    outcome = command(*SMALL, *words, *([f"solver={solver}"] if solver else []))
    losses, log = outcome.result["losses"], logged(outcome.folder)
    assert [value for _, value in log["learn/loss"]] == pytest.approx(losses, rel=1e-6)
    tags = [
        "lengthscale/dy",
        "penalty/ridge",
        "penalty/order",
        "penalty/scheduling",
        "support/du",
        "support/y,u",
    ]
    assert all([step for step, _ in log[tag]] == [0, 1, 2] for tag in tags)
    for name in ("lengthscales", "amplitude", "ridge", "penalties"):
        assert all(value > 0 for _, value in log[f"gradient_norm/{name}"])
    assert set(outcome.result["settings"]) == {"lengthscales", "order_penalties", "scheduling_penalties"}
    chosen = "QpthSolver" if solver else "CvxpySolver"
    assert chosen in (outcome.folder / ".hydra" / "config.yaml").read_text()


def test_the_printed_command_detects_with_the_learned_settings(command):
    # A saturation needs a spline, whose lengthscale the result reports. Duffing's cube has none.
    plant = ("system=saturation", "experiment.samples=300", "model.nb=1")
    words = ("task=learn", *plant, "learn.steps=25", "learn.lengthscales={u:20}", "hydra.run.dir=my run")
    outcome = command(*words)
    assert outcome.result["first"]["lengthscales"] == pytest.approx({"y": 2, "dy": 2, "u": 20, "du": 2})
    assert outcome.result["errors"]["best"] < outcome.result["errors"]["first"]
    stored = json.loads((outcome.folder / "settings.json").read_text())
    assert stored["format"] == 1
    learned = pytest.approx(stored["settings"]["lengthscales"]["u"])
    assert outcome.result["best"]["lengthscales"]["u"] == learned

    detection = command(*shlex.split(outcome.out.splitlines()[-1])[1:]).result
    assert detection["exact"]
    assert detection["settings"]["lengthscales"]["u"] == learned
    assert command(*plant).result["settings"]["lengthscales"]["u"] != learned


def test_a_kernels_own_parameter_is_logged_saved_and_given_to_a_detection(command, spy, tmp_path):
    outcome = command(*SMALL, "kernel=rational_quadratic", "learn.steps=4")
    best = outcome.result["best"]
    learned = best["kernel"]["log_alpha"]
    assert abs(learned - math.log(2)) > 0.05
    assert logged(outcome.folder)["kernel/log_alpha"][best["step"]][1] == pytest.approx(learned)
    assert json.loads((outcome.folder / "settings.json").read_text())["format"] == 2

    words = shlex.split(outcome.out.splitlines()[-1])[1:]
    assert spy(*words)["kernel"].log_alpha.item() == learned
    for other in ([], ["kernel=matern"]):
        refused = command(*other, words[-1])
        assert refused.status == 2 and "log_alpha of a RationalQuadratic kernel" in refused.err
    content = outcome.result | {"kernel": {"type": "RationalQuadratic", "parameters": {"log_alpha": "2"}}}
    (tmp_path / "damaged.json").write_text(json.dumps(content))
    assert "damaged where" in command("kernel=rational_quadratic", "settings=damaged.json").err


def test_an_interrupted_run_goes_on_in_its_folder(command, monkeypatch):
    write = TensorBoardLog.__call__

    def interrupted(log, event):
        write(log, event)
        if event.step == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(TensorBoardLog, "__call__", interrupted)
        stopped = command(*SMALL, "learn.steps=5")
    assert stopped.status == 130
    assert not (stopped.folder / "settings.json").exists()

    resumed = command(*SMALL, "learn.steps=5", stopped.err.split("repeat the command with ")[1].split()[0])
    assert resumed.folder == stopped.folder
    assert [step for step, _ in logged(resumed.folder)["learn/loss"]] == [0, 1, 2, 3, 4]
    assert len(resumed.result["losses"]) == 5


@pytest.mark.parametrize(("option", "plan"), [("evidence", EvidencePlan()), ("selector", SelectorPlan())])
def test_the_commands_defaults_are_pythons(command, monkeypatch, option, plan):
    monkeypatch.setattr("torchlpv.app.tasks.learn.run", lambda job: plans.append(job.build("learn")))
    plans = []
    command("task=learn", f"learn={option}")
    assert plans == [plan]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["learn=selector", "solver=piqp"], "Use cvxpylayers or qpth"),
        (["learn=selector", "learn.loss=mse"], "held_out"),
        (["learn.steps=2.5"], "whole number"),
        (["estimator.lengthscales={y:3}"], "use learn.lengthscales"),
    ],
)
def test_faulty_settings_end_with_status_2(command, words, message):
    outcome = command(*SMALL, *words)
    assert outcome.status == 2
    assert message in outcome.err


def test_the_published_recipe_takes_learned_lengthscales_in_the_datas_units(command, tmp_path):
    learned = {"y": 1.5, "dy": 6.0, "u": 8.0, "du": 10.0}
    content = {"format": 1, "settings": {"lengthscales": learned, "order_penalties": [3.0]}}
    (tmp_path / "settings.json").write_text(json.dumps(content))
    used = command(*SMALL[1:], "estimator=paper", "estimator.nodes=5", "settings=settings.json")
    deviations = simulate_example("duffing", samples=300).trajectory.std(0)[:4]
    assert list(used.result["settings"]["lengthscales"].values()) == pytest.approx(
        deviations * list(learned.values()), rel=0.02
    )
    assert "does not use the learned order_penalties" in used.err


def test_it_ends_on_the_true_support_of_the_papers_example(command):
    # With this noise, the terms of du and d3u are both above 1 % at the best step.
    result = command("task=learn", "noise=white", "seed=7").result
    assert result["best"]["support"] == ["y", "dy", "u", "d2u"]
