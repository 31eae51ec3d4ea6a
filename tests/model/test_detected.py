"""The model that a detection of the paper's example gives, against the system itself."""

from dataclasses import replace

import numpy as np
import pytest

import torchlpv
from torchlpv.simulation import example, get_system, simulate
from torchlpv.simulation.examples import default_experiment


def relative_error(y, truth):
    return np.sqrt(np.mean((y - truth) ** 2)) / truth.std()


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("detected") / "model.safetensors"
    torchlpv.detect(example(seed=0), na=1, nb=3).model.save(path)
    return torchlpv.load(path)


def fresh(seed):
    """The true system's noise-free response to the large input plus a new 3 % multisine."""
    system = get_system("van_der_pol")
    return simulate(
        system, replace(default_experiment(system, "lab"), mirrored=False), seed=seed
    ).data.perturbed


@pytest.mark.filterwarnings("ignore:The simulation leaves")
@pytest.mark.parametrize("seed", [101, 102, 103])
def test_it_follows_the_true_system_within_three_percent(model, seed):
    record = fresh(seed)
    assert relative_error(model.simulate(record.u, record.fs, record.y[:50]), record.y) < 0.03


def test_its_export_agrees_with_simulate(model):
    control = pytest.importorskip("control")
    record, system = fresh(104), model.to_control()
    run, time = model.run(record), np.arange(len(record)) / record.fs
    start, accuracy = system.state_at(run.trajectory[0]), {"rtol": 1e-5}
    response = control.input_output_response(system, time, record.u, start, solve_ivp_kwargs=accuracy)
    assert relative_error(np.asarray(response.outputs), run.y) < 0.002
