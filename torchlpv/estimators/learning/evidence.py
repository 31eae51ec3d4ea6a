"""Gaussian process regression of f, with its lengthscales and amplitudes at the evidence's peak."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.equations import Equation
from torchlpv.estimators.fit import Fit
from torchlpv.estimators.learning.descent import Parameters
from torchlpv.estimators.learning.losses import evidence_loss
from torchlpv.estimators.learning.prior import AdditivePrior, inducing_for
from torchlpv.estimators.lpv import LPVEstimator
from torchlpv.inference.gauss_helmert import Weighting
from torchlpv.kernels import Kernel

# The search ends when two steps gain fewer nats than this, or after this many evaluations.
ENOUGH, EVALUATIONS = 0.6, 30
# L-BFGS starts with a step of length 1, so the logarithms are counted in units of this.
FIRST_STEP = 0.4


@dataclass(frozen=True, eq=False)
class KernelFit:
    """f under a `prior`, in the form that Gauss–Helmert rounds take."""

    prior: AdditivePrior
    fit: Fit
    evidence: float  # nats, with the log prior of the lengthscales and amplitudes

    def gradient(self, points: Float[Tensor, "points variables"]) -> Float[Tensor, "points variables"]:
        return self.fit.coefficients(points)

    def rows(self, equation: Equation, signals: Tensor) -> Float[Tensor, " rows"]:
        samples = replace(self.fit.span, equation=equation.with_signals(signals)).samples
        return equation.rows(self.fit.apply(samples))

    def prior_rows(self, equation: Equation, signals: Tensor) -> Float[Tensor, "rows weights"]:
        return self.prior.prior_rows(equation, signals)


@torch.no_grad()
def fit_by_evidence(
    weighting: Weighting, prior: AdditivePrior, evaluations: int = EVALUATIONS, rival: float = -inf
) -> KernelFit:
    """Fit f, after L-BFGS has moved a copy of `prior` towards the evidence's peak.

    It gives up once the evidence of a `rival` is out of reach at the present pace.
    """
    from scipy.optimize import minimize

    prior, equation = prior.restructured(prior.kept, prior.blocks), weighting.linearised
    estimator = LPVEstimator(prior, 1.0, inducing=inducing_for(equation)).to(equation.scale.device)
    parameters, losses = Parameters(prior.named_parameters()), []

    @torch.enable_grad()
    def loss(position: np.ndarray) -> tuple[float, np.ndarray]:
        parameters.move_to(equation.scale.new_tensor(FIRST_STEP * position))
        parameters.clamp()
        value = evidence_loss(estimator, equation, weighting).loss + prior.surprise()
        return value.item(), FIRST_STEP * parameters.gradient(value).cpu().numpy()

    def stop_early(intermediate_result: dict) -> None:
        losses.append(intermediate_result["fun"])
        gain = losses[-3] - losses[-1] if len(losses) > 2 else inf
        if gain < max(ENOUGH, 2 * (losses[-1] + rival) / evaluations):
            raise StopIteration

    if prior.blocks and evaluations:
        start, options = (
            parameters.position.cpu().numpy() / FIRST_STEP,
            {"maxfun": evaluations, "gtol": FIRST_STEP * ENOUGH},
        )
        best = minimize(loss, start, jac=True, method="L-BFGS-B", callback=stop_early, options=options)
        parameters.move_to(equation.scale.new_tensor(FIRST_STEP * best.x))
        parameters.clamp()
    return fit_under(weighting, prior, prior)


@torch.no_grad()
def fit_under(weighting: Weighting, kernel: Kernel, prior: AdditivePrior) -> KernelFit:
    """Fit f with `kernel` as it is: `prior` itself, or that with room for more."""
    estimator = LPVEstimator(kernel, 1.0, inducing=inducing_for(weighting.equation)).to(
        weighting.estimate.device
    )
    score = evidence_loss(estimator, weighting.linearised, weighting)
    return KernelFit(prior, score.fit, -float(score.loss + prior.surprise()))


def refitted(weighting: Weighting, earlier: KernelFit) -> KernelFit:
    """The same prior under another weighting."""
    return fit_under(weighting, earlier.prior, earlier.prior)
