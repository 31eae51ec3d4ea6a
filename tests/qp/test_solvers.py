import sys
from dataclasses import replace
from importlib.util import find_spec

import pytest
import torch

from torchlpv.errors import MissingExtraError, SettingError, SolverError
from torchlpv.qp import CvxpySolver, PiqpSolver, QpthSolver, SparseQP, cvxpy_solver, make_solver

QPTH = pytest.param("qpth", marks=pytest.mark.skipif(not find_spec("qpth"), reason="needs the qpth extra"))
LAYERS = ["cvxpylayers", QPTH]
SOLVERS = ["piqp", *LAYERS]


def draw(*shape, seed):
    return torch.randn(*shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def example(seed=0, penalty=8.0):
    """Five groups of four rows on 24 unknowns. The default penalty zeroes some groups and not others."""
    penalties = penalty * torch.tensor([0.1, 0.3, 1.0, 2.0, 6.0], dtype=torch.float64)
    groups = torch.arange(5).repeat_interleave(4)
    design, target, constraints = (
        draw(40, 24, seed=seed),
        draw(40, seed=seed + 1),
        draw(20, 24, seed=seed + 2),
    )
    return SparseQP(design, 3 * target, 0.5, constraints, groups, penalties)


def smooth_example(penalty=8.0):
    """150 rows as a kernel gives them: neighbours are nearly dependent, and few of them bind."""
    nodes = torch.linspace(0, 1, 30, dtype=torch.float64)
    bumps = torch.exp(-((nodes[:, None] - nodes[::3]) ** 2) / 0.1)
    constraints = torch.cat([bumps @ draw(10, 24, seed=10 + group) for group in range(5)])
    groups = torch.arange(5).repeat_interleave(30)
    return replace(example(penalty=penalty), constraints=constraints, groups=groups)


def literal(problem):
    """The problem as it is stated, with infinity norms, through cvxpy's own reductions."""
    import cvxpy as cp

    w = cp.Variable(problem.design.shape[1])
    cost = cp.sum_squares(problem.design.numpy() @ w - problem.target.numpy())
    cost += problem.ridge * cp.sum_squares(w)
    for group, penalty in enumerate(problem.penalties.tolist()):
        peak = cp.norm_inf(problem.constraints[problem.groups == group].numpy() @ w)
        cost += penalty * peak + (0 if problem.elastic is None else problem.elastic[group].item() * peak**2)
    cp.Problem(cp.Minimize(cost)).solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return torch.tensor(w.value)


@pytest.mark.parametrize("name", SOLVERS)
def test_an_identity_design_gives_the_elastic_net_threshold(name):
    target = torch.tensor([3.0, -2.0, 0.4, -0.1, 1.0], dtype=torch.float64)
    penalties = torch.tensor([2.0, 1.0, 2.0, 1.0, 0.0], dtype=torch.float64)
    elastic = torch.tensor([0.0, 1.0, 0.0, 2.0, 0.0], dtype=torch.float64)
    eye = torch.eye(5, dtype=torch.float64)
    solver = type(make_solver(name))(tolerance=1e-9)  # The layers' default promises less than is asked below.
    solution = solver(SparseQP(eye, target, 0.25, eye, torch.arange(5), penalties, elastic))
    expected = target.sign() * (target.abs() - penalties / 2).clamp(min=0) / (1.25 + elastic)
    torch.testing.assert_close(solution.weights, expected, atol=1e-6, rtol=0)
    torch.testing.assert_close(solution.bounds, expected.abs(), atol=1e-6, rtol=0)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("elastic", [None, torch.full((5,), 2.0, dtype=torch.float64)])
def test_the_solution_is_that_of_the_literal_problem(name, elastic):
    problem = replace(example(), elastic=elastic)
    solution = make_solver(name)(problem)
    torch.testing.assert_close(solution.weights, literal(problem), atol=1e-5, rtol=0)
    assert solution.bounds[0] > 0.1
    assert solution.bounds[-1] < 1e-6


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units_do_not_change_the_solution(name, factor):
    plain = example()
    scaled = replace(
        plain,
        design=plain.design * factor,
        ridge=plain.ridge * factor**2,
        constraints=plain.constraints / factor,
        penalties=plain.penalties * factor**2,
    )
    weights = make_solver(name)(scaled).weights * factor
    torch.testing.assert_close(weights, PiqpSolver()(plain).weights, atol=1e-5, rtol=0)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("penalty", [0.0, 1e-12, 1e4, 1e8, 1e12, 1e30])
@pytest.mark.parametrize("seed", [0, 3])
def test_extreme_penalties_give_ridge_regression_or_its_projection(name, penalty, seed):
    problem = example(seed, penalty)
    free = torch.linalg.svd(problem.constraints)[2][20:].T if penalty > 1 else torch.eye(24).double()
    design = problem.design @ free
    normal = design.T @ design + problem.ridge * torch.eye(free.shape[1])
    expected = free @ torch.linalg.solve(normal, design.T @ problem.target)
    torch.testing.assert_close(make_solver(name)(problem).weights, expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize("name", SOLVERS)
def test_repeated_rows_zero_rows_and_empty_groups_change_nothing(name):
    plain = example()
    padded = replace(
        plain,
        constraints=torch.cat([plain.constraints, -plain.constraints, torch.zeros(2, 24)]),
        groups=torch.cat([plain.groups, plain.groups, torch.tensor([0, 5])]),
        penalties=torch.cat([plain.penalties, torch.ones(2)]),
    )
    solution = make_solver(name)(padded)
    torch.testing.assert_close(solution.weights, literal(plain), atol=1e-5, rtol=0)
    assert solution.bounds[5:].tolist() == [0, 0]


@pytest.mark.parametrize("name", SOLVERS)
def test_no_constraints_leave_least_squares(name):
    full = example()
    problem = SparseQP(full.design, full.target, 0.0, full.constraints[:0], full.groups[:0], torch.ones(0))
    expected = torch.linalg.lstsq(full.design, full.target).solution
    torch.testing.assert_close(make_solver(name)(problem).weights, expected)


def test_a_path_does_not_depend_on_the_penalties_that_came_before():
    problem = smooth_example()
    solve = PiqpSolver().prepare(problem)
    for seed in range(6):
        penalties = (2 * draw(5, seed=seed)).exp()
        expected = literal(replace(problem, penalties=penalties))
        torch.testing.assert_close(solve(penalties).weights, expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize("name", LAYERS)
@pytest.mark.parametrize("part", ["design", "target", "ridge", "constraints", "penalties", "elastic"])
@pytest.mark.parametrize("loss_scale", [1.0, 1e-12])
def test_gradients_match_finite_differences(name, part, loss_scale):
    problem = replace(example(), elastic=torch.ones(5, dtype=torch.float64))
    value = torch.as_tensor(getattr(problem, part), dtype=torch.float64)
    direction = draw(value.numel(), seed=7).reshape(value.shape)

    def loss(solver, shift):
        solution = solver(replace(problem, **{part: value + shift * direction}))
        return loss_scale * (solution.weights @ draw(24, seed=8) + solution.bounds.sum())

    shift = torch.zeros((), dtype=torch.float64, requires_grad=True)
    loss(make_solver(name), shift).backward()
    exact = PiqpSolver(tolerance=1e-11)
    expected = (loss(exact, 1e-4) - loss(exact, -1e-4)).item() / 2e-4
    assert shift.grad.item() == pytest.approx(expected, rel=0.01, abs=0)


@pytest.mark.parametrize("name", LAYERS)
@pytest.mark.parametrize("screen", [True, False])
def test_screening_changes_neither_the_solution_nor_its_gradient(name, screen):
    problem = smooth_example(penalty=1.0)

    def loss(solver, factor):
        weights = solver(replace(problem, penalties=factor * problem.penalties)).weights
        return weights @ draw(24, seed=8), weights

    factor = torch.ones((), dtype=torch.float64, requires_grad=True)
    value, weights = loss(type(make_solver(name))(screen=screen), factor)
    value.backward()
    exact = PiqpSolver(tolerance=1e-11)
    expected = (loss(exact, 1 + 1e-4)[0] - loss(exact, 1 - 1e-4)[0]).item() / 2e-4
    torch.testing.assert_close(weights.detach(), literal(problem), atol=1e-5, rtol=0)
    assert factor.grad.item() == pytest.approx(expected, rel=0.01, abs=0)


@pytest.mark.parametrize("name", LAYERS)
def test_a_group_that_is_pressed_to_zero_has_a_gradient(name):
    # Both constraints of each of its rows bind, and a repeated row makes four that are dependent.
    target = torch.tensor([3.0, 0.1], dtype=torch.float64, requires_grad=True)
    eye, groups = torch.eye(2, dtype=torch.float64), torch.tensor([0, 0, 1, 1])
    problem = SparseQP(eye, target, 0.25, eye[groups], groups, torch.tensor([2.0, 50.0], dtype=torch.float64))
    make_solver(name)(problem).weights.sum().backward()
    assert target.grad.tolist() == pytest.approx([1 / 1.25, 0.0], abs=1e-3)


@pytest.mark.skipif(not find_spec("qpth"), reason="needs the qpth extra")
def test_a_breakdown_in_the_backward_pass_is_a_solver_error(monkeypatch):
    problem = example()
    weights = QpthSolver()(replace(problem, target=problem.target.requires_grad_())).weights
    monkeypatch.setattr(
        "qpth.solvers.pdipm.batch.factor_kkt", lambda *_: torch.linalg.lu_factor(torch.zeros(2, 2))
    )
    with pytest.raises(SolverError, match="could not differentiate"):
        weights.sum().backward()


def test_piqp_gives_no_gradient():
    problem = example()
    assert not PiqpSolver()(replace(problem, target=problem.target.requires_grad_())).weights.requires_grad


@pytest.mark.parametrize("name", SOLVERS)
def test_a_solve_that_is_cut_short_says_so(name):
    with pytest.raises(SolverError, match="(?s)residual.*max_iterations"):
        type(make_solver(name))(max_iterations=2)(example())


def sloppy(name, error):
    """The layer of that name, with an answer that is too short by this share and a useless gradient."""

    class Sloppy(type(make_solver(name))):
        def layer(self, problem):
            step = super().layer(problem)
            return (1 - error) * step.detach() + 7 * (step - step.detach())

    return Sloppy()


@pytest.mark.parametrize("name", LAYERS)
@pytest.mark.parametrize("make", [example, smooth_example])
@pytest.mark.parametrize("elastic", [None, torch.ones(5, dtype=torch.float64)])
def test_a_marginal_answer_is_polished_to_the_solution_and_its_gradient(name, make, elastic):
    problem = replace(make(), elastic=elastic)

    def weights(solver, shift):
        changed = {
            "design": problem.design + shift * draw(40, 24, seed=7),
            "constraints": problem.constraints + shift * problem.constraints @ draw(24, 24, seed=9),
            "penalties": (1 + shift) * problem.penalties,
        }
        return solver(replace(problem, **changed)).weights

    shift = torch.zeros((), dtype=torch.float64, requires_grad=True)
    found = weights(sloppy(name, 2e-4), shift)
    (found @ draw(24, seed=8)).backward()
    exact = PiqpSolver(tolerance=1e-11)
    slope = (weights(exact, 1e-5) - weights(exact, -1e-5)) @ draw(24, seed=8) / 2e-5
    torch.testing.assert_close(found.detach(), literal(problem), atol=1e-5, rtol=0)
    assert shift.grad.item() == pytest.approx(slope.item(), rel=0.01)


@pytest.mark.parametrize("name", LAYERS)
def test_an_answer_that_is_far_off_is_refused(name):
    with pytest.raises(SolverError, match="did not reach the optimum"):
        sloppy(name, 0.1)(example())


def test_a_polished_answer_is_checked_like_any_other(monkeypatch):
    monkeypatch.setattr("torchlpv.qp.layer.polish", lambda problem, active: 0 * problem.rows[0])
    with pytest.raises(SolverError, match="did not reach the optimum"):
        sloppy("cvxpylayers", 2e-4)(example())


@pytest.mark.parametrize(
    ("solver", "module", "remedy"),
    [(QpthSolver, "qpth.qp", r'pip install "\.\[qpth\]"'), (CvxpySolver, "cvxpylayers.torch", "pip install")],
)
def test_a_missing_library_says_how_to_install_it(monkeypatch, solver, module, remedy):
    monkeypatch.setitem(sys.modules, module, None)
    cvxpy_solver._compile.cache_clear()
    with pytest.raises(MissingExtraError, match=remedy):
        solver()(example())


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"target": torch.zeros(3)}, SettingError, "target has shape"),
        ({"target": torch.full((40,), torch.nan)}, SolverError, "target holds NaN"),
        ({"penalties": -torch.ones(5)}, SettingError, "must not be negative"),
        ({"groups": torch.full((20,), 5)}, SettingError, "from 0 to 4"),
        ({"design": torch.ones(40, 24), "ridge": 0.0}, SolverError, "Raise the ridge"),
    ],
)
def test_a_faulty_problem_is_refused(change, error, message):
    with pytest.raises(error, match=message):
        PiqpSolver()(replace(example(), **change))


def test_faulty_settings_are_refused():
    with pytest.raises(SettingError, match="piqp, cvxpylayers, qpth"):
        make_solver("osqp")
    with pytest.raises(SettingError, match="tolerance"):
        PiqpSolver(tolerance=0)
    with pytest.raises(SettingError, match="max_iterations"):
        QpthSolver(max_iterations=1.5)
    with pytest.raises(SettingError, match="penalties has shape"):
        PiqpSolver().prepare(example())(torch.ones(2))
