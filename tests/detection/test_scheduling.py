"""`scheduling=`: f is linear in the rest, and the search finds which coefficient depends on which signal."""

from itertools import product

import numpy as np
import pytest
import torch

from scripts.catalogue.scheduled import DEVELOPMENT
from torchlpv import SettingError, detect, identify
from torchlpv.detection.components.scheduling import by_coefficient
from torchlpv.detection.selectors.scheduled_kernel import ScheduledKernel
from torchlpv.kernels import Kernel, SquaredExponential
from torchlpv.kernels.functionals import Functionals


def interactions(result):
    return {frozenset(x.variables) for x in result.decisions if x.question == "interacts" and x.answer}


def true_pairs(plant):
    return {frozenset((name, signal)) for name, signals in plant.dependencies.items() for signal in signals}


def assert_true_coefficients(model, plant, tolerance):
    points = np.random.default_rng(0).uniform(-0.6, 0.6, (50, len(model.variables)))
    columns = [j for j, name in enumerate(model.variables.names) if name in ("y", "dy", "u1")]
    truth = plant.system.gradient(points, model.variables.names)
    assert model.coefficients(points).value[:, columns] == pytest.approx(truth[:, columns], rel=tolerance)
    assert not model.hessian(points).value[:, columns][:, :, columns].any()


def test_each_coefficient_gets_its_own_signals_though_all_share_one_block():
    plant = DEVELOPMENT["wing"]
    result = detect(plant.record(1), scheduling=["u2", "u3"])
    assert interactions(result) == true_pairs(plant)
    assert result.certain
    assert result.settings["scheduling"] == ["u2", "u3"]
    assert_true_coefficients(result.model, plant, 0.03)


@pytest.mark.parametrize("estimator", ["default", "selectors"])
def test_a_signal_may_be_a_constant_setting_of_each_run(estimator):
    plant = DEVELOPMENT["heat_exchanger"]
    result = detect(plant.runs(1), na=0, scheduling="u2", estimator=estimator)
    assert interactions(result) == true_pairs(plant)
    assert result.certain
    assert_true_coefficients(result.model, plant, 0.05)


def test_identify_finds_the_order_though_no_one_linear_model_fits_all_the_runs():
    plant = DEVELOPMENT["spring"]
    result = identify(plant.runs(3), scheduling=["u2"])
    assert result.model.states == ("y", "dy") and interactions(result) == true_pairs(plant)


def test_two_settings_that_only_change_together_leave_their_decisions_uncertain():
    runs = DEVELOPMENT["wing"].runs(2)
    levels = sorted({run.u[0, 1] for run in runs})
    partner = dict(zip(levels, np.array(levels)[[1, 3, 0, 2]], strict=True))
    result = detect(
        [run for run in runs if partner[run.u[0, 1]] == run.u[0, 2]], nb=0, scheduling=["u2", "u3"]
    )
    assert any("with only one setting of u3" in each for each in result.warnings)
    assert not any(x.certain for x in result.decisions if {"u2", "u3"} & set(x.variables))


def test_a_coefficient_that_is_declared_constant_stays_so():
    result = detect(DEVELOPMENT["heat_exchanger"].runs(1), na=0, scheduling=["u2"], linear=["u1"])
    assert "u1" in result.structure.linear
    assert frozenset(("y", "u2")) in interactions(result)
    assert any("contradicts linear: u1" in each for each in result.warnings)


@pytest.mark.parametrize(
    ("given", "message"),
    [(["speed"], "scheduling names 'speed'"), ([2], "Give a list"), ({"u2": 1}, "Give a list")],
)
def test_a_wrong_declaration_is_refused(given, message):
    with pytest.raises(SettingError, match=message):
        detect(DEVELOPMENT["spring"].record(0), scheduling=given)


def test_blocks_by_coefficient_overlap_where_connected_ones_would_merge():
    assert by_coefficient([(0, 3), (1, 3), (1, 4), (2, 2), (5, 5)], {3, 4, 5}) == ((0, 3), (1, 3, 4), (5,))


@pytest.mark.parametrize(("left", "right"), list(product(range(3), repeat=2)))
def test_the_scheduled_kernels_derivatives_are_those_of_autograd(left, right):
    kernel = ScheduledKernel(SquaredExponential([1.0, 0.7, 2.0, 1.3]), [1, 3], 4)
    draws = torch.randn(2, 3, 5, 4, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    sides = [Functionals(x[0], tuple(x[1 : 1 + n])) for x, n in zip(draws, (left, right), strict=True)]
    torch.testing.assert_close(kernel.derivatives(*sides), Kernel.derivatives(kernel, *sides))
