"""Chains: their algebra against closed forms, and each element against a plant with code of its own."""

import numpy as np
import pytest
import torch

from scripts.catalogue import chains as rigs
from torchlpv import Record
from torchlpv.data.screening.screen import REPAIRS
from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.detection.recordings import screened
from torchlpv.detection.settings import Settings
from torchlpv.proposals.chains import moves
from torchlpv.proposals.chains.blocks import Block, Poles, Section, spectrum_in_bands
from torchlpv.proposals.chains.elements import ELEMENTS
from torchlpv.proposals.chains.excerpts import excerpt
from torchlpv.proposals.chains.search import finished
from torchlpv.proposals.chains.seeds import seeds
from torchlpv.proposals.chains.trials import ranked


@pytest.fixture(autouse=True)
def without_gradients():
    with torch.no_grad():
        yield


def linear_chain(parts, order, excitation="steps"):
    problem = Problem(
        screened(rigs.ChainRig((), parts).record(excitation, 0)[:600], REPAIRS), Settings(na="auto")
    )
    found = seeds(problem.linear[0], problem.recordings.runs, excitation == "steps", [0.0])
    return next(trial for trial in found if trial.chain.order == order and not trial.chain.elements)


def test_a_block_can_be_any_transfer_function_with_its_poles():
    spectrum = spectrum_in_bands(np.random.default_rng(0).normal(size=500), 10.0)
    s = spectrum.s
    target = (0.3 * s**3 - s**2 + 2 * s + 5) / ((s**2 + 1.2 * s + 9) * (0.5 * s + 1))
    block = Block(3, (Section(1, 2), Section(2, 1)), "k3")
    match = block.matched([Poles(3.0, 0.2), Poles(2.0)], target, spectrum)
    values = {"w1": 3.0, "zeta1": 0.2, "tau2": 0.5} | {name: x.value for name, x in match.starts.items()}
    assert match.factor == pytest.approx(5 / 9)
    assert match.factor * match.block.response(values, s) == pytest.approx(target)


def test_a_block_without_a_steady_gain_fixes_another():
    spectrum = spectrum_in_bands(np.random.default_rng(0).normal(size=500), 10.0)
    match = Block(2, (Section(1, 1),), "k2").matched([Poles(2.0)], spectrum.s / (spectrum.s + 2), spectrum)
    assert (match.block.fixed, match.factor) == ("b1", pytest.approx(0.5))


def test_one_more_section_changes_nothing_at_first():
    parent = linear_chain((rigs.resonance(3.0, 0.3),), 2)
    children = [move.start() for move in moves.linear_growth(parent)]
    assert sorted(child.chain.order for child in children) == [3, 3, 4]
    assert [child.error for child in children] == pytest.approx([parent.error] * 3, rel=1e-3)


def test_every_element_is_offered_and_can_be_fitted():
    parent = linear_chain((rigs.resonance(3.0, 0.3), np.abs), 2)
    children = [move.start().descended(1) for move in moves.new_elements(parent)]
    assert all(child.usable for child in children)
    assert {type(child.chain.elements[0].element) for child in children} == set(ELEMENTS)


def _sliding(x, v, u):
    return v, 9 * (u - x - 0.1 * np.tanh(v / 2e-3)) - 1.8 * v


@pytest.mark.parametrize(
    ("parts", "order", "title", "truth"),
    [
        ((rigs.backlash(0.15), rigs.lag(0.8)), 1, "backlash", {"play": 0.15}),
        ((rigs.clip(-0.5, 0.6), rigs.lag(0.8)), 1, "limit", {"low": -0.5, "high": 0.6}),
        ((rigs.dead_zone(-0.2, 0.3), rigs.lag(0.8)), 1, "dead zone", {"low": -0.2, "high": 0.3}),
        ((rigs.rate_limit(1.0), rigs.lag(0.8)), 1, "rate limit", {"rate": 1.0}),
        ((rigs.dahl(0.4, -0.5), rigs.lag(0.8)), 1, "hysteresis", {"reach": 0.4, "share": -0.5}),
        ((rigs.states(_sliding, 0, 0),), 2, "friction", {"friction": 0.1}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_element_finds_its_true_values(parts, order, title, truth):
    tried = moves.new_elements(linear_chain(parts, order))
    best = ranked([finished(move) for move in tried if move.chain.elements[0].element.title == title])[0]
    number = best.chain.elements[0].element.number
    assert {name: best.values[f"{name}{number}"] for name in truth} == pytest.approx(truth, rel=0.1)
    assert best.error < 1.3 * rigs.NOISE


def test_an_excerpt_averages_only_what_is_oversampled():
    time = np.arange(20_000.0)
    for period, fs in ((2000.0, 0.2), (10.0, 1.0)):
        wave = np.sin(2 * np.pi * time / period)
        data = screened(Record(wave, np.roll(wave, 3), 1.0), ()).runs
        (part,) = excerpt(data, 0, 4000).stretches
        assert (len(part), part.fs) == (4000, fs)
