from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from scripts.catalogue.coupled import DEVELOPMENT, REPORTING, block_effects
from scripts.catalogue.free import DOUBLE_PENDULUM, GRAVITY, LORENZ, lorenz96
from torchlpv.simulation import simulate
from torchlpv.structure import connected

DRIVEN = DEVELOPMENT | REPORTING
SYSTEMS = DRIVEN | {"lorenz": LORENZ, "lorenz96": lorenz96(5), "double_pendulum": DOUBLE_PENDULUM}


def trajectory(system, samples=300):
    return simulate(system, replace(system.record, samples=samples)).trajectory


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_declared_blocks_are_the_hessians(name):
    system = SYSTEMS[name]
    points, names = trajectory(system)[::10], system.variables.names
    slopes = system.gradient(points)
    bends = [np.abs(system.gradient(points + step) - slopes).max(axis=0) for step in np.eye(len(names)) / 10]
    for output, truth in enumerate(system.structures.values()):
        blocks = connected(np.argwhere(np.array(bends)[:, output] > 1e-6).tolist())
        assert {tuple(names[j] for j in block) for block in blocks} == set(truth.blocks)


@pytest.mark.parametrize("name", DRIVEN)
def test_every_nonlinearity_shows_in_its_output(name):
    assert min(block_effects(DRIVEN[name], samples=512).values()) > 0.05


def test_the_double_pendulum_loses_energy_only_to_friction():
    upper, upper_rate, lower, lower_rate = trajectory(DOUBLE_PENDULUM).T
    kinetic = upper_rate**2 + lower_rate**2 / 2 + upper_rate * lower_rate * np.cos(upper - lower)
    potential = -GRAVITY * (2 * np.cos(upper) + np.cos(lower))
    time = np.arange(len(kinetic)) / DOUBLE_PENDULUM.record.fs
    lost = make_interp_spline(time, 2 * 0.04 * kinetic, 7).antiderivative()(time)
    assert np.ptp(kinetic + potential + lost) < 1e-6 * np.ptp(kinetic)


def test_lorenz96_advects_no_energy():
    points = np.random.default_rng(0).normal(size=(5, 10))
    rates = lorenz96(10).value(points)
    np.testing.assert_allclose((points * rates).sum(1), (8 * points - points**2).sum(1))
