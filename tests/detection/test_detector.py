"""Detections of plants whose structure is known. scripts/accuracy has the statistics."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from torchlpv import Pair, Record, SettingError, detect
from torchlpv.detection.settings import Settings
from torchlpv.kernels import SquaredExponential
from torchlpv.qp import PiqpSolver
from torchlpv.simulation import Experiment, Multisine, Noise, System, get_system, simulate, simulate_example
from torchlpv.variables import MAX_VARIABLES


def detected(simulation, **settings):
    return detect(simulation.data, **({"na": simulation.system.na, "nb": simulation.system.nb} | settings))


@pytest.fixture(scope="module")
def paper():
    return detected(simulate_example(seed=11))


def test_the_papers_example(paper):
    assert paper.structure.blocks == (("y", "dy"), ("u",))
    assert paper.structure.dropped == ("du", "d3u")
    assert paper.structure.linear == {"d2u": pytest.approx(0.2, abs=0.025)}
    assert paper.certain and not paper.warnings
    assert paper.validation.error < 0.1 < paper.validation.linear_error


def test_every_decision_has_its_margin_and_a_runner_up_that_differs(paper):
    assert len(paper.decisions) == 6 + 4 + 3
    assert all(d.margin > 3 and d.runner_up != paper.equation for d in paper.decisions)
    assert json.loads(json.dumps(paper.to_dict(), allow_nan=False))["format"] == 1


def test_the_selectors_paths_end_at_the_true_support(paper):
    last = [step for step in paper.paths if step.selector == "order"][-1]
    assert {name for name, peak in last.peaks.items() if peak > 0.1} == {"y", "dy", "u", "d2u"}


@pytest.mark.parametrize(
    ("name", "kind", "changes"),
    [
        ("linear", "pair", {}),
        ("heater", "pair", {"noise": Noise(25.0, input_snr=25.0)}),
        ("bilinear", "pair", {"samples": 700, "noise": Noise(25.0)}),
        ("third_order", "pair", {"samples": 700, "noise": Noise(25.0)}),
        ("saturation", "lab", {}),
        ("friction", "record", {"samples": 2000}),
        ("two_inputs", "record", {"samples": 2000}),
        ("inseparable", "record", {"samples": 1500}),
        ("pendulum", "record", {"samples": 1500, "noise": Noise(None)}),
    ],
)
def test_other_plants(name, kind, changes):
    simulation = simulate_example(name, kind, seed=21, **changes)
    result, truth = detected(simulation), simulation.system.structure
    assert result.structure.matches(truth)
    assert result.structure.linear == pytest.approx(truth.linear, rel=0.08)
    assert not result.settings["hold"]


@pytest.mark.parametrize("kind", ["lab", "record"])
def test_units_and_offsets_change_nothing(kind):
    data = simulate_example("duffing", kind, seed=3, samples=1000).data

    def converted(record):
        return Record(1e-6 * (record.u + 40), 1e6 * (record.y - 300), 1e6 * record.fs)

    other = converted(data) if kind == "record" else Pair(*map(converted, data.records))
    plain, scaled = detect(data).structure, detect(other).structure
    assert scaled.matches(plain)
    assert scaled.linear == pytest.approx(
        {"dy": 1e6 * plain.linear["dy"], "u": 1e24 * plain.linear["u"]}, 1e-3
    )


def test_a_sensor_offset_between_the_records_of_a_pair_is_not_signal():
    simulation = simulate_example("duffing", seed=4)
    baseline, perturbed = simulation.data.records
    result = detect(Pair(baseline, replace(perturbed, y=perturbed.y + 0.01)))
    assert result.structure.matches(simulation.system.structure)


@pytest.mark.parametrize("kind", ["pair", "record"])
def test_experiments_of_unequal_length_make_one_fit(kind):
    runs = [simulate_example("duffing", kind, seed=n, samples=n) for n in (400, 900, 650)]
    assert detect([run.data for run in runs]).structure.matches(runs[0].system.structure)


def test_a_ring_down():
    system = System(lambda y, dy: -y - 0.5 * y**3 - 0.1 * dy, blocks=[("y",)])
    simulation = simulate(system, Experiment(10.0, 800, None, initial=[2.0]), Noise(40.0))
    result = detect(simulation.data)
    assert result.structure.matches(system.structure)
    assert result.structure.linear["dy"] == pytest.approx(-0.1, rel=0.03)


@pytest.mark.parametrize(
    ("name", "changes"),
    [("tank", {}), ("saturation", {"fs": 2.0, "excitation": Multisine(1.0, (0.0, 0.99))})],
)
def test_a_held_input_is_recognised(name, changes):
    simulation = simulate_example(name, "record", seed=5, samples=800, hold=True, **changes)
    result = detected(simulation, nb=2)
    assert result.model.held and result.structure.matches(simulation.system.structure)
    assert result.structure.linear == pytest.approx(simulation.system.structure.linear, rel=0.02)


@pytest.mark.parametrize("name", ["tank", "duffing", "third_order"])
def test_the_order_is_chosen_on_held_out_data(name):
    simulation = simulate_example(name, "record", seed=6, samples=1200)
    result = detected(simulation, na="auto")
    assert result.model.variables.na == simulation.system.na
    assert result.structure.matches(simulation.system.structure)


def test_seven_inputs_leave_room_to_find_the_order():
    generator = np.random.default_rng(0)
    u = generator.normal(size=(100, 7)).repeat(4, 0)
    y = lfilter([0, 1 - np.exp(-0.2)], [1, -np.exp(-0.2)], u[:, 0] - u[:, 6])
    result = detect(Record(u, y + 0.01 * generator.normal(size=400), 10.0), na="auto", delay=0)
    assert result.structure.linear == pytest.approx({"y": -2, "u1": 2, "u7": -2}, rel=0.02)


def test_a_free_order_needs_room_only_for_the_first():
    assert len(Settings(na="auto").variables(outputs=1, inputs=15)) == 1 + 15 * 3 > MAX_VARIABLES - 3


def test_a_minor_effect_is_left_out_and_listed():
    system = System(lambda y, dy, u: -y - 0.6 * dy - 0.4 * y**3 + u + 0.004 * u * u)
    data = simulate(system, replace(get_system("duffing").record, samples=1500), Noise(60.0)).data
    result = detect(data)
    assert result.structure.blocks == (("y",),)
    (effect,) = result.minor_effects
    assert effect.description == "the nonlinearity in u" and 5e-4 < effect.size < 0.01
    assert detect(data, min_effect=0).structure.blocks == (("y",), ("u",))


def test_a_record_longer_than_the_search_uses_all_its_samples():
    simulation = simulate_example("linear", "record", seed=7, samples=40_000)
    long, short = (detect(data).model for data in (simulation.data, simulation.data[:4000]))
    bands = [model.coefficients(np.zeros(5)).deviation[0] for model in (long, short)]
    assert bands[0] / bands[1] == pytest.approx(0.1**0.5, rel=0.15)
    assert abs(long.structure.linear["y"] + 1) < 4 * bands[0]


def test_the_selectors_run_only_when_their_paths_are_asked_for():
    class Counting(PiqpSolver):
        solves = 0

        def step(self, problem, guess):
            self.solves += 1
            return super().step(problem, guess)

    solver = Counting()
    result = detected(simulate_example("heater", samples=500), solver=solver)
    assert solver.solves == 0
    assert result.paths is result.paths
    assert solver.solves > 0


@pytest.mark.parametrize("lengthscale", [1e-9, 1e9])
def test_an_ill_conditioned_kernel_still_gives_the_structure(lengthscale):
    simulation = simulate_example("tank")
    assert detected(simulation, kernel=SquaredExponential(lengthscale)).structure.blocks == (("y",),)


def test_the_same_data_gives_the_same_numbers_and_leaves_no_trace():
    data, state = simulate_example("tank", seed=9).data, torch.get_rng_state()
    assert detect(data, 0, 1).to_dict() == detect(data, 0, 1).to_dict()
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize("kind", ["pair", "record"])
def test_the_device_reaches_every_tensor(kind):
    """A tensor that is made without the device lands on "meta", which holds no data and raises."""
    simulation, kernel = simulate_example("tank", kind, samples=700), SquaredExponential()
    with torch.device("meta"):
        result = detected(simulation, kernel=kernel, device="cpu")
    assert result.structure.matches(simulation.system.structure)


@pytest.mark.parametrize(
    "setting",
    [
        {"na": "two"},
        {"nb": -1},
        {"min_effect": 5},
        {"hold": "yes"},
        {"kernel": "rbf"},
        {"kernel": SquaredExponential(amplitude=1e200)},
        {"kernel": SquaredExponential(amplitude=1e-200)},
        {"noise": 0.1},
        {"lengthscales": {"y": 0}},
        {"lengthscales": 1.0},
        {"scales": {"speed": 1.0}},
        {"order_penalties": [-1]},
        {"solver": "gurobi"},
        {"device": "nowhere"},
    ],
)
def test_a_bad_setting_is_named(setting):
    record = Record(np.sin(np.arange(200.0)), np.cos(np.arange(200.0)), 1.0)
    name = next(iter(setting))
    with pytest.raises(SettingError, match="speed" if name == "scales" else name):
        detect(record, **setting)


def test_a_plant_far_faster_than_its_input_keeps_its_terms():
    """Its d2y is under 1 % of each term, so f = 0 could pass for a close imitation."""
    system = System(lambda y, dy, u: -100 * y - 60 * dy + 100 * u, blocks=[])
    data = simulate(system, Experiment(2.0, 1000, Multisine(1.0, (0.0, 0.1)), settle=20.0), Noise(90.0)).data
    assert detect(data, nb=0).structure.matches(system.structure)
