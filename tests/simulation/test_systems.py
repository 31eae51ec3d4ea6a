"""The contract that every example system keeps."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from torchlpv.app.groups import groups
from torchlpv.data import Pair, Record
from torchlpv.errors import SettingError
from torchlpv.simulation import Noise, example, get_system, simulate_example, system_names
from torchlpv.structure import connected

pytestmark = pytest.mark.filterwarnings("error::torchlpv.errors.TorchLPVWarning")
every_system = pytest.mark.parametrize("name", system_names())
every_kind = pytest.mark.parametrize("kind", ["pair", "lab", "record"])


@cache
def simulated(name, kind):
    return simulate_example(name, kind, seed=7)


@every_system
@every_kind
def test_the_records_obey_the_equation(name, kind):
    simulation = simulated(name, kind)
    system = simulation.system
    assert isinstance(simulation.data, Record if kind == "record" else Pair)
    for points in simulation.trajectories:
        time = np.arange(len(points)) / simulation.experiment.fs
        rates = make_interp_spline(time, points[:, : system.order], 9)(time, 1)
        expected = np.column_stack([points[:, 1 : system.order], system.value(points)])
        error = (rates - expected)[20:-20].std(axis=0) / expected.std(axis=0)
        assert error.max() < (1e-2 if kind == "record" else 1e-5)


@every_system
@pytest.mark.parametrize("kind", ["pair", "lab"])
def test_the_small_signals_obey_the_linearisation_to_below_the_noise(name, kind):
    simulation = simulated(name, kind)
    system, paths = simulation.system, simulation.trajectories
    up, down = paths[1], paths[2 if kind == "lab" else 0]
    change = system.value(up) - system.value(down)
    linear = (system.gradient(paths[0]) * (up - down)).sum(axis=1)
    assert (change - linear).std() < 10 ** (-simulation.noise.snr / 20) * change.std()


@every_system
@every_kind
def test_the_experiment_exercises_the_declared_structure_and_no_other(name, kind):
    simulation = simulated(name, kind)
    system, points = simulation.system, simulation.trajectory[::4]
    names, truth = system.variables.names, system.structure
    swing = points if kind == "record" else (simulation.trajectories[1] - simulation.trajectory)[::4]
    slopes = system.gradient(points)
    size = (system.value(points) if kind == "record" else (slopes * swing).sum(axis=1)).std()
    swing = swing.std(axis=0) / size

    for j, variable in enumerate(names):
        effect, variation = np.sqrt(np.mean(slopes[:, j] ** 2)) * swing[j], slopes[:, j].std() * swing[j]
        assert effect == 0 if variable in truth.dropped else effect > 0.04
        assert variation > 0.08 if any(variable in block for block in truth.blocks) else variation < 1e-8
        if variable in truth.linear:
            assert truth.linear[variable] == pytest.approx(slopes[0, j])

    steps = np.diag(points.std(axis=0) / 2)
    moved = [np.abs(system.gradient(points + step) - slopes).mean(axis=0) * swing for step in steps]
    coupling = {(i, j): max(moved[i][j], moved[j][i]) for i, j in combinations(range(len(names)), 2)}
    assert all(value < 1e-8 or value > 0.02 for value in coupling.values())
    bent = [(j,) for j in range(len(names)) if moved[j][j] > 1e-8]
    blocks = connected(bent + [pair for pair, value in coupling.items() if value > 0.02])
    assert {tuple(names[j] for j in block) for block in blocks} == set(truth.blocks)


def test_every_system_can_be_chosen_on_the_command_line():
    assert set(groups()["system"]) == {*system_names(), *system_names(coupled=True), "custom"}


def test_the_default_is_the_papers_example():
    simulation = simulate_example()
    pair, time = simulation.data, 50 + np.arange(1000) / 20
    assert (len(pair), pair.fs) == (1000, 20)
    np.testing.assert_allclose(pair.baseline.u, np.sin(time + np.pi / 4), atol=1e-12)
    small = np.abs(np.fft.rfft(pair.perturbed.u - pair.baseline.u))
    assert np.flatnonzero(small > 1e-6 * small.max()).tolist() == list(range(1, 21))
    assert simulation.system.structure.equation("d2y") == "d2y = f1(y, dy) + f2(u) + 0.200 d2u"
    assert simulation.system.structure.dropped == ("du", "d3u")


def test_a_seed_fixes_the_data_and_the_noise_leaves_the_input_alone():
    first, again, other = (example("duffing", seed=seed).perturbed for seed in (1, 1, 2))
    quiet = example("duffing", seed=1, noise=Noise(None)).perturbed
    assert np.array_equal(first.y, again.y)
    assert not np.array_equal(first.u, other.u)
    assert np.array_equal(first.u, quiet.u)
    assert not np.array_equal(first.y, quiet.y)


def test_unknown_names_list_the_known_ones():
    with pytest.raises(SettingError, match="duffing"):
        get_system("dufing")
    with pytest.raises(SettingError, match="pair, lab, record"):
        simulate_example("duffing", "triple")
