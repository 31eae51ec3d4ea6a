"""What the command line hands to the estimator."""

import inspect
import json
import shutil

import numpy as np
import pytest
from scipy.io import savemat

import torchlpv
from tests.platforms import require_possible
from torchlpv.app.groups import groups
from torchlpv.data import Pair, Record
from torchlpv.data.screening.screen import REPAIRS
from torchlpv.detection.settings import DEFAULT_NB
from torchlpv.kernels import Matern
from torchlpv.qp import CvxpySolver
from torchlpv.simulation import Noise, example

AWKWARD = [
    "my run.csv",
    "mesure é (2).csv",
    "a,b.csv",
    "it's [1].csv",
    "x=${y}*.csv",
    "12",
    "null",
    "測定\\.csv",
]


def save(path, record, names=("u", "y")):
    columns = np.column_stack([np.arange(len(record)) / record.fs, record.inputs, record.y])
    np.savetxt(path, columns, delimiter=",", header=",".join(["t", *names]), comments="", encoding="utf-8")


@pytest.fixture(scope="module")
def pair():
    return example("duffing", "lab")


def test_the_default_is_the_papers_example(spy):
    call = spy("seed=3")
    assert np.array_equal(call["data"].perturbed.y, example(seed=3).perturbed.y)
    assert (call["na"], call["nb"], call["kernel"], call["solver"].name) == (1, 3, None, "piqp")


def test_every_argument_of_detect_is_reachable(spy):
    call = spy(
        *"model.na=auto model.nb=1 model.min_effect=0 model.hold=false kernel=matern kernel.nu=4.5".split(),
        *"solver=cvxpylayers device=cpu estimator.band=2 estimator.transient_degree=-1".split(),
        *"estimator.scales={y:2} estimator.lengthscales={dy:3} estimator.noise={output:0.1}".split(),
        *"estimator.order_penalties=[1,2] estimator.scheduling_penalties=5".split(),
        *"estimator=selectors learn=evidence learn.steps=7".split(),
        *"model.delay=0.25 model.repairs=[wraps] model.known=k*y model.absent=[du] model.linear=u".split(),
        "model.scheduling=[y]",
    )
    assert set(inspect.signature(torchlpv.detect).parameters) <= set(call)
    assert isinstance(call["kernel"], Matern) and isinstance(call["solver"], CvxpySolver)
    assert call["noise"].output == 0.1
    assert (call["estimator"], call["learn"].steps) == ("selectors", 7)
    expected = {"na": "auto", "nb": 1, "min_effect": 0, "hold": False, "device": "cpu", "band": 2}
    expected |= {"transient_degree": -1, "scales": {"y": 2}, "lengthscales": {"dy": 3}}
    expected |= {"order_penalties": [1, 2], "scheduling_penalties": 5, "delay": 0.25, "repairs": ["wraps"]}
    expected |= {"known": "k*y", "absent": ["du"], "linear": "u", "scheduling": ["y"]}
    assert {key: call[key] for key in expected} == expected


def test_learned_settings_apply_unless_overridden(spy, command, tmp_path):
    path = tmp_path / "learned (1).json"
    path.write_text(json.dumps({"format": 1, "settings": {"lengthscales": {"y": 2}, "order_penalties": [4]}}))
    call = spy(f"settings={path}", "estimator.order_penalties=[7]")
    assert (call["lengthscales"], call["order_penalties"]) == ({"y": 2}, [7])
    path.write_text('{"format": 3}')
    assert "newer" in command(f"settings={path}").err


@pytest.mark.parametrize("name", AWKWARD)
def test_paths_work_as_a_shell_passes_them(spy, pair, tmp_path, name):
    require_possible(name)
    save(tmp_path / name, pair.perturbed)
    call = spy("data=record", f"data.path={name}", f"hydra.run.dir=out {name}".replace("$", ""))
    assert np.array_equal(call["data"].y, pair.perturbed.y)
    assert (call["na"], call["nb"]) == (1, 2)
    assert (tmp_path / f"out {name}".replace("$", "")).is_dir()


