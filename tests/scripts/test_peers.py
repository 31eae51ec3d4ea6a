"""The script behind docs/peers.md. Tests that need a peer skip without it."""

import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parents[2]))

from scripts.peers.problems import Case, Fitted, Method, Problem, cases, target_of
from scripts.peers.sparse import SparseModel
from scripts.peers.tables import report
from scripts.peers.trials import Scores, Trial, attempt, load_scores
from torchlpv import Record, TorchLPVError
from torchlpv.variables import Variables

VAN_DER_POL = {"1": 0.0, "y": -1.0, "dy": 0.5, "y^2 dy": -0.5, "u": 2.0, "sin(2 u)": 1.0, "d2u": 0.2}


@pytest.fixture(scope="module")
def case():
    return Case("van_der_pol", "record", 40, 0).simulate()


def fitted(terms, variables):
    model = SparseModel(variables, list(terms), np.array(list(terms.values())))
    return Fitted(model.run, model.structure)


def test_the_true_terms_have_the_true_structure_and_output(case):
    problem, target, truth = case
    model = fitted(VAN_DER_POL, problem.variables)
    assert model.structure.matches(truth)
    assert target.error(model) < 1e-5 * target.y.std()


@pytest.mark.parametrize("change", [{"y u": 1e-3}, {"du": 1e-3}, {"cos(1 d2u)": 1e-3}, {"y^2 dy": 0.0}])
def test_one_wrong_term_is_not_exact(case, change):
    assert not fitted(VAN_DER_POL | change, case[0].variables).structure.matches(case[2])


def test_diverged_and_failed_runs_are_lost(case):
    problem, target, truth = case
    assert target.error(fitted({"y^3": 5.0}, problem.variables)) == np.inf
    assert target.error(Fitted(lambda drive: target.y[:-1])) == np.inf
    trial = attempt(Method(lambda problem, setting: 1 / 0, None, list), None, problem, truth, target)
    assert trial.errors == (np.inf,) and not trial.exact and "ZeroDivisionError" in trial.failure


def scores(*outcomes, fingerprint=1.0):
    trials = (Trial(f"setting {i}", (error,), 1.0, exact) for i, (error, exact) in enumerate(outcomes))
    return Scores(tuple(trials), 1.0, fingerprint)


def test_the_rows_choose_as_they_say():
    three = list(cases(0))[:3]
    runs = [
        scores((np.inf, False), (0.01, True), (0.05, False)),
        scores((np.inf, False), (0.09, False), (0.02, True)),
        scores((0.5, False), (0.08, True), (0.03, False)),
    ]
    text = report({"weak": dict(zip(three, runs, strict=True)), "narx": {three[0]: runs[0]}}, three)
    assert "defaults | 0 | lost | 2 | 1.0 |" in text
    assert "best overall | 2 | 3.0 | 0 | 3.0 |" in text
    assert "best per run | 3 | 2.0 | 0 | 3.0 |" in text
    assert "SysIdentPy" not in text


def test_different_recordings_are_refused():
    one = next(cases(0))
    with pytest.raises(TorchLPVError, match="different recordings"):
        report({"weak": {one: scores((1, True))}, "narx": {one: scores((1, None), fingerprint=2)}}, [one])


def test_scores_are_kept(tmp_path):
    path, kept = tmp_path / "weak" / "case.json", scores((np.inf, None), (0.1, True))
    kept.save(path)
    assert load_scores(path) == kept
    path.write_text("{")
    assert load_scores(path) is None
    path.write_text('{"format": 2}')
    with pytest.raises(TorchLPVError, match="newer"):
        load_scores(path)


def test_a_restart_skips_finished_runs(tmp_path, capsys):
    from scripts.peers.__main__ import main

    first = next(cases(5000))
    scores((0.25, True)).save(tmp_path / "weak" / f"{first}.json")
    words = f"--methods weak --systems {first.system} --kinds {first.kind} --snrs {first.snr}".split()
    assert main([*words, "--folder", str(tmp_path)]) == 0
    assert "defaults | 1 | 25 |" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("width", "bagging"), [(None, False), (1.0, False), (1.0, True)])
def test_pysindy_recovers_a_plant_that_its_library_holds(case, width, bagging):
    pytest.importorskip("pysindy")
    from scripts.peers.sindy import Setting, sparse_model
    from torchlpv.simulation import Noise, example

    problem = Problem(example("van_der_pol", "record", noise=Noise(None)), case[0].variables, case[0].top)
    model = sparse_model(problem, Setting(None, width, "cubic+Fourier", 0.02, bagging))
    expected = [VAN_DER_POL.get(term, 0.0) for term in model.terms]
    np.testing.assert_allclose(model.coefficients, expected, atol=2e-3)


def test_sysidentpy_recovers_a_recursion_from_joined_records():
    pytest.importorskip("sysidentpy")
    from scipy.signal import lfilter

    from scripts.peers.narx import Setting, fit

    inputs = np.random.default_rng(0).normal(size=(3, 300))
    first, second, fresh = [Record(u, lfilter([0.5, 1.0], [1.0, -1.2, 0.5], u), 1.0) for u in inputs]

    class Two(Problem):
        records = (first, second)

    model = fit(Two(first, Variables(), 0.1), Setting(degree=1, terms=5, present_input=True))
    assert target_of(fresh, 20).error(model) < 1e-9
