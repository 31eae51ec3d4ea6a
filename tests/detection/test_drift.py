"""A servo axis in closed loop, whose free run drifts, gets its friction and no spring."""

import numpy as np
import pytest

from scripts.catalogue import servos
from torchlpv import detect


@pytest.mark.parametrize(
    ("seed", "tolerance"), [(1, 0.05), (3, 0.03)], ids=["no false spring", "no bent curve"]
)
def test_the_friction_holds_between_the_recorded_speeds(seed, tolerance):
    generator = np.random.default_rng(seed)
    axis = servos.Axis(2.0, 1.5, 0.0, 0.1, 0.0, 0.0, 0.0, cogging=0.05, bristles=1000, drive=400)
    model = detect(axis.record(servos.to_and_fro(generator), 0.0, generator)).model
    assert model.structure.blocks == (("dy",),) and list(model.structure.linear) == ["u"]
    speeds = np.outer([-1, 1], np.linspace(0.15, 1.0, 30)).ravel()
    friction = -model(model.reference | {"dy": speeds, "u": 0.0}) / model.structure.linear["u"]
    np.testing.assert_allclose(friction, 2.0 * speeds + 1.5 * np.sign(speeds), rtol=tolerance)
