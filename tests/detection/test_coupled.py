"""Several outputs: found together, on any number of threads, and told apart from redundant channels."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

from scripts.catalogue.coupled import DEVELOPMENT as SYSTEMS
from scripts.catalogue.rigs import DEVELOPMENT, random_steps
from torchlpv import Record, detect
from torchlpv.simulation import Noise, get_system, simulate_example


def warning(result, name):
    return next((x.message for x in result.diagnostics if x.name == name and x.warning), None)


def noisy(y, share=0.005):
    return y + share * y.std(0) * np.random.default_rng(1).normal(size=y.shape)


def test_each_equation_and_order_is_found_on_two_threads():
    system = get_system("two_masses")
    record = simulate_example(system, "record", seed=4, samples=2000, noise=Noise(30.0)).data
    fresh = simulate_example(system, "record", seed=5, samples=600, noise=Noise(None)).data
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        result = detect(record, na="auto", nb=0)
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(threads)
    assert result.model.variables.highest == (1, 1) and not result.warnings
    assert all(result.structures[name].matches(truth) for name, truth in system.structures.items())
    run = result.model.simulate(fresh.u, fs=fresh.fs, initial=fresh.y[:50])
    assert (np.sqrt(np.mean((run - fresh.y) ** 2, axis=0)) < 0.02 * fresh.y.std(0)).all()


@pytest.fixture(scope="module")
def tank():
    rig = DEVELOPMENT["tank"]
    u = 2 + 12 * random_steps(900, rig.response, np.random.default_rng(0))
    return Record(u, rig.respond(u)[:, 0], rig.fs)


def test_a_duplicated_channel_is_named(tank):
    result = detect(replace(tank, y=noisy(np.column_stack([tank.y, 3 * tank.y + 1]))), na=0)
    assert "y2 duplicates y1" in warning(result, "redundancy")
    assert not any(d.certain for d in result.decisions if {"y1", "y2"} & set(d.variables))


def test_a_conserved_sum_is_named():
    def rates(t, x):
        first = (1.2 + np.sin(0.9 * t) * np.cos(0.23 * t)) * x[0] - 0.5 * x[1]
        second = x[1] ** 2 - 0.6 * x[2]
        return [-first, first - second, second]

    t = np.arange(900) / 10
    y = solve_ivp(rates, t[[0, -1]], [1.5, 0.5, 0.2], t_eval=t, rtol=1e-9).y.T
    result = detect(Record(np.sin(0.9 * t) * np.cos(0.23 * t), noisy(y), 10.0), na=0, nb=0)
    assert "y3 is a fixed sum of y1 and y2" in warning(result, "redundancy")


def test_one_turn_of_a_limit_cycle_decides_nothing():
    def rates(t, x):
        return [x[1], (1 - x[0] ** 2) * x[1] - x[0]]

    y = solve_ivp(rates, [0, 57], [2, 0], t_eval=np.linspace(50, 57, 500), rtol=1e-9).y.T
    result = detect(Record(None, noisy(y), 499 / 7), na=0)
    assert "single curve" in warning(result, "trajectory")
    assert not any(decision.certain for decision in result.decisions)


def test_a_fit_that_stalls_near_a_saddle_is_finished_on_short_windows():
    record = simulate_example(SYSTEMS["motor_arm"], "record", seed=10017, noise=Noise(22.0)).data
    linear = detect(record, na=[0, 1]).structures["y2"].linear
    assert linear["y1"] == pytest.approx(1.0, abs=0.02) and linear["dy2"] == pytest.approx(-0.4, abs=0.015)
