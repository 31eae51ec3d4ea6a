import json
import re
import warnings
from dataclasses import replace
from importlib.util import find_spec
from itertools import count

import numpy as np
import pytest
import torch

from torchlpv.equations import build_equation
from torchlpv.errors import SettingError, SolverError, TorchLPVWarning
from torchlpv.estimators.learning import EvidencePlan, SelectorPlan, denoise, learn
from torchlpv.kernels import Matern
from torchlpv.qp import CvxpySolver, QpthSolver
from torchlpv.simulation import Noise, example, simulate_example
from torchlpv.studies import known_noise

SHORT = EvidencePlan(steps=6)
QPTH = pytest.param(
    QpthSolver, marks=pytest.mark.skipif(not find_spec("qpth"), reason="needs the qpth extra")
)


@pytest.fixture(scope="module")
def simulation():
    return simulate_example("duffing", samples=300)


@pytest.fixture(scope="module", autouse=True)
def one_pilot_for_each_equation():
    """The pilot takes most of a short run's time, and depends on neither the plan nor the checkpoint."""
    known = {}

    def remembered(equation, noise, progress):
        key = equation.target.numpy().tobytes(), noise
        if key not in known:
            known[key] = denoise(equation, noise)
        return known[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("torchlpv.estimators.learning.run.denoise", remembered)
        yield


def run(simulation, plan=SHORT, **keywords):
    return learn(simulation.data, 1, 1, plan, **keywords)


def errors(simulation, learned):
    return learned.errors(simulation.system.gradient(learned.points, learned.names))


def interrupt_at(step):
    def progress(event):
        if event.scalars and event.step == step:
            raise KeyboardInterrupt

    return progress


@pytest.fixture(scope="module")
def unfinished(simulation, tmp_path_factory):
    """The text of a checkpoint with three of the six steps."""
    path = tmp_path_factory.mktemp("learning") / "checkpoint.json"
    with pytest.raises(KeyboardInterrupt):
        run(simulation, checkpoint=path, progress=interrupt_at(3))
    return path.read_text()


@pytest.mark.parametrize("start", [0.2, 100.0])
@pytest.mark.parametrize(
    ("plan", "ceiling"),
    [
        (EvidencePlan(steps=25), 0.1),
        (SelectorPlan(steps=25, nodes=6), 0.1),
        # Each fold's fit sees only half of the rows.
        (SelectorPlan(steps=25, nodes=6, loss="held_out", folds=2, reweightings=1), 0.2),
    ],
    ids=["evidence", "laplace", "held_out"],
)
def test_a_poor_start_is_mended(plan, ceiling, start):
    # A shorter record cannot tell the lowest excited lines from an offset between the pair's records.
    simulation = simulate_example("duffing", samples=600)
    learned = run(simulation, replace(plan, lengthscales=start))
    before, after = errors(simulation, learned)
    assert learned.best.loss == pytest.approx(min(learned.losses))
    assert learned.best.loss < learned.first.loss - 50
    assert after < min(before / 3, ceiling)
    assert learned.best.lengthscales["y"] == min(learned.best.lengthscales.values())
    assert all(learned.best.support[name] for name in ("y", "dy", "u"))


@pytest.mark.parametrize(
    ("coloured", "known", "runs"), [(True, False, 5), (False, False, 1), (True, True, 1)]
)
def test_the_pilots_covariance_is_that_of_the_true_equations_error(coloured, known, runs):
    """f absorbs a resonance of the noise among the excited lines, so single runs may underrate it."""

    def chi_square(seed):
        simulation = simulate_example("duffing", samples=600, seed=seed, noise=Noise(25.0, coloured=coloured))
        raw = build_equation(simulation.data, 1, 2)
        equation, covariance = denoise(raw.standardised(), known_noise(simulation) if known else None)
        truth = torch.tensor(simulation.system.gradient(raw.trajectory.numpy()))
        error = equation.rows(
            equation.target - (truth * equation.scale * equation.directions).sum(1) / equation.target_scale
        )
        return float(error @ torch.linalg.solve(covariance, error)) / len(error)

    assert 0.7 < np.median([chi_square(seed) for seed in range(runs)]) < 1.5


def test_a_run_that_is_cut_short_says_so(simulation):
    short, long = (run(simulation, EvidencePlan(steps=steps, lengthscales=100.0)) for steps in (4, 80))
    assert long.best.loss < short.best.loss - 10
    assert "Take more steps" in str(short) and "Take more steps" not in str(long)


def test_units_change_nothing(simulation):
    def converted(record):
        return type(record)(1e3 * record.u + 5, 1e-4 * record.y, 100 * record.fs)

    pair = simulation.data
    other = learn(type(pair)(converted(pair.baseline), converted(pair.perturbed)), 1, 1, SHORT)
    plain = run(simulation)
    assert other.losses == pytest.approx(plain.losses, abs=0.01)
    assert other.best.lengthscales == pytest.approx(plain.best.lengthscales)


def test_a_long_record_is_thinned_with_a_warning():
    simulation = simulate_example("duffing", "record", samples=600)
    records = [simulation.data, example("duffing", "record", samples=300, seed=1)]
    with pytest.warns(TorchLPVWarning, match="1 of the data's 2 segments"):
        learned = learn(records, 1, 1, EvidencePlan(steps=15, rows=100))
    assert errors(simulation, learned)[1] < 0.05


def test_a_resumed_run_takes_only_the_missing_steps_and_ends_the_same(simulation, unfinished, tmp_path):
    (path := tmp_path / "checkpoint.json").write_text(unfinished)
    events = []
    resumed = run(simulation, replace(SHORT, steps=8), checkpoint=path, progress=events.append)
    whole = run(simulation, replace(SHORT, steps=8))
    assert [event.step for event in events if event.scalars] == [3, 4, 5, 6, 7]
    assert resumed.losses == pytest.approx(whole.losses, rel=1e-9)
    assert resumed.settings == whole.settings
    np.testing.assert_allclose(resumed.best.coefficients, whole.best.coefficients)

    other = run(simulation, replace(SHORT, steps=1, lengthscales=5.0), checkpoint=path)
    assert len(other.losses) == len(json.loads(path.read_text())["steps"]) == 1


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        (lambda s: {"plan": replace(SHORT, ridge=2.0)}, "ridge"),
        (lambda s: {"data": example("duffing", samples=300, seed=1)}, "data"),
        (lambda s: {"kernel": Matern()}, "kernel"),
        (lambda s: {"noise": known_noise(s)}, "noise"),
    ],
)
def test_another_runs_unfinished_checkpoint_is_spared(simulation, unfinished, tmp_path, change, difference):
    (path := tmp_path / "checkpoint.json").write_text(unfinished)
    with pytest.raises(SettingError, match=f"differs in {difference}"):
        learn(**{"data": simulation.data, "nb": 1, "plan": SHORT, "checkpoint": path} | change(simulation))
    assert path.read_text() == unfinished


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"gradient": [', '"gradient": [1.0, '), "damaged"),
        (lambda text: re.sub(r'"loss": [^,]*', '"loss": NaN', text), "damaged"),
        (lambda text: text.replace('"halvings": 0', '"halvings": 1'), "damaged"),
        (lambda text: text.replace('"format": 2', '"format": 3'), "newer"),
    ],
)
def test_a_damaged_checkpoint_is_refused(simulation, unfinished, tmp_path, damage, message):
    (path := tmp_path / "checkpoint.json").write_text(damage(unfinished))
    with pytest.raises(SettingError, match=message):
        run(simulation, checkpoint=path)


