"""The rows and the W that a run learns on. They do not depend on its start, so all its losses compare."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchlpv.equations import Equation, NoiseSpectrum
from torchlpv.equations.covariance import Sinusoids
from torchlpv.errors import DataError, SolverError
from torchlpv.estimators.learning.descent import Descent
from torchlpv.estimators.learning.losses import evidence_loss
from torchlpv.estimators.learning.objectives import EvidencePlan
from torchlpv.progress import Event, Progress, silent

# The pilot starts smooth and wide. A short kernel explains the output by its own noise, and stays there.
PILOT = EvidencePlan(lengthscales=5.0, amplitude=30.0)
# W depends on the coefficients, and they on W. Each round takes some steps on the kernel and on the noise.
ROUNDS = 9
KERNEL_STEPS = 4
NOISE_STEPS = 12
# The noise stays at its first guess this long. Free from the start, it would explain what the fit cannot yet.
WHITE_ROUNDS = 2
# The output noise's power is linear between this many frequencies, which lie closer at the low end.
KNOTS = 8
# The knots are evenly spaced in log(frequency + this share of the band).
KNOT_OFFSET = 0.05
# Power falls by at most this factor from knot to knot. A band that the fit absorbs is not free of noise.
STEEPEST_FALL = 100.0
# No equation is exact, even without noise: at least this share of the target's power is in every row's error.
FLOOR = 1e-7
# W is nearly singular in directions that move with the coefficients, and those are only estimates. This
# share of its diagonal keeps a fit from trusting them.
LIFT = 1e-2
# The first guess of the output's noise is white, with this share of the output's variance.
FIRST_SHARE = 1e-3


def denoise(
    equation: Equation, noise: NoiseSpectrum | None = None, progress: Progress = silent
) -> tuple[Equation, Tensor]:
    """A standardised `equation` with the likeliest noise taken out of its regressors, and its W (R, R).

    These are Gauss–Helmert rounds under a pilot fit by evidence. They estimate the noise unless it is given.
    """
    power = equation.rows(equation.target).square().mean()
    if not power > 0:
        raise DataError("The output has no power in the band. Check the output's channel, and the band.")
    pilot = PILOT.estimator(PILOT.kernel(equation.variables, None), "piqp").to(power.device)
    descent = Descent(pilot.named_parameters(), PILOT.rate)
    floor = FLOOR * power * torch.eye(equation.size).to(power)
    spectra = _bands(equation) if noise is None else [noise]
    weights = power.new_ones(1 + len(spectra))
    cleaned, coefficients = equation, _generic_plant(equation)
    for number in range(ROUNDS + 1):
        progress(Event(f"Estimating the noise, round {number + 1} of {ROUNDS + 1}"))
        sources = [_Source(equation, coefficients, spectrum) for spectrum in spectra]
        parts = torch.stack([floor, *(source.covariance for source in sources)])
        if noise is None and number >= WHITE_ROUNDS:
            with torch.no_grad():
                features = pilot.reduce(cleaned).design / pilot.ridge.sqrt()
            weights = _likelier(weights, parts, features @ features.T + floor, cleaned.rows(cleaned.target))
            weights[1 : 1 + KNOTS] = _filled(weights[1 : 1 + KNOTS])
        covariance = torch.tensordot(weights, parts, 1) + floor
        covariance = covariance + LIFT * covariance.diagonal().diag()
        if number == ROUNDS:
            break
        for _ in range(KERNEL_STEPS):
            descent.step(descent.gradient(evidence_loss(pilot, cleaned, covariance).loss))
        with torch.no_grad():
            fit = pilot(cleaned, covariance)
            coefficients = fit.coefficients()
        dual = torch.linalg.solve(covariance, -fit.residual)
        estimate = torch.tensordot(weights[1:], torch.stack([each.likeliest(dual) for each in sources]), 1)
        cleaned = _without(equation, estimate, coefficients)
    return cleaned, covariance


class _Source:
    """Noise of one spectrum, as it reaches the rows through these coefficients."""

    def __init__(self, equation: Equation, coefficients: Tensor, noise: NoiseSpectrum) -> None:
        self.segments = []
        for segment, local in zip(equation.segments, equation.split(coefficients), strict=True):
            sinusoids = Sinusoids(equation, segment)
            factors = noise.factors(sinusoids.frequencies, equation.variables.inputs)
            transfers = [sinusoids.transfer(each) for each in factors]
            self.segments.append((sinusoids, [(each, sinusoids.response(local, each)) for each in transfers]))

    @property
    def covariance(self) -> Tensor:
        responses = (torch.cat([response for _, response in paths], 1) for _, paths in self.segments)
        return torch.block_diag(*(response @ response.T for response in responses))

    def likeliest(self, dual: Tensor) -> Tensor:
        """(T, variables): its expected part in the signals, given `dual` = W⁻¹ · error."""
        duals = dual.split([sinusoids.segment.size for sinusoids, _ in self.segments])
        pieces = [
            torch.stack([sinusoids.realise(own @ response, transfer) for transfer, response in paths]).sum(0)
            for (sinusoids, paths), own in zip(self.segments, duals, strict=True)
        ]
        return torch.cat(pieces)[:, 1:]


def _likelier(weights: Tensor, parts: Tensor, rest: Tensor, target: Tensor) -> Tensor:
    """Raise the likelihood of `target` ~ N(0, rest + Σ weights · parts). No such update can lower it."""
    for _ in range(NOISE_STEPS):
        factor, failed = torch.linalg.cholesky_ex(rest + torch.tensordot(weights, parts, 1))
        if failed:
            raise SolverError("The noise is lost in rounding beside the signal. Give its spectrum as noise=.")
        precision = torch.cholesky_inverse(factor)
        dual = precision @ target
        seen, expected = parts @ dual @ dual, parts.flatten(1) @ precision.flatten()
        weights = weights * torch.where((seen > 0) & (expected > 0), seen / expected, 1.0).sqrt()
    return weights


def _filled(powers: Tensor) -> Tensor:
    """The least powers above these that fall no faster than `STEEPEST_FALL`."""
    places = torch.arange(len(powers)).to(powers)
    return (powers * STEEPEST_FALL ** -(places[:, None] - places).abs()).amax(1)


def _without(equation: Equation, estimate: Tensor, coefficients: Tensor) -> Equation:
    """The equation linearised about its signals less the noise's `estimate`. Its error stays the same."""
    equation = replace(equation, target=equation.target - (coefficients * estimate).sum(1))
    if equation.directions is None:
        return replace(equation, trajectory=equation.trajectory - estimate)
    return replace(equation, directions=equation.directions - estimate)


def _bands(equation: Equation) -> list[NoiseSpectrum]:
    """Spectra whose sums with positive weights cover smooth output noise, and white noise on the inputs."""
    knots = equation.band * (np.geomspace(KNOT_OFFSET, 1 + KNOT_OFFSET, KNOTS) - KNOT_OFFSET)
    level = FIRST_SHARE * float((equation.signals[:, 0] * equation.scale[0]).var())
    spectra = [NoiseSpectrum(level * hat, frequencies=knots) for hat in np.eye(KNOTS)]
    return spectra + [NoiseSpectrum(0.0, one[None]) for one in np.diag(equation.floors[1:]) if one.any()]


def _generic_plant(equation: Equation) -> Tensor:
    """The coefficients of (s + ω)ⁿ y = 0, with ω the output's RMS frequency: a generic first plant."""
    order = equation.variables.na + 1
    ratio = equation.target.std() * equation.target_scale / (equation.signals[:, 0].std() * equation.scale[0])
    coefficients = torch.zeros_like(equation.trajectory)
    for n in range(order):
        coefficients[:, n] = -math.comb(order, n) * ratio ** (1 - n / order)
    return coefficients * equation.scale / equation.target_scale