def test_relative_paths_start_where_the_user_stands(spy, pair, tmp_path):
    save(tmp_path / "a.csv", pair.perturbed)
    assert len(spy("data.path=a.csv", "hydra.job.chdir=true")["data"]) == 1000


def test_a_sweep_splits_between_files_and_not_within_their_names(command):
    for name in ("a,b.csv", "c (1).csv"):
        open(name, "w").close()  # noqa: PTH123
    outcome = command("--multirun", "data.path=a,b.csv,c (1).csv")
    assert outcome.status == 2
    assert "Launching 2 jobs" in outcome.out
    assert "Job 0 (data=record data.path='a,b.csv') failed" in outcome.err
    assert "Job 1 (data=record data.path='c (1).csv') failed" in outcome.err


def test_several_records_and_pairs(spy, pair, tmp_path):
    for name, record in zip(("a, 1.csv", "b (1).csv", "c.csv"), pair.records, strict=True):
        save(tmp_path / name, record)
    for length in (10, 2):
        save(tmp_path / f"run{length}.csv", pair.baseline[: 100 * length])
    assert [len(record) for record in spy("data.path=run*.csv")["data"]] == [200, 1000]
    assert [record.name for record in spy("data.path=[a, 1.csv,b (1).csv]")["data"]] == [
        "a, 1.csv",
        "b (1).csv",
    ]
    shutil.copy(tmp_path / "a, 1.csv", tmp_path / "a.csv")
    first, second = spy("data.baseline=[a.csv,a.csv]", "data.perturbed=[b (1).csv, c.csv]")["data"]
    assert np.array_equal([first.perturbed.y, second.perturbed.y], [pair.perturbed.y, pair.mirrored.y])
    trio = spy("data=pair", "data.baseline=a.csv", "data.perturbed=b (1).csv", "data.mirrored=c.csv")["data"]
    assert np.array_equal(trio.mirrored.y, pair.mirrored.y)
    first, second = spy("data.count=2", "system=duffing")["data"]
    assert not np.array_equal(first.perturbed.u, second.perturbed.u)


def test_channels_by_awkward_names_several_or_none(spy, tmp_path):
    record = example("two_inputs", "record", samples=500)
    save(tmp_path / "a.csv", record, ("Débit A (l/s)", "CH 2", "x pos [mm]"))
    read = spy("data.path=a.csv", "data.input=[Débit A (l/s),CH 2]", "data.output=x pos [mm]")["data"]
    assert np.array_equal(read.u, record.u) and np.array_equal(read.y, record.y)
    assert spy("data.path=a.csv", "data.input=null", "data.output=3")["data"].u is None


def test_several_outputs_each_with_its_order(spy, tmp_path):
    record = example("two_masses", "record", samples=500)
    save(tmp_path / "a.csv", record, ("force", "left [mm]", "right"))
    call = spy("data.path=a.csv", "data.input=force", "data.output=[right,left]", "model.na=[0,1]")
    assert np.array_equal(call["data"].y, record.y[:, ::-1])
    assert (call["na"], call["delay"], call["repairs"]) == ([0, 1], "auto", list(REPAIRS))


def test_nb_may_rise_only_if_it_is_not_given(spy, pair, tmp_path):
    save(tmp_path / "a.csv", pair.perturbed)
    assert spy("data.path=a.csv", "model.na=auto")["nb"] is DEFAULT_NB
    assert spy("data.path=a.csv", "model.na=auto", "model.nb=2")["nb"] is not DEFAULT_NB


@pytest.mark.parametrize(
    "word", ["model.delay=-1", "model.repairs=[gaps]", "model.repairs=wraps", "model.na=[0,9]"]
)
def test_bad_model_keys_are_refused_by_name(command, word):
    outcome = command(word)
    assert outcome.status == 2 and f"{word.split('=')[0]} is" in outcome.err


