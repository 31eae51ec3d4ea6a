"""Effect sizes against simulations, and margins against what more data and more noise must do to them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.signal import lsim

from torchlpv import detect
from torchlpv.simulation import Noise, System, get_system, simulate


def softly_curved(curvature, samples=1200, snr=50.0):
    system = System(lambda y, dy, u: -y - 0.6 * dy + u + curvature * u * u)
    return simulate(system, replace(get_system("duffing").record, samples=samples), Noise(snr))


def on_the_curve(simulation, **settings):
    result = detect(simulation.data, nb=0, delay=0, hold=False, **settings)
    return result, next(d for d in result.decisions if (d.question, d.variables) == ("nonlinear", ("u",)))


def missed_by_the_best_linear_model(simulation):
    """As a share of the true output."""
    y, u = simulation.trajectory[:, 0], simulation.data.u
    time, drive = np.arange(len(y)) / simulation.data.fs, np.column_stack([u, np.ones_like(u)])

    def residual(x):
        plant = [[0, 1], x[:2]], [[0, 0], x[2:4]], [[1, 0]], [[0, 0]]
        return lsim(plant, drive, time, x[4:])[1] - y

    return least_squares(residual, [-1, -0.6, 1, 0, 0, 0], ftol=1e-3).fun.std() / y.std()


@pytest.fixture(scope="module")
def clear():
    simulation = softly_curved(0.05)
    return simulation, on_the_curve(simulation)[1]


def test_an_effect_is_what_a_simulation_without_it_misses(clear):
    simulation, decision = clear
    assert decision.answer and decision.certain
    assert decision.effect == pytest.approx(missed_by_the_best_linear_model(simulation), rel=0.15)


def test_min_effect_decides_what_is_kept_and_a_close_call_is_not_certain(clear):
    simulation, size = clear[0], clear[1].effect
    _, kept = on_the_curve(simulation, min_effect=size / 1.1)
    result, dropped = on_the_curve(simulation, min_effect=2 * size)
    assert kept.answer and not kept.certain
    assert not dropped.answer and dropped.margin < 0 and not result.structure.blocks
    assert [effect.size for effect in result.minor_effects] == pytest.approx([size], rel=0.1)


def test_a_margin_is_the_log_likelihood_ratio_less_the_price_of_a_term():
    simulation = softly_curved(0.05, snr=20.0)
    missed = missed_by_the_best_linear_model(simulation) * simulation.trajectory[:, 0].std()
    ratio = len(simulation.data) * (missed / simulation.deviations[0]) ** 2 / 2
    assert ratio > 50
    # The ratio itself scatters by the root of twice its mean.
    assert on_the_curve(simulation)[1].margin == pytest.approx(ratio - 10, abs=3 * (2 * ratio) ** 0.5)


@pytest.mark.parametrize(("snr", "samples", "certain"), [(50.0, 1200, True), (0.0, 150, False)])
def test_a_no_is_certain_only_where_the_data_could_have_shown_a_yes(snr, samples, certain):
    _, decision = on_the_curve(softly_curved(0.0, samples, snr))
    assert (decision.answer, decision.certain) == (False, certain)
