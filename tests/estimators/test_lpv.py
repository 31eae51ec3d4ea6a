"""The LPV estimator and the loop over W, on plants whose coefficients are known."""

import pytest
import torch

from torchlpv.equations import NoiseSpectrum, build_equation
from torchlpv.errors import SettingError, SolverError, TorchLPVError
from torchlpv.estimators import LPVEstimator, OrderSelector, SchedulingSelector, reweighted
from torchlpv.kernels import (
    BlockDiagonal,
    Diagonal,
    Functionals,
    Matern,
    Periodic,
    Polynomial,
    RationalQuadratic,
    Restricted,
    SquaredExponential,
)
from torchlpv.simulation import Noise, example

KERNEL = SquaredExponential([2.0, 20.0, 20.0, 20.0])


@pytest.mark.parametrize(
    "kernel",
    [
        KERNEL,
        Matern([6.0, 60.0, 60.0, 60.0], 3.0),
        RationalQuadratic([3.0, 30.0, 30.0, 30.0]),
        Periodic([2.0, 20.0, 20.0, 20.0], periods=30.0),
        Restricted(Polynomial(), [0]) + Polynomial(degree=1),
        Diagonal(Restricted(SquaredExponential(2.0), [0])),
    ],
    ids=lambda kernel: type(kernel).__name__,
)
def test_the_true_coefficients_are_found(duffing, kernel):
    with torch.no_grad():
        assert duffing.error(LPVEstimator(kernel)(duffing.equation, duffing.covariance)) < 0.05


def test_coefficients_over_time_follow_the_moving_stiffness(duffing):
    estimator = LPVEstimator(
        Diagonal(SquaredExponential(1.0), over_time=True), 1.0, constants=["dy", "u", "du"]
    )
    fit = estimator(duffing.equation, duffing.covariance)
    assert duffing.error(fit) < 0.1
    torch.testing.assert_close(fit.coefficients(duffing.equation.time[5:9, None]), fit.coefficients()[5:9])
    with pytest.raises(SettingError, match="no Jacobian"):
        fit.jacobian()


def test_the_refit_has_exactly_its_structure(duffing):
    kernel = BlockDiagonal(SquaredExponential(2.0), [[0]])
    fit = LPVEstimator(kernel, variables=["y", "dy", "u"], constants=["dy", "u"])(
        duffing.equation, duffing.covariance
    )
    assert duffing.error(fit) < 0.01
    assert (fit.coefficients()[:, 1:] == fit.constants[1:]).all() and fit.constants[3] == 0
    assert (fit.jacobian().abs().amax(0) > 0).nonzero().tolist() == [[0, 0]]


def test_constants_alone_are_generalised_least_squares(duffing):
    equation, names = duffing.equation, duffing.equation.variables.names
    reduced = (estimator := LPVEstimator(constants=names)).reduce(equation, duffing.covariance)
    rows, target = equation.rows(equation.directions), equation.rows(equation.target)
    weighted = torch.linalg.solve(duffing.covariance, rows)
    covariance = torch.linalg.inv(rows.T @ weighted)
    torch.testing.assert_close(estimator.solve(reduced).constants, covariance @ weighted.T @ target)
    torch.testing.assert_close(reduced.constant_spread @ reduced.constant_spread.T, covariance)


@pytest.mark.parametrize("kernel", [SquaredExponential(2.0), Diagonal(SquaredExponential(2.0))])
def test_the_jacobian_and_the_residual_belong_to_the_coefficients(duffing, kernel):
    equation = duffing.equation
    with torch.no_grad():
        fit = LPVEstimator(kernel, 1.0)(equation, duffing.covariance)
        points, steps = equation.trajectory[::40], 1e-4 * torch.eye(4, dtype=torch.float64)
        slopes = [(fit.coefficients(points + h) - fit.coefficients(points - h)) / 2e-4 for h in steps]
        torch.testing.assert_close(fit.jacobian(points), torch.stack(slopes, -1), atol=1e-4, rtol=0)
        error = equation.rows((fit.coefficients() * equation.directions).sum(1) - equation.target)
        assert (error - fit.residual).norm() < 1e-4 * error.norm()


def test_a_single_record_gives_f_and_its_gradient():
    equation = build_equation(example("duffing", "record", noise=Noise(70.0), samples=600), 1, 0)
    with torch.no_grad():
        fit = reweighted(LPVEstimator(Polynomial()), equation).fit
    y, dy, u = equation.trajectory.T
    assert (fit.apply(Functionals(equation.trajectory)) - (-y - 0.5 * y**3 - 0.5 * dy + u)).std() < 0.02
    assert (fit.coefficients()[:, 0] + 1 + 1.5 * y**2).std() < 0.03
    with pytest.raises(SettingError, match="curl-free"):
        LPVEstimator(Diagonal(KERNEL))(equation)


