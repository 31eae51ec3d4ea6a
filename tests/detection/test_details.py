"""Details that only fit one repeated motion stay out of the model."""

import numpy as np
import pytest
from scipy.signal import lfilter

from torchlpv import Record, detect

FS, PARTS = 100.0, 20


pytestmark = pytest.mark.filterwarnings("ignore:The simulation leaves")


def servo():
    """A unit mass with Dahl friction and cogging, which a controller takes along one motion three times."""
    speeds = np.tile(np.repeat([0.4, 0, 0.8, 0, -0.4, 0, -0.8, 0], [50, 5, 60, 5] * 2), 3)
    y = dy = bristle = 0.0
    samples, step = [], 1 / (FS * PARTS)
    for wanted in np.cumsum(lfilter(np.ones(8) / 8, 1, speeds)) / FS:
        samples.append((u := 300 * (wanted - y) - 25 * dy, y))
        for _ in range(PARTS):
            bristle += step * 60 * (dy - abs(dy) * bristle)
            dy += step * (u - 2 * dy - 1.5 * bristle - 0.1 * np.sin(40 * y))
            y += step * dy
    force, position = np.transpose(samples)
    return Record(force, position + 2e-5 * np.random.default_rng(0).normal(size=len(position)), FS)


def test_with_min_effect_0_details_that_do_not_carry_over_are_left_out_with_a_warning():
    result = detect(servo(), min_effect=0)
    (warning,) = (x for x in result.diagnostics if x.name == "minor effects")
    assert warning.warning and "another input" in warning.message
    assert result.structure.blocks == (("dy",),) and result.settings["min_effect"] == 0.01
    # The true friction balances this force between the two recorded speeds.
    run = result.model.simulate(np.full(400, 2.7), FS, state=[0.0, 0.5])
    assert 0.4 < run[-1] - run[-101] < 0.8
