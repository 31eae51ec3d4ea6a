"""A pilot fit, with every variable and interaction allowed, that learns the noise and takes it out."""

from dataclasses import replace
from itertools import count

import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.equations import Equation, NoiseSpectrum
from torchlpv.errors import DataError
from torchlpv.estimators.learning.evidence import KernelFit, fit_by_evidence, refitted
from torchlpv.estimators.learning.prior import AdditivePrior, joint_prior
from torchlpv.inference.gauss_helmert import Weighting, converge, first_weighting
from torchlpv.inference.noise_model import NoiseModel
from torchlpv.progress import Event, Progress, silent

# The pilot starts smooth and wide. A short kernel explains the output by its own noise, and stays there.
LENGTHSCALE, AMPLITUDE = 5.0, 10.0
# First the noise is white and the kernel fixed, until the coefficients move by less than this share.
WHITE_ROUNDS, WHITE_SETTLED, COLOURED_ROUNDS = 3, 0.1, 5
# Each segment adds its points to the cost of every step, so no more are taken than hold this many.
MOST_POINTS = 5000
# Each round moves the peak, so it takes only this many evaluations of the evidence.
ROUND_EVALUATIONS = 4


def within(equation: Equation, rows: int) -> Equation:
    """Evenly spaced segments with at most this many rows, and at least one segment."""
    if equation.size <= rows and len(equation.time) <= MOST_POINTS:
        return equation
    size, length = (
        max(each.size for each in equation.segments),
        max(each.length for each in equation.segments),
    )
    return equation.thinned(max(1, min(rows // size, MOST_POINTS // length)))


@torch.no_grad()
def pilot_fit(
    equation: Equation, noise: NoiseModel, prior: AdditivePrior, progress: Progress
) -> tuple[Weighting, KernelFit]:
    """Gauss–Helmert rounds on a standardised equation, which also learn the `prior` by evidence."""
    if not equation.rows(equation.target).square().mean() > 0:
        raise DataError("The output has no power in the band. Check the output's channel, and the band.")
    rounds, prior = count(1), prior.starting_at([LENGTHSCALE] * len(equation.variables), AMPLITUDE)

    def refit(weighting: Weighting, last: KernelFit) -> KernelFit:
        progress(Event(f"Estimating the noise, round {next(rounds)}"))
        return fit_by_evidence(weighting, last.prior, ROUND_EVALUATIONS)

    weighting = first_weighting(equation, noise, prior)
    first = fit_by_evidence(weighting, prior, 0)
    weighting, fit = converge(weighting, first, refitted, WHITE_ROUNDS, tolerance=WHITE_SETTLED)
    # A flexible f absorbs the noise where the signals are strong. A spectrum that starts too low there stays
    # so, and bends the kernel. From above, it falls only where the data shows that it must.
    high = torch.where(weighting.noise.level > 0, weighting.noise.first_parameters(), -torch.inf)
    parameters = weighting.parameters.maximum(high)
    factors = [each.factor(parameters) for each in weighting.errors]
    weighting = replace(weighting, parameters=parameters, factors=factors).with_free_spectrum()
    return converge(weighting, refit(weighting, fit), refit, COLOURED_ROUNDS, steps=3)


def denoise(
    equation: Equation, noise: NoiseSpectrum | None = None, progress: Progress = silent
) -> tuple[Equation, Float[Tensor, "rows rows"]]:
    """A standardised `equation` with the likeliest noise taken out of its regressors, and its W.

    The noise's spectrum is learned unless it is given.
    """
    weighting = pilot_fit(equation, NoiseModel(equation, noise), joint_prior(equation), progress)[0]
    return weighting.linearised, torch.block_diag(*(factor @ factor.T for factor in weighting.factors))
