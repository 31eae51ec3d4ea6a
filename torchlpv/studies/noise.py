"""A simulation's noise, for estimators that take it as known."""

import numpy as np

from torchlpv.equations import NoiseSpectrum
from torchlpv.errors import SettingError
from torchlpv.simulation import Simulation

# Points of the table, which is evenly spaced in the logarithm so that it resolves a narrow resonance.
POINTS = 4096
LOWEST = 1e-6


def known_noise(simulation: Simulation) -> NoiseSpectrum:
    """The spectrum of the noise that was added to the record, or that a pair's small signals carry."""
    if simulation.system.variables.outputs > 1:
        raise SettingError(
            "A given noise describes one output, and this system has several. Let it be learned."
        )
    experiment, noise = simulation.experiment, simulation.noise
    variances = simulation.deviations**2
    if experiment.mirrored:
        variances = variances / 2
    elif experiment.perturbation is not None and noise.on_baseline:
        variances = variances * 2
    cycles = np.geomspace(LOWEST, 0.5, POINTS)
    shape = noise.power(cycles, experiment.top / experiment.fs)
    inputs = np.outer(shape, variances[1:]) if len(variances) > 1 else 0.0
    return NoiseSpectrum(shape * variances[0], inputs, frequencies=cycles * experiment.fs)
