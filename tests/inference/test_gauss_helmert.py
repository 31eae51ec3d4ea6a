"""The rounds and the noise that they learn, against a plant and a noise that are known."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter
from scipy.stats import Covariance, multivariate_normal

from torchlpv import NoiseSpectrum
from torchlpv.equations import build_equation
from torchlpv.inference.gauss_helmert import converge, first_weighting
from torchlpv.inference.gaussian import Posterior, whiten_all
from torchlpv.inference.noise_learning import ENOUGH, learn_noise
from torchlpv.inference.noise_model import NoiseModel
from torchlpv.simulation import Noise, example

# Duffing's oscillator, in the functions of `Cubic`.
TRUTH = np.array([-1.0, -0.5, 1.0, -0.5])
BAND, DEVIATION = 1.0, 0.1
WIDE = 10.0


@dataclass
class Cubic:
    """f = weights · (y, dy, u, y³)."""

    weights: torch.Tensor

    def prior_rows(self, equation, signals):
        return WIDE * equation.rows(torch.column_stack([signals, signals[:, 0] ** 3]))

    def rows(self, equation, signals):
        return self.prior_rows(equation, signals) @ self.weights / WIDE

    def gradient(self, points):
        slopes = self.weights[:3].repeat(len(points), 1)
        slopes[:, 0] += 3 * self.weights[3] * points[:, 0] ** 2
        return slopes


NOTHING = Cubic(torch.zeros(4).double())


def refit(weighting, last):
    rows = last.prior_rows(weighting.equation, weighting.signals), weighting.target
    return Cubic(WIDE * Posterior.from_rows(*(whiten_all(weighting.factors, x) for x in rows)).weights)


@pytest.fixture(scope="module")
def clean():
    return example("duffing", "record", samples=2000, noise=Noise(None))


def equation_of(record, noise=0.0):
    return build_equation(replace(record, y=record.y + noise), 1, 0, band=BAND)


def white(record):
    return DEVIATION * np.random.default_rng(0).normal(size=len(record))


def settled(equation, given=None, coloured=False):
    weighting = first_weighting(equation, NoiseModel(equation, given), NOTHING)
    weighting = weighting.with_free_spectrum() if coloured else weighting
    return converge(weighting, refit(weighting, NOTHING), refit, 12, steps=4, tolerance=1e-3)


def spectrum(weighting):
    """The frequencies in Hz, and the output noise's power there, which for white noise is its variance."""
    errors = weighting.errors[0]
    count = errors.transfers[0].shape[1]
    return errors.sinusoids.frequencies[:count], errors.powers(weighting.parameters)[:count].numpy()


@pytest.fixture(scope="module")
def known(clean):
    return settled(equation_of(clean, white(clean)), NoiseSpectrum(DEVIATION**2))


def test_the_rounds_find_the_plant_where_least_squares_is_biased(known):
    weighting, fit = known
    equation = weighting.equation
    design = NOTHING.prior_rows(equation, equation.signals) / WIDE
    plain = np.linalg.lstsq(design, equation.rows(equation.target), rcond=None)[0]
    assert np.abs(fit.weights.numpy() - TRUTH).max() < min(0.03, np.abs(plain - TRUTH).max() / 3)


def test_the_cleaned_output_is_far_closer_to_the_true_one(known, clean):
    weighting, true = known[0], equation_of(clean).signals[:, 0]
    before, after = ((x[:, 0] - true).std() for x in (weighting.equation.signals, weighting.signals))
    assert after < 0.5 * before


def test_the_true_f_leaves_a_residual_of_unit_variance(known):
    residual = known[0].residual(Cubic(torch.tensor(TRUTH)))
    assert float(residual.square().mean()) == pytest.approx(1, abs=3 * (2 / len(residual)) ** 0.5)


def test_the_level_of_white_noise_is_learned(clean):
    weighting, _ = settled(equation_of(clean, white(clean)))
    np.testing.assert_allclose(spectrum(weighting)[1], DEVIATION**2, rtol=0.2)


def test_the_spectrum_of_coloured_noise_is_learned(clean):
    denominator = [1.0, -0.9]
    noise = lfilter([0.2], denominator, white(clean))
    frequencies, learned = spectrum(settled(equation_of(clean, noise), coloured=True)[0])
    turns = np.exp(2j * np.pi * frequencies / clean.fs)
    true, inside = np.abs(0.2 * DEVIATION / np.polyval(denominator, turns)) ** 2, frequencies < BAND
    assert true[inside].max() > 30 * true[inside].min()
    assert np.sqrt(np.mean(np.log(learned / true)[inside] ** 2)) < 0.4


def test_learning_reaches_the_maximum_of_the_dense_log_density(known):
    equation = known[0].linearised.part([0])
    noise = NoiseModel(equation, None)
    errors = noise.errors(equation, equation.segments[0], known[0].equation.split(known[0].coefficients)[0])
    target, columns = equation.rows(equation.target), NOTHING.prior_rows(equation, equation.signals)

    def cost(parameters):
        factor = errors.factor(parameters)
        covariance = (factor @ factor.T + columns @ columns.T).numpy()
        return -multivariate_normal(cov=Covariance.from_cholesky(np.linalg.cholesky(covariance))).logpdf(
            target
        )

    best = minimize_scalar(lambda x: cost(x * noise.level), bounds=(-12, 2), options={"xatol": 0.01})
    for start in (best.x - 5, best.x + 5):
        found, _ = learn_noise(
            noise, [errors], target, columns, start * noise.level, noise.level[:, None], 12
        )
        assert cost(found) < best.fun + 2 * ENOUGH < cost(start * noise.level) - 100