@pytest.mark.parametrize("layer", [CvxpySolver, QPTH])
def test_marginal_solves_change_nothing(simulation, layer):
    """No layer reaches 1e-11 by itself, so on any machine this run's solves are polished."""
    plan = SelectorPlan(steps=6, nodes=6, lengthscales=100.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", TorchLPVWarning)
        polished = run(simulation, plan, solver=layer(tolerance=1e-11))
    assert polished.losses == pytest.approx(run(simulation, plan, solver=layer()).losses, abs=0.01)


def failing(calls):
    """A plan like SHORT, whose loss cannot be computed at these calls."""
    numbers = count()

    class Failing(EvidencePlan):
        def score(self, *arguments):
            if torch.is_grad_enabled() and next(numbers) in calls:
                raise SolverError("The solve broke down.")
            return super().score(*arguments)

    return Failing(steps=SHORT.steps)


def log_lengthscales(events):
    return np.log([event.scalars["lengthscale/dy"] for event in events if event.scalars])


def test_a_step_that_fails_is_taken_back_and_a_resumed_run_takes_the_same_way(simulation, tmp_path):
    plain, mended, resumed, path = [], [], [], tmp_path / "checkpoint.json"
    run(simulation, progress=plain.append)
    with pytest.warns(TorchLPVWarning, match="took step 2 back, and went on with 1/4 of it. The solve broke"):
        whole = run(simulation, failing({2, 3}), progress=mended.append)
    moves, full = np.diff(log_lengthscales(mended)), np.diff(log_lengthscales(plain))
    assert moves[:2] == pytest.approx([full[0], full[1] / 4])
    assert len(whole.losses) == SHORT.steps and whole.best.step > 2

    with pytest.warns(TorchLPVWarning), pytest.raises(KeyboardInterrupt):
        run(simulation, failing({2, 3}), checkpoint=path, progress=interrupt_at(4))
    run(simulation, failing(()), checkpoint=path, progress=resumed.append)
    assert log_lengthscales(resumed) == pytest.approx(log_lengthscales(mended)[4:])


def test_a_run_that_cannot_go_on_keeps_its_best_step(simulation):
    with pytest.warns(TorchLPVWarning, match="stopped at step 3.*The solve broke down"):
        stopped = run(simulation, failing(range(3, 100)))
    shorter = run(simulation, replace(SHORT, steps=3))
    assert stopped.losses == pytest.approx(shorter.losses)
    assert stopped.settings == shorter.settings


def test_a_failure_at_the_start_is_an_error(simulation):
    with pytest.raises(SolverError, match="at step 0. cvxpylayers did not reach the optimum"):
        run(simulation, SelectorPlan(nodes=4), solver=CvxpySolver(max_iterations=2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: EvidencePlan(steps=0), "steps is 0"),
        (lambda s: EvidencePlan(rate=3), "rate is 3"),
        (lambda s: EvidencePlan(lengthscales=[1, 2]), "lengthscales is"),
        (lambda s: EvidencePlan(lengthscales={"y": 1e-9}), "lengthscale of y"),
        (lambda s: EvidencePlan(variables=[]), "variables is empty"),
        (lambda s: SelectorPlan(loss="mse"), "laplace, held_out"),
        (lambda s: SelectorPlan(selector="both"), "order, scheduling, combined"),
        (lambda s: run(s, EvidencePlan(lengthscales={"x": 1})), "no variable 'x'"),
        (lambda s: run(s, "selector"), "Give an EvidencePlan or a SelectorPlan"),
        (lambda s: run(s, SelectorPlan(), solver="piqp"), "cvxpylayers or qpth"),
        (lambda s: run(s, noise=0.1), "Give a NoiseSpectrum"),
    ],
)
def test_faulty_settings_are_refused(simulation, call, message):
    with pytest.raises(SettingError, match=message):
        call(simulation)
