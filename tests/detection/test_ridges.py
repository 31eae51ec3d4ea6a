"""Ridge terms in the search, on a plant whose combination of variables is known."""

import numpy as np
import pytest

import torchlpv
from torchlpv.bases.ridges import Ridge
from torchlpv.simulation import Noise, example


@pytest.fixture(scope="module")
def result():
    """A saturating controller, under so much noise that no monomial shows."""
    return torchlpv.detect(example("inseparable", seed=2, noise=Noise(20.0, coloured=True)), delay=0)


def test_the_block_and_its_direction_are_found(result):
    assert result.structure.blocks == (("y", "dy", "u"),)
    ridge = next(term for term in result.model.definition.terms if isinstance(term, Ridge))
    direction = np.array(ridge.direction) / result.model.scale[:3].numpy()
    assert direction / direction[2] == pytest.approx([-1, -0.7, 1], abs=0.15)


def test_its_model_is_saved_and_runs_on_another_input(result, tmp_path):
    result.model.save(tmp_path / "model.safetensors")
    fresh = example("inseparable", seed=3).baseline
    run = torchlpv.load(tmp_path / "model.safetensors").run(fresh, initial=fresh.y[:50])
    assert np.std(run.y - fresh.y) < 0.01 * fresh.y.std()
