"""A servo axis in closed loop, whose free run drifts, gets its friction and no spring."""

import numpy as np

from scripts.catalogue import servos
from torchlpv import detect


def friction_error(seed):
    """The friction's largest relative error between the recorded speeds. The structure must be right."""
    generator = np.random.default_rng(seed)
    axis = servos.Axis(2.0, 1.5, 0.0, 0.1, 0.0, 0.0, 0.0, cogging=0.05, bristles=1000, drive=400)
    model = detect(axis.record(servos.to_and_fro(generator), 0.0, generator)).model
    assert model.structure.blocks == (("dy",),) and list(model.structure.linear) == ["u"]
    speeds = np.outer([-1, 1], np.linspace(0.15, 1.0, 30)).ravel()
    friction = -model(model.reference | {"dy": speeds, "u": 0.0}) / model.structure.linear["u"]
    return np.abs(friction / (2.0 * speeds + 1.5 * np.sign(speeds)) - 1).max()


def test_no_run_gets_a_spring_and_most_get_the_friction_between_the_recorded_speeds():
    best, _, third, _ = sorted(map(friction_error, range(4)))
    assert best < 0.03 and third < 0.1
