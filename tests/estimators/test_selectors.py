"""The three selectors, on a plant whose structure is f(y) with linear dy and u."""

from functools import partial

import pytest
import torch

from torchlpv.equations import build_equation
from torchlpv.errors import SettingError
from torchlpv.estimators import (
    CombinedSelector,
    GridNodes,
    LPVEstimator,
    OrderSelector,
    RandomNodes,
    SampleNodes,
    SchedulingSelector,
    WiderNodes,
    reweighted,
)
from torchlpv.kernels import Diagonal, Matern, SquaredExponential
from torchlpv.simulation import Noise, Sine, example

KERNEL = SquaredExponential([2.0, 6.0, 6.0, 6.0])
TRUE = ("y", "dy", "u")
SETTINGS = {"kernel": KERNEL, "ridge": 0.01, "nodes": GridNodes(20), "reweightings": 4}
order = partial(OrderSelector, penalty=40.0, **SETTINGS)
scheduling = partial(SchedulingSelector, penalty=40.0, variables=TRUE, **SETTINGS)


@pytest.fixture
def select(duffing):
    return torch.no_grad()(lambda selector, *more: selector(duffing.equation, duffing.covariance, *more))


@pytest.mark.parametrize("nodes", [GridNodes(20), RandomNodes(20, seed=1), SampleNodes()], ids=repr)
def test_the_order_selector_drops_the_false_variable(duffing, select, nodes):
    selection = select(order(nodes=nodes))
    assert selection.kept == selection.support == TRUE
    assert selection.fit.coefficients(selection.nodes)[:, 3].abs().max() < 1e-5
    assert duffing.error(selection.fit) < 0.05


def test_the_scheduling_selector_finds_the_one_curved_entry(select):
    selection = select(scheduling())
    assert (selection.support, selection.blocks) == (("y,y",), (("y",),))
    assert selection.names == ("y,y", "y,dy", "y,u", "dy,dy", "dy,u", "u,u")


def test_the_combined_selector_finds_both_at_once(select):
    selection = select(CombinedSelector(order_penalty=40.0, scheduling_penalty=40.0, **SETTINGS))
    assert (selection.kept, selection.blocks) == (TRUE, (("y",),))


def test_the_diagonal_kernel_selects_from_the_whole_jacobian(select):
    assert select(order(kernel=Diagonal(KERNEL))).kept == TRUE
    selection = select(scheduling(kernel=Diagonal(KERNEL)))
    assert len(selection.names) == 9 and selection.support == ("y,y",)


def test_coefficients_over_time_select_the_order_but_no_scheduling():
    # Unrelated functions of time can be told apart only if they are slow beside the perturbation.
    pair = example("duffing", excitation=Sine(0.3, 0.015), noise=Noise(50.0))
    kernel = Diagonal(SquaredExponential(10.0), over_time=True)
    selection = reweighted(order(kernel=kernel, ridge=1.0), build_equation(pair, 1, 1, band=1.2)).selection
    assert selection.kept == TRUE and selection.nodes.shape == (20, 1)
    with pytest.raises(SettingError, match="no scheduling variables"):
        scheduling(kernel=kernel)


def test_a_wider_trajectory_extends_the_zeros_beyond_the_data(duffing, select):
    equation = duffing.equation
    wider = example("duffing", excitation=Sine(1.2, 0.13)).baseline
    selection = select(order(nodes=WiderNodes(wider, 20), penalty=400.0))
    beyond = selection.nodes[20:]
    assert (beyond * equation.scale + equation.centre)[:, 2].max() == pytest.approx(wider.u.max(), rel=0.05)
    unbounded = select(order(penalty=400.0)).fit.coefficients(beyond)[:, 3].abs().max()
    assert selection.kept == TRUE
    assert selection.fit.coefficients(beyond)[:, 3].abs().max() < 0.1 * unbounded


def test_reweighting_removes_the_plain_penaltys_bias(duffing, select):
    plain, weighted = (select(order(penalty=40.0, reweightings=passes)) for passes in (0, 4))
    assert duffing.error(weighted.fit) < 0.5 * duffing.error(plain.fit)
    again = select(order(penalty=40.0), weighted.emphasis)
    torch.testing.assert_close(again.peaks, weighted.peaks, atol=1e-4, rtol=1e-4)


def test_a_vanishing_penalty_leaves_the_lpv_estimator(select):
    expected = select(LPVEstimator(KERNEL, 0.01)).coefficients()
    torch.testing.assert_close(select(order(penalty=1e-9)).fit.coefficients(), expected, atol=1e-4, rtol=0)


def test_a_group_stays_or_goes_together(select):
    selection = select(order(groups=[["u", "du"]]))
    assert selection.kept == (*TRUE, "du") and len(selection.solution.bounds) == 3
    assert select(order(groups=[["u", "du"]], penalty=1e9)).kept == ()
    assert len(select(scheduling(groups=[["dy", "u"]])).solution.bounds) == 3


def test_the_elastic_net_is_the_plain_penalty_with_its_slope_at_the_solution(select):
    elastic = select(order(reweightings=0, elastic=0.5))
    plain = select(order(reweightings=0), 1 + 2 * 0.5 * elastic.peaks / 40.0)
    torch.testing.assert_close(plain.peaks, elastic.peaks, atol=1e-4, rtol=1e-4)
    assert elastic.peaks.max() < 0.95 * select(order(reweightings=0)).peaks.max()


def test_the_range_normalisation_is_the_papers(duffing, select):
    ranges = duffing.equation.trajectory.abs().amax(0)
    found = select(order(normalise="range", reweightings=0))
    torch.testing.assert_close(found.peaks, found.fit.coefficients(found.nodes).abs().amax(0) * ranges)
    found = select(scheduling(normalise="range", reweightings=0))
    sizes = select(LPVEstimator(KERNEL, 0.01, variables=TRUE)).coefficients().abs().amax(0)
    table = found.fit.jacobian(found.nodes).abs().amax(0) * ranges / sizes[:, None]
    torch.testing.assert_close(found.peaks, table[tuple(torch.triu_indices(3, 3))], atol=1e-4, rtol=1e-3)


def test_the_loop_over_the_covariance_keeps_the_selection(duffing):
    found = reweighted(order(), duffing.equation, duffing.noise, diagonal=False)
    assert found.settled and found.selection.kept == TRUE


def test_matern_must_be_smooth_enough_for_the_selector(select):
    assert select(order(kernel=Matern(20.0, nu=1.5))).peaks.isfinite().all()
    assert select(scheduling(kernel=Matern(20.0, nu=2.5), nodes=GridNodes(5))).peaks.isfinite().all()
    with pytest.raises(SettingError, match="nu=2.5 or more"):
        select(scheduling(kernel=Matern(nu=1.5)))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"penalty": -1}, "penalty is -1"),
        ({"nodes": 5}, "GridNodes"),
        ({"nodes": WiderNodes([[1.0]])}, "column for each"),
        ({"nodes": lambda _, points: points[:0]}, "rule for the nodes"),
        ({"nodes": lambda _, points: points[:, :2]}, "rule for the nodes"),
        ({"normalise": "max"}, "Choose one of"),
        ({"groups": ["u", "du"]}, "list of variables"),
        ({"groups": [["u", "x"]]}, "no variable 'x'"),
        ({"variables": []}, "nothing to select"),
        ({"solver": "gurobi"}, "no solver"),
    ],
)
def test_bad_settings_are_named(select, keywords, message):
    with pytest.raises(SettingError, match=message):
        select(order(**keywords))
