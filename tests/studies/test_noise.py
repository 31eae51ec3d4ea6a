import numpy as np
import pytest

from torchlpv.simulation import Noise, simulate_example
from torchlpv.studies import known_noise


def small(data, kind):
    if kind == "record":
        return np.column_stack([data.y, data.u])
    up, down = data.perturbed, data.mirrored or data.baseline
    return np.column_stack([up.y - down.y, up.u - down.u]) / (2 if data.mirrored else 1)


@pytest.mark.parametrize("kind", ["pair", "lab", "record"])
@pytest.mark.parametrize("both", [False, True])
def test_the_spectrum_whitens_the_noise_that_was_added(kind, both):
    noise = Noise(20, 30, coloured=both, on_baseline=both)
    noisy, clean = (simulate_example("linear", kind, noise=x) for x in (noise, Noise(None)))
    added = small(noisy.data, kind) - small(clean.data, kind)
    window = np.hanning(len(added))[:, None]
    power = np.abs(np.fft.rfft(added * window, axis=0)) ** 2 / np.sum(window**2)
    frequencies = np.fft.rfftfreq(len(added), 1 / noisy.data.fs)
    known = known_noise(noisy)
    for column, table in enumerate([known.output, known.input[:, 0]]):
        expected = np.interp(frequencies, known.frequencies, table)
        assert np.mean(power[:, column] / expected) == pytest.approx(1, abs=0.2)
