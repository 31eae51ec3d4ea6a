"""Format 3, which holds state equations."""

import json
from pathlib import Path

import numpy as np
import pytest
import safetensors

from tests.model.test_storage import rewrite
from tests.model.written import state_model
from tests.proposals import plants
from torchlpv import DataError, load

INPUT = plants.waves(7, top=0.5)(np.arange(400) / plants.FS)
# The model of `plants.heater_result`, as the first release with this format saved it.
STORED = Path(__file__).with_name("format_3.safetensors")


def late_map():
    text = "y1 = µ*sign(u1(t - lag))*du1; y2 = max(u1, u2(t - 0.3))**1.5"
    return state_model(text, outputs=2, inputs=2, held=True, lag=0.123, **{"µ": 2.0})


@pytest.mark.parametrize(
    "make", [lambda: plants.heater_result().model, late_map], ids=["curve", "dead times"]
)
def test_a_model_comes_back_bit_for_bit(make, tmp_path):
    model, path = make(), tmp_path / "model.safetensors"
    model.save(path)
    with safetensors.safe_open(path, "numpy") as file:
        assert file.metadata()["format"] == "3"
    loaded, u = load(path), np.tile(INPUT[:, None], model.variables.inputs)
    for name in "equation", "states", "labels", "held", "fs":
        assert getattr(loaded, name) == getattr(model, name)
    assert list(loaded.estimates) == list(model.estimates)
    np.testing.assert_array_equal(loaded.simulate(u), model.simulate(u))
    points = model.run(u).trajectory
    np.testing.assert_array_equal(loaded.coefficients(points).band(), model.coefficients(points).band())
    for name, part in model.subfunctions.items():
        np.testing.assert_array_equal(loaded.subfunctions[name].table().deviations, part.table().deviations)


def test_a_stored_file_still_is_the_plant_that_it_was_fitted_to():
    model, (record, _) = load(STORED), plants.heater(7, offset=np.mean(plants.OFFSETS))
    assert model.states == ("w", "x") and model.labels["y"].unit == "K"
    assert model.estimates["tau"].value == pytest.approx(0.5, rel=0.02)
    assert np.std(model.simulate(record.u) - record.y) < 0.015 * record.y.std()
    low, high = model.subfunctions["gain"].evaluate(0.5).band()
    assert low < np.tanh(1.0) < high < low + 0.05


def description():
    with safetensors.safe_open(STORED, "numpy") as file:
        return json.loads(file.metadata()["description"])


def with_node(node):
    """The first rate is this node."""
    nodes = description()["nodes"]
    return {"nodes": [*nodes, node], "rates": [len(nodes), 0]}


def with_curve(**changes):
    return {"curves": [description()["curves"][0] | changes]}


DAMAGE = {
    "variable": with_node(["variable", 3]),
    "negative variable": with_node(["variable", -1]),
    "parameter": with_node(["parameter", 1000]),
    "operation": with_node(["exec", 0]),
    "arguments": with_node(["add", 0]),
    "later node": with_node(["sin", 1000]),
    "number": with_node(["number", "1"]),
    "knots": with_node(["spline", {"knots": [[0, 2, 1]], "first": 0}, 0]),
    "weights of a spline": with_node(["spline", {"knots": [[0, 1]], "first": 1000}, 0]),
    "rates": {"rates": [0]},
    "no output": {"outputs": []},
    "states": {"states": ["w"]},
    "one name twice": {"states": ["w", "w"]},
    "column": {"inputs": [{"name": "u", "column": 1, "delay": description()["inputs"][0]["delay"]}]},
    "varying dead time": {"inputs": [{"name": "u", "column": 0, "delay": description()["rates"][0]}]},
    "derivatives": {"derivatives": 10**9},
    "rate": {"fs": -1.0},
    "scales": {"scales": {"rates": [1.0, 1.0]}},
    "ranges of a curve": with_curve(ranges=[]),
    "arguments of a curve": with_curve(arguments=["u", "w"]),
    "name of a curve": with_curve(name="../gain"),
}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "model.safetensors").write_bytes(STORED.read_bytes())
    return tmp_path / "model.safetensors"


def test_a_file_that_is_rewritten_as_it_was_opens(path):
    rewrite(path, describe=with_curve())
    assert load(path).equation == load(STORED).equation


@pytest.mark.parametrize("changes", DAMAGE.values(), ids=DAMAGE)
def test_a_description_that_disagrees_with_itself_is_refused(path, changes):
    rewrite(path, describe=changes)
    with pytest.raises(DataError, match="damaged"):
        load(path)


@pytest.mark.parametrize(
    "arrays", [{"weights": np.zeros(2)}, {"scale": np.zeros(3)}, {"centre": np.full(3, np.nan)}]
)
def test_arrays_that_do_not_suit_it_are_refused(path, arrays):
    rewrite(path, arrays=arrays)
    with pytest.raises(DataError, match="damaged"):
        load(path)


def test_a_changed_bit_or_a_lost_end_is_noticed(path):
    content = path.read_bytes()
    flipped = (
        content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :] for at in range(0, len(content), 97)
    )
    for damaged in [content[:-1], *flipped]:
        path.write_bytes(damaged)
        with pytest.raises(DataError, match="damaged|no torchlpv model"):
            load(path)