@pytest.mark.parametrize("rank", [None, 40])
def test_gradients_match_finite_differences_without_passing_through_eigh(duffing, rank):
    estimator = LPVEstimator(SquaredExponential([1.5, 2.0, 2.5, 3.0]), 1.0, rank=rank)

    def loss():
        return (
            (estimator(duffing.equation, duffing.covariance).coefficients() - duffing.truth).square().mean()
        )

    seen, waiting = set(), [(value := loss()).grad_fn]
    while waiting:
        if (node := waiting.pop()) is not None and node not in seen:
            seen.add(node)
            waiting += [following for following, _ in node.next_functions]
    assert not any("Eig" in node.name() or "Svd" in node.name() for node in seen)
    value.backward()
    for parameter in estimator.parameters():
        assert parameter.grad.isfinite().all() and parameter.grad.any()
        if rank is not None:  # A truncated subspace moves with the kernel, and the gradient holds it still.
            continue
        with torch.no_grad():
            ends = []
            for step in (1e-3, -2e-3, 1e-3):
                parameter += step
                ends.append(float(loss()))
        assert float(parameter.grad.sum()) == pytest.approx((ends[0] - ends[1]) / 2e-3, rel=0.01)


@pytest.mark.parametrize("kind", [LPVEstimator, OrderSelector, SchedulingSelector])
@pytest.mark.parametrize(
    ("lengthscale", "amplitude", "ridge"),
    [
        (1e-200, 1, 1),
        (1e-9, 1, 1),
        (1e4, 1, 1e-30),
        (1e200, 1, 1),
        (2, 1e150, 1),
        (2, 1e-200, 1),
        (9, 1, 1e300),
    ],
)
def test_an_ill_conditioned_kernel_gives_an_answer_or_our_error(duffing, kind, lengthscale, amplitude, ridge):
    keywords = {} if kind is LPVEstimator else {"nodes": lambda _, points: points[::40]}
    try:
        answer = kind(SquaredExponential(lengthscale, amplitude), ridge, **keywords)(
            duffing.equation, duffing.covariance
        )
    except TorchLPVError as error:
        assert isinstance(error, SolverError)
    else:
        assert getattr(answer, "fit", answer).coefficients().isfinite().all()


@pytest.mark.parametrize("diagonal", [True, False])
def test_the_loop_reaches_the_true_covariance(duffing, diagonal):
    found = reweighted(LPVEstimator(KERNEL), duffing.equation, duffing.noise, diagonal=diagonal)
    expected = duffing.covariance.diagonal() if diagonal else duffing.covariance
    assert found.settled and found.selection is None
    assert (found.covariance - expected).norm() < 0.01 * expected.norm()
    assert duffing.error(found.fit) < 0.2 * duffing.error(LPVEstimator(KERNEL)(duffing.equation))


@pytest.mark.parametrize("noise", [None, NoiseSpectrum(0.0)])
def test_unknown_noise_is_sized_from_the_residual(duffing, noise):
    found = reweighted(LPVEstimator(KERNEL), duffing.equation, noise)
    assert found.noise.output == pytest.approx(duffing.noise.output, rel=0.4)


def test_a_loop_that_is_cut_short_says_so(duffing):
    assert not reweighted(LPVEstimator(KERNEL), duffing.equation, duffing.noise, rounds=1).settled


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda e: LPVEstimator(ridge=0), "ridge is 0"),
        (lambda e: LPVEstimator(variables="y"), "list of variables"),
        (lambda e: LPVEstimator(variables=["x"])(e), "no variable 'x'"),
        (lambda e: LPVEstimator(SquaredExponential([1.0, 2.0]))(e), "2 lengthscales"),
        (lambda e: LPVEstimator(Matern(nu=0.5))(e), "too rough"),
        (lambda e: LPVEstimator()(e, torch.ones(3)), "has the shape"),
        (lambda e: LPVEstimator()(e, torch.tensor(-1.0)), "not positive definite"),
        (lambda e: LPVEstimator()(e).coefficients(torch.ones(3, 2)), r"Give \(n, 4\)"),
        (lambda e: LPVEstimator()(example()), "build_equation"),
        (lambda e: reweighted(LPVEstimator(), example()), "build_equation"),
        (lambda e: reweighted(LPVEstimator(), e, 0.1), "NoiseSpectrum"),
    ],
)
def test_bad_arguments_are_named(duffing, run, message):
    with pytest.raises(SettingError, match=message):
        run(duffing.equation)
