"""The Levenberg–Marquardt loop against SciPy's trust-region and bounded linear solvers."""

import numpy as np
import pytest
from scipy import optimize

from torchlpv.solvers.least_squares import Status, least_squares

CLOSELY = {"most_steps": 200, "tolerance": 1e-14}


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def rosenbrock_slopes(x, _=None):
    return np.array([[-20 * x[0], 10], [-1, 0]])


@pytest.mark.parametrize(
    ("lower", "upper"),
    [(-np.inf, np.inf), (-np.inf, [0.5, np.inf]), ([0, 1.5], np.inf), ([-2, -2], [0.8, 0.3])],
    ids=["free", "upper", "lower", "box"],
)
def test_rosenbrocks_valley_within_bounds(lower, upper):
    start, lower, upper = np.array([-1.2, 1.0]), np.array(lower, float), np.array(upper, float)
    inside = np.clip(start, lower + 1e-3, upper - 1e-3)
    theirs = optimize.least_squares(
        rosenbrock, inside, rosenbrock_slopes, (lower, upper), "trf", 1e-14, 1e-14, 1e-14
    )
    ours = least_squares(rosenbrock, rosenbrock_slopes, inside, lower=lower, upper=upper, **CLOSELY)
    assert ours.last.x == pytest.approx(theirs.x, abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_linear_problems_with_many_active_bounds(seed):
    generator = np.random.default_rng(seed)
    # The columns are much alike, so that a bound which one step meets may have to be left again.
    matrix = generator.standard_normal((30, 8)) + 3 * generator.standard_normal((30, 1))
    target = matrix @ generator.standard_normal(8) * 2
    theirs = optimize.lsq_linear(matrix, target, (-0.5, 1.0), "bvls", tol=1e-14)
    ours = least_squares(
        lambda x: matrix @ x - target, lambda *_: matrix, np.zeros(8), lower=-0.5, upper=1.0, **CLOSELY
    )
    assert ours.last.x == pytest.approx(theirs.x, abs=1e-6) and ours.status is Status.CONVERGED


def test_it_says_why_it_stopped():
    start = np.array([-1.2, 1.0])
    short = least_squares(rosenbrock, rosenbrock_slopes, start, most_steps=3, tolerance=0.0, longest_step=0.1)
    assert (short.status, short.steps) == (Status.OUT_OF_STEPS, 3)
    assert np.abs(short.last.x - start).max() <= 0.3 + 1e-12
    uphill = least_squares(rosenbrock, lambda x, _: -rosenbrock_slopes(x), start, **CLOSELY)
    assert uphill.status is Status.NO_DESCENT and (uphill.last.x == start).all()
    undefined = least_squares(rosenbrock, lambda *_: np.full((2, 2), np.nan), start, **CLOSELY)
    assert undefined.status is Status.UNDEFINED
