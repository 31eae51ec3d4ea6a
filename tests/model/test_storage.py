import json
from pathlib import Path

import numpy as np
import pytest
import safetensors
import safetensors.numpy
import torch

from tests.model import known
from torchlpv import DataError, TorchLPVError, load
from torchlpv.data import Label
from torchlpv.model import Model, storage
from torchlpv.model.tails import with_safe_tails

INPUT = 0.3 * np.sin(np.arange(200) / 20)
POINTS = np.random.default_rng(0).uniform(-2, 2, (50, 6))


@pytest.fixture
def path(tmp_path):
    known.duffing().save(tmp_path / "model.safetensors")
    return tmp_path / "model.safetensors"


def rewrite(path, arrays=None, describe=None, **changes):
    with safetensors.safe_open(path, "numpy") as file:
        metadata = file.metadata()
    tensors = safetensors.numpy.load(path.read_bytes()) | (arrays or {})
    if describe:
        metadata["description"] = json.dumps(json.loads(metadata["description"]) | describe)
    metadata["sha256"] = storage._digest(metadata["description"], tensors)
    path.write_bytes(safetensors.numpy.save(tensors, metadata | changes))


def test_a_loaded_model_gives_identical_outputs(tmp_path):
    model = known.van_der_pol(labels={"y": Label("Auslenkung ü", "µm")}, held=True)
    model.weights.data += 1e-3
    model.save(tmp_path / "a (1), é")
    loaded = load(str(tmp_path / "a (1), é"))
    assert (loaded.structure, loaded.labels, loaded.held) == (model.structure, model.labels, True)
    np.testing.assert_array_equal(loaded.simulate(INPUT, initial=[0.1]), model.simulate(INPUT, initial=[0.1]))
    for ours, theirs in zip(loaded.hessian(POINTS).band(), model.hessian(POINTS).band(), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_a_format_1_file_still_loads():
    model = load(Path(__file__).with_name("format_1.safetensors"))
    assert model.equation == "d2y = f1(y, dy) + f2(u) + 0.200 d2u"
    assert (model.fs, model.held, model.labels["y"]) == (20.0, False, Label("position", "m"))
    truth = known.van_der_pol_f(**dict(zip(model.variables.names, POINTS.T, strict=True)))
    np.testing.assert_allclose(model(POINTS), truth, atol=1e-3)


@pytest.mark.parametrize(
    ("make", "version"),
    [
        (known.duffing, "1"),
        (lambda: known.duffing(delays=(0.206,), held=True), "2"),
        (lambda: known.motor(0.13), "2"),
        (lambda: Model(with_safe_tails(known.duffing(cubic=0.1, reach=1.0).definition)), "2"),
    ],
    ids=["plain", "dead time", "coupled", "tails"],
)
def test_only_what_format_1_cannot_hold_is_format_2_and_all_comes_back(path, make, version):
    model = make()
    model.save(path)
    with safetensors.safe_open(path, "numpy") as file:
        assert file.metadata()["format"] == version
    loaded, points = load(path), 3 * POINTS[:, : len(model.variables)]
    assert (loaded.structures, loaded.equation) == (model.structures, model.equation)
    np.testing.assert_array_equal(loaded.simulate(INPUT), model.simulate(INPUT))
    np.testing.assert_array_equal(loaded.evaluate(points).band(), model.evaluate(points).band())


def test_one_equation_of_several_is_not_saved_alone(path):
    with pytest.raises(DataError, match="one equation for each output"):
        known.motor().equations["y2"].save(path)


def test_a_changed_bit_anywhere_is_noticed(path):
    content = path.read_bytes()
    for place in range(0, len(content), 3):
        path.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        with pytest.raises(DataError, match="damaged|no torchlpv model"):
            load(path)


@pytest.mark.parametrize("length", [0, 5, 100, -1])
def test_a_file_cut_short_is_refused(path, length):
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(DataError, match="damaged"):
        load(path)


def test_a_newer_format_is_refused(path):
    rewrite(path, format="4")
    with pytest.raises(DataError, match="format 4, which is newer.*Upgrade"):
        load(path)


@pytest.mark.parametrize(
    "changes",
    [
        {"arrays": {"weights": np.zeros(2)}},
        {"arrays": {"scale": np.zeros(5)}},
        {"arrays": {"centre": np.full(5, np.nan)}},
        {"describe": {"terms": [[{"variable": 9, "degree": 1}]] * 6}},
        {"describe": {"terms": [[{"variable": 0, "knots": [0, 2, 1, 3]}]]}},
        {"describe": {"terms": 3}},
        {"describe": {"fs": 0}},
        {"describe": {"delays": [-0.1]}},
        {"describe": {"delays": [0.1, 0.2]}},
        {"describe": {"outputs": [{"na": 1, "terms": 9, "target_scale": 1.0}] * 2}},
        {"describe": {"terms": [[{"variable": 0, "degree": 2, "limits": [1, -1]}]] * 6}},
        {"format": "one"},
    ],
)
def test_parts_that_disagree_are_refused(path, changes):
    rewrite(path, **changes)
    with pytest.raises(DataError, match="damaged"):
        load(path)


def test_other_files_are_refused(tmp_path):
    safetensors.numpy.save_file({"weights": np.zeros(3)}, tmp_path / "other.safetensors")
    torch.save({"weights": torch.zeros(3)}, tmp_path / "pickled.pt")
    causes = {
        "other.safetensors": "no torchlpv model",
        "pickled.pt": "no saved",
        "absent": "exist",
        "": "folder",
    }
    for name, cause in causes.items():
        with pytest.raises(DataError, match=cause):
            load(tmp_path / name)


def test_a_failed_save_leaves_the_earlier_file(path, monkeypatch):
    before, broken = path.read_bytes(), known.duffing()
    broken.weights.data[0] = np.nan
    with pytest.raises(DataError, match="cannot be saved"):
        broken.save(path)

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("torchlpv.files.fsync", full_disk)
    with pytest.raises(TorchLPVError, match="No space"):
        known.van_der_pol().save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
