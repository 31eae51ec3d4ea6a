"""Ridge terms in the search, on a plant whose combination of variables is known."""

from dataclasses import replace
from math import sinh, tanh

import numpy as np
import pytest

import torchlpv
from torchlpv.bases.ridges import Ridge
from torchlpv.simulation import Multisine, Noise, System, example, pair_experiment
from torchlpv.simulation.examples import NOISES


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


def weak_pair(function, rms, seed):
    system = System(function, 2, pair=pair_experiment(Multisine(rms, (0.05, 0.2)), 0.5))
    return example(system, seed=seed, noise=replace(NOISES["pair"], snr=20.0))


def test_a_ridge_that_the_large_signals_confirm_does_not_lose_to_the_linear_model():
    pair = weak_pair(lambda y, dy, u: -0.7 * y - 0.7 * dy + 0.9 * sinh(1.2 * (u - y)), 0.7, 203)
    assert torchlpv.detect(pair).structure.blocks == (("y", "u"),)


def test_a_ridge_that_only_the_large_signals_show_is_warned_of():
    pair = weak_pair(
        lambda y, dy, u: -0.5 * y - 0.6 * dy + 1.5 * tanh(0.9 * u - 0.8 * y - 0.5 * dy), 1.0, 207
    )
    result = torchlpv.detect(pair)
    assert not result.structure.blocks
    assert "whole records" in {x.name for x in result.diagnostics if x.warning}
    assert not any(x.certain for x in result.decisions if not x.answer)


def test_a_steep_ridge_whose_first_fit_draws_in_every_variable_is_not_taken_for_a_hidden_state():
    structure = torchlpv.detect(example("inseparable", "record", seed=20030)).structure
    assert structure.blocks == (("y", "dy", "u"),) and not structure.linear
