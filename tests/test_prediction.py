import numpy as np
import pytest
from scipy.signal import lfilter, lfiltic

from torchlpv.prediction import all_pole


@pytest.mark.parametrize("samples", [0, 2, 50])
@pytest.mark.parametrize("past", [[0.0], [1.0, -2.0], [0.3, 0.1, 1.0, -2.0, 0.5]])
def test_the_all_pole_filter_is_scipys(samples, past):
    poles, drive = np.poly([0.9, -0.5, 0.7]), np.random.default_rng(0).normal(size=50)
    expected = lfilter([1.0], poles, drive, zi=lfiltic([1.0], poles, past[::-1]))[0]
    np.testing.assert_allclose(all_pole(poles, drive[:samples], past), expected[:samples])