def test_a_stretch_of_a_mat_file(spy, pair, tmp_path):
    savemat(tmp_path / "run.mat", {"V1": pair.baseline.u, "V2": pair.baseline.y})
    words = "data=record data.path=run.mat data.input=V1 data.output=V2 data.fs=610.35"
    record = spy(*words.split(), "data.start=10", "data.stop=900")["data"]
    assert record.fs == 610.35
    assert np.array_equal(record.y, pair.baseline.y[10:900])


def test_smoothing_and_periods(spy, tmp_path):
    time = np.arange(4000) / 20
    u = np.sin(2 * np.pi * 0.05 * time) + 0.02 * np.sin(2 * np.pi * np.outer(time, [2, 2.5, 3])).sum(axis=1)
    save(tmp_path / "a.csv", Record(u, u + 1e-3 * np.random.default_rng(0).normal(size=4000), 20))
    assert isinstance(spy("data=smoothed", "data.path=a.csv", "data.cutoff=0.5")["data"], Pair)
    assert spy("data.path=a.csv", "data.period=20")["noise"].output.mean() == pytest.approx(1e-6, rel=0.1)


@pytest.mark.parametrize("option", sorted(set(groups()["excitation"]) - {"none"}))
def test_every_excitation_takes_its_level_from_the_system(spy, option):
    pair = spy("system=duffing", f"excitation={option}", f"perturbation={option}", "noise=none")["data"]
    assert pair.baseline.u.std() == pytest.approx(0.7, rel=0.35)
    assert (pair.perturbed.u - pair.baseline.u).std() == pytest.approx(1e-3, rel=0.35)


def test_experiment_and_noise_compose(spy):
    words = "system=tank experiment=lab experiment.samples=600 noise=coloured noise.snr=12"
    expected = example("tank", "lab", samples=600, noise=Noise(12, coloured=True, on_baseline=True))
    call = spy(*words.split(), "estimator.noise=known")
    assert np.array_equal(call["data"].mirrored.y, expected.mirrored.y)
    assert (call["na"], call["nb"]) == (0, 1)
    assert call["noise"].output.max() > 0


def test_a_users_own_function(spy, module):
    name = module("def spring(y, k=1.0):\n    return -k * y\n")
    record = spy(f"system._target_={name}.spring", "+system.k=4", "noise=none", "experiment.fs=10")["data"]
    assert record.u is None
    np.testing.assert_allclose(record.y, np.cos(2 * np.arange(len(record)) / 10), atol=1e-6)


def test_a_users_own_coupled_functions(spy, module):
    name = module("EQUATIONS = [lambda y2: y2, lambda y1, k=1.0: -k * y1]\n")
    words = "+system.k=4 system.order=1 noise=none experiment.fs=10"
    call = spy(f"system._target_={name}.EQUATIONS", *words.split())
    phase = 2 * np.arange(len(call["data"])) / 10
    np.testing.assert_allclose(call["data"].y, np.c_[np.cos(phase), -2 * np.sin(phase)], atol=1e-6)
    assert call["na"] == [0, 0]


def test_a_users_own_function_with_a_dead_time(spy, module):
    name = module("def lag(y, u):\n    return u - y\n")
    words = "system.order=1 +system.delay=0.3 experiment=record excitation=sine excitation.frequency=0.25"
    record = spy(
        f"system._target_={name}.lag",
        *words.split(),
        *"noise=none experiment.fs=4 experiment.samples=64".split(),
    )["data"]
    s = 2j * np.pi * 0.25
    assert np.fft.rfft(record.y)[4] / np.fft.rfft(record.u)[4] == pytest.approx(
        np.exp(-0.3 * s) / (s + 1), rel=1e-3
    )


def test_a_users_own_system(spy, module):
    name = module(
        "from torchlpv.simulation import System, record_experiment\n"
        "PLANT = System(lambda y, u: u - y, order=1, nb=0, record=record_experiment(2.0, top=1.0))\n"
    )
    call = spy("system=custom", f"system._target_={name}.PLANT", "experiment=record")
    assert (call["na"], call["nb"], call["data"].fs) == (0, 0, 16)
