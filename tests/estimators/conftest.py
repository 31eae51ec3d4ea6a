from dataclasses import dataclass

import pytest
import torch

from torchlpv.equations import Equation, NoiseSpectrum, build_equation, error_covariance
from torchlpv.simulation import Noise, Simulation, simulate_example


@dataclass(frozen=True)
class Case:
    simulation: Simulation
    equation: Equation  # standardised
    truth: torch.Tensor  # the coefficients, in its units
    noise: NoiseSpectrum
    covariance: torch.Tensor

    def error(self, fit):
        return float((fit.coefficients().detach() - self.truth).norm() / self.truth.norm())


@pytest.fixture(scope="session")
def duffing():
    """A pair from d2y = −y − 0.5 y³ − 0.5 dy + u, with du as a false candidate."""
    simulation = simulate_example("duffing", noise=Noise(50.0))
    plain = build_equation(simulation.data, 1, 1, band=1.2)
    equation = plain.standardised()
    slopes = simulation.system.gradient(plain.trajectory.numpy(), plain.variables.names)
    truth = torch.as_tensor(slopes) * equation.scale / equation.target_scale
    noise = NoiseSpectrum(simulation.deviations[0] ** 2)
    return Case(simulation, equation, truth, noise, error_covariance(equation, truth, noise))
