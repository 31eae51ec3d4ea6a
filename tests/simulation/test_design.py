import numpy as np
import pytest

from torchlpv.errors import SettingError, TorchLPVWarning
from torchlpv.simulation import design_inputs


@pytest.mark.parametrize("inputs", [1, 3])
def test_the_inputs_fill_the_limit_and_mirror_each_other(inputs):
    design = design_inputs(1000, 2, (5, 30), 4.0, offset=1.5, inputs=inputs)
    both = np.concatenate([design.perturbed, design.mirrored]) - 1.5
    assert np.all(np.abs(both).max(axis=0) <= 4)
    assert np.abs(both).max(axis=0) == pytest.approx(4)
    np.testing.assert_allclose(design.perturbed + design.mirrored, 2 * design.baseline, atol=1e-12)
    assert design.perturbation.std(axis=0) / (np.sqrt(2) * design.baseline.std(axis=0)) == pytest.approx(0.03)
    assert len(set(design.frequencies)) == inputs


def test_the_spectra_are_lines_in_the_band():
    design = design_inputs(1000, 2, (5, 30), 4.0, frequency=7.1)
    frequencies = np.fft.rfftfreq(2000, 1e-3)
    large, small = np.abs(np.fft.rfft([design.baseline, design.perturbation]))
    assert frequencies[large > 1e-8].tolist() == [7.0] == list(design.frequencies)
    assert frequencies[small > 1e-8].tolist() == np.arange(5, 30.1, 0.5).tolist()


def test_a_thin_design_is_warned_of():
    with pytest.warns(TorchLPVWarning, match="Sample at 2000 Hz"):
        design_inputs(1000, 2, 200, 1)
    with pytest.warns(TorchLPVWarning, match="duration 4 s"):
        design_inputs(1000, 2, 5, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"band": 600}, "cannot show"),
        ({"duration": 0.01}, "duration 1 s"),
        ({"duration": 1e9}, "Shorten"),
        ({"share": 3}, "small"),
        ({"frequency": 0.01}, "no whole cycle"),
        ({"frequency": 700}, "so fast"),
        ({"amplitude": -1}, "above zero"),
    ],
)
def test_an_impossible_design_is_refused(changes, message):
    with pytest.raises(SettingError, match=message):
        design_inputs(**{"fs": 1000, "duration": 2, "band": 20, "amplitude": 1} | changes)
