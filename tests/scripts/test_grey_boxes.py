"""The grey boxes' own simulations, and how a fit of one is scored."""

import math
import re
from dataclasses import replace
from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pytest
import sympy

import torchlpv
from scripts.catalogue.groups import GROUPS
from scripts.grey_boxes import score
from torchlpv.model import Estimate

BOXES = GROUPS["grey_boxes"].plants
CURVES = {
    "ocv": lambda q: 3.45 + 0.6 * q + 0.06 * sympy.tanh(8 * (q - 0.6)) - 0.4 * sympy.exp(-7 * q),
    "flow": lambda x: 40 * x**3 / (0.2 + x**3) + 5 * x,
}
FUNCTIONS = {
    "abs": abs,
    "min": min,
    "max": max,
    "exp": math.exp,
    "sin": math.sin,
    "sqrt": math.sqrt,
    **CURVES,
}


def as_written(box, values):
    """The text's rates by state, and its outputs, as SymPy reads them at these values."""
    values, rates = values | FUNCTIONS, {}
    for line in box.equations.replace("(t - lag)", "").strip().splitlines():
        name, text = map(str.strip, line.split("="))
        values[name + "_" * name.startswith("d")] = value = float(sympy.sympify(text, values))
        if name == "d2y":
            rates |= {"y": values["dy"], "dy": value}
        elif name.startswith("d"):
            rates[name[1:]] = value
    return rates, [values[name] for name in ("y", "y1", "y2") if name in values]


@pytest.mark.parametrize("name", BOXES)
def test_the_text_describes_the_plant_that_is_simulated(name):
    box, generator = BOXES[name], np.random.default_rng(0)
    truth = {key: np.mean(value) for key, value in box.truth.items()}
    states = (
        ["y", "dy"] if "d2y" in box.equations else re.findall(r"^ *d(\w+) =", box.equations, re.MULTILINE)
    )
    inputs = ["u"] if len(box.inputs) == 1 else [f"u{i + 1}" for i in range(len(box.inputs))]
    points = generator.uniform(0.1, 2.0, (4, len(states) + len(inputs))).tolist()

    def agree(order, point):
        rates, outputs = as_written(box, truth | dict(zip([*order, *inputs], point, strict=True)))
        arguments = (SimpleNamespace(**truth), *point)
        plant = [*(box.rates(*arguments) if box.rates else ()), *np.ravel(box.output(*arguments))]
        return [*(rates[state] for state in order), *outputs] == pytest.approx(plant)

    assert len(states) == len(box.state)
    assert any(all(agree(order, point) for point in points) for order in permutations(states))


def test_a_late_step_follows_its_closed_form():
    box, time = BOXES["mixer"], np.arange(60) / 2.0
    u = np.column_stack([time >= 5.0, np.zeros(60)])
    expected = 65 - 30 * np.exp(-np.maximum(time - 5.0 - 2.3, 0) / 8)
    np.testing.assert_allclose(box.respond(box.truth, u), expected, rtol=1e-7)


def test_the_tank_runs_dry_as_torricelli_says():
    box = BOXES["draining_tank"]
    expected = np.maximum(2 - 0.15 * np.arange(30), 0) ** 2
    np.testing.assert_allclose(box.respond(box.truth, np.zeros((30, 1))), expected, atol=1e-6)


def test_a_loops_input_gives_its_output_again_without_the_controller():
    box = replace(BOXES["inverted_pendulum"], samples=50)
    trial = box.trial(0)
    np.testing.assert_allclose(box.respond(box.truth, trial.records[0].inputs), trial.clean[0], atol=1e-5)


@pytest.mark.parametrize(("factor", "right"), [(1.0, True), (1.05, False)])
@pytest.mark.parametrize(("name", "values"), [("draining_tank", 2), ("hot_plate", 5), ("magnet_pull", 3)])
def test_only_the_true_values_reach_the_noise_and_are_covered(name, values, factor, right, monkeypatch):
    box = BOXES[name]
    found = {key: factor * np.array(true) for key, true in box.truth.items()}

    def fit(equations, records, start, bounds, per_record):
        assert all(1 / 3 <= start[key] / np.mean(true) <= 3 for key, true in box.truth.items())
        model = SimpleNamespace(simulate=lambda record, initial=None: box.respond(found, record.inputs))
        parameters = {key: Estimate(value, 0.001 * value) for key, value in found.items()}
        return SimpleNamespace(model=model, parameters=parameters, diagnostics=[])

    monkeypatch.setitem(vars(torchlpv), "fit", fit)
    scored = score(box, 0)
    assert scored.at_noise == right and scored.covered == [right] * values
