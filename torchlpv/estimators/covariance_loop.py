"""The inner loop of Algorithm 1: W depends on the coefficients, so the two are estimated in turn."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchlpv.equations import Equation, NoiseSpectrum, error_covariance
from torchlpv.errors import SettingError
from torchlpv.estimators.base import require_equation, whole_number
from torchlpv.estimators.fit import Fit
from torchlpv.estimators.lpv import LPVEstimator
from torchlpv.estimators.selectors import Selection, Selector
from torchlpv.inference.gaussian import Posterior

# The loop has settled once the coefficients' terms, or the noise's variance, move by less than this share.
SETTLED = 0.01
# Three to five rounds are usual.
ROUNDS = 12
# The search for the noise's variance starts this far below the signal's. From above, all may pass for noise.
FIRST_NOISE = 1e-4
# Clean data still has this much error, as a share of the signal's variance, from estimating its derivatives.
LEAST_NOISE = 1e-10


@dataclass(frozen=True, eq=False)
class Weighted:
    """The last round's `fit` and, from a selector, its `selection`."""

    fit: Fit
    selection: Selection | None
    covariance: Tensor  # the W that gave them: its diagonal (R,), or all of it (R, R)
    noise: NoiseSpectrum
    rounds: int
    settled: bool


def reweighted(
    estimator: LPVEstimator | Selector,
    equation: Equation,
    noise: NoiseSpectrum | None = None,
    *,
    diagonal: bool = True,
    rounds: int = ROUNDS,
) -> Weighted:
    """Solve with W = I, and then with the covariance of the last solution's error, until that settles.

    A selector starts from the settled solution without its penalty, which saves its two slowest solves.
    Without `noise`, or with one that is zero, the output's is taken as white and sized from the residual.
    """
    whole_number("rounds", rounds, 1)
    if not isinstance(estimator, LPVEstimator | Selector):
        raise SettingError(f"estimator is {estimator!r}. Give an LPVEstimator or a selector.")
    require_equation(equation)
    require_noise(noise)
    if noise is None or not (noise.output.any() or noise.input.any()):
        noise = white_noise(estimator, equation)
    sizes = equation.signals.std(0)
    with torch.no_grad():
        if isinstance(estimator, Selector):
            coefficients = reweighted(
                _plain(estimator), equation, noise, diagonal=diagonal
            ).fit.coefficients()
        else:
            coefficients = estimator(equation).coefficients()
    for done in range(1, rounds + 1):
        covariance = error_covariance(equation, coefficients, noise)
        covariance = covariance.diagonal() if diagonal else covariance
        fit, selection = _solve(estimator, equation, covariance)
        with torch.no_grad():
            before, coefficients = coefficients, fit.coefficients()
        moved = ((coefficients - before) * sizes).square().sum(1).mean().sqrt()
        weighted = Weighted(
            fit, selection, covariance, noise, done, bool(moved <= SETTLED * equation.target.std())
        )
        if weighted.settled:
            break
    return weighted


@torch.no_grad()
def white_noise(estimator: LPVEstimator | Selector, equation: Equation) -> NoiseSpectrum:
    """The white output noise that would leave the residual of `estimator`, without its sparsity penalty."""
    plain = _plain(estimator)
    signal = float((equation.signals * equation.scale)[:, equation.variables.own.start].var())
    variance, coefficients = FIRST_NOISE * signal, torch.zeros_like(equation.trajectory)
    for _ in range(ROUNDS):
        covariance = error_covariance(equation, coefficients, NoiseSpectrum(variance)).diagonal()
        reduced = plain.reduce(equation, covariance)
        posterior = Posterior.from_rows(reduced.design, reduced.target, plain.ridge)
        weights, fitted = posterior.weights, posterior.spread(reduced.design).square().sum()
        free = max(len(covariance) - len(plain.constants) - float(fitted), 1.0)
        ratio = float((reduced.design @ weights - reduced.target).square().sum()) / free
        before, variance = variance, max(variance * ratio, LEAST_NOISE * signal)
        coefficients = reduced.fit(weights).coefficients()
        if abs(variance - before) <= SETTLED * before:
            break
    return NoiseSpectrum(variance)


def require_noise(noise: object) -> None:
    if not isinstance(noise, NoiseSpectrum | None):
        raise SettingError(f"noise is {noise!r}. Give a NoiseSpectrum, or None.")


def _plain(estimator: LPVEstimator | Selector) -> LPVEstimator:
    if isinstance(estimator, LPVEstimator):
        return estimator
    ridge = float(estimator.ridge)
    return LPVEstimator(
        estimator.kernel,
        ridge,
        variables=estimator.variables,
        rank=estimator.rank,
        inducing=estimator.inducing,
    )


def _solve(
    estimator: LPVEstimator | Selector, equation: Equation, covariance: Tensor | None
) -> tuple[Fit, Selection | None]:
    answer = estimator(equation, covariance)
    return (answer.fit, answer) if isinstance(answer, Selection) else (answer, None)
