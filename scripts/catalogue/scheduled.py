"""Linear parameter-varying plants. u1 drives them, and u2 and u3 are measured scheduling signals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import cos, exp, sin, sqrt, tanh

import numpy as np

from torchlpv import Record
from torchlpv.simulation import Multisine, Noise, System, record_experiment, simulate

# The scheduling signals have this RMS value, and reach this share of the driving input's top frequency.
SCHEDULING_RMS, SCHEDULING_BAND = 0.4, 0.15
# As constant settings, one signal or each of two takes this many values within ± the reach.
SETTINGS, SETTING_REACH = {1: 6, 2: 4}, 0.9


@dataclass(frozen=True)
class ScheduledPlant:
    """`dependencies` names, for each variable whose coefficient varies, the signals that it depends on."""

    function: Callable[..., float]
    order: int
    dependencies: Mapping[str, set[str]]
    top: float = 0.5  # Hz, of the driving input

    @property
    def system(self) -> System:
        return System(self.function, self.order)

    @property
    def scheduling(self) -> list[str]:
        return [f"u{i}" for i in range(2, self.system.variables.inputs + 1)]

    def record(self, seed: int, snr: float = 25.0) -> Record:
        """One record in which the scheduling signals wander."""
        experiment = record_experiment(1.0, self.top)
        wandering = Multisine(SCHEDULING_RMS, (0.0, SCHEDULING_BAND * self.top))
        inputs = [experiment.excitation, *[wandering] * len(self.scheduling)]
        return simulate(self.system, replace(experiment, excitation=inputs), Noise(snr), seed).data

    def runs(self, seed: int, snr: float = 25.0) -> list[Record]:
        """As many samples in several runs, one for each constant setting on a grid, in a random order."""
        levels = np.linspace(-SETTING_REACH, SETTING_REACH, SETTINGS[len(self.scheduling)])
        settings = np.random.default_rng(seed).permutation(list(product(levels, repeat=len(self.scheduling))))
        experiment = record_experiment(1.0, self.top)
        experiment = replace(experiment, samples=experiment.samples // len(settings))
        found = []
        for number, setting in enumerate(settings):
            inputs = [experiment.excitation, *(_Setting(level) for level in setting)]
            run = simulate(
                self.system, replace(experiment, excitation=inputs), Noise(snr), len(settings) * seed + number
            )
            found.append(Record(run.data.u, run.data.y, run.data.fs, f"run {number + 1}"))
        return found


@dataclass(frozen=True)
class _Setting:
    """An input that stays at one level."""

    level: float
    rms: float = 0.0
    band: tuple[float, float] = (0.0, 0.0)

    def draw(self, duration, generator):
        return lambda time, derivative=0: np.full(np.shape(time), 0.0 if derivative else self.level)


DEVELOPMENT = {
    "spring": ScheduledPlant(lambda y, dy, u1, u2: -(2 + u2) * y - 0.8 * dy + u1, 2, {"y": {"u2"}}),
    "heat_exchanger": ScheduledPlant(
        lambda y, u1, u2: -exp(0.6 * u2) * y + (1 + 0.5 * tanh(2 * u2)) * u1, 1, {"y": {"u2"}, "u1": {"u2"}}
    ),
    "gantry": ScheduledPlant(
        lambda y, dy, u1, u2, u3: -(2 + sin(1.5 * u2)) * y - (0.9 + 0.4 * u3) * dy + u1,
        2,
        {"y": {"u2"}, "dy": {"u3"}},
    ),
    "wing": ScheduledPlant(
        lambda y, dy, u1, u2, u3: -(2 + 0.8 * u2) * y - (1 + 0.4 * u3) * dy + exp(0.4 * u2 + 0.3 * u3) * u1,
        2,
        {"y": {"u2"}, "dy": {"u3"}, "u1": {"u2", "u3"}},
    ),
}
REPORTING = {
    "damper": ScheduledPlant(
        lambda y, dy, u1, u2: -1.5 * y - (0.8 + 0.4 * tanh(2 * u2)) * dy + u1, 2, {"dy": {"u2"}}
    ),
    "valve": ScheduledPlant(
        lambda y, dy, u1, u2: -2 * y - 1.2 * dy + (1.5 + cos(2 * u2)) * u1, 2, {"u1": {"u2"}}
    ),
    "crane": ScheduledPlant(
        lambda y, dy, u1, u2: (u1 - 4 * y) / (2.5 + u2) - 0.5 * dy, 2, {"y": {"u2"}, "u1": {"u2"}}
    ),
    "pipe": ScheduledPlant(lambda y, u1, u2: -sqrt(2 + u2) * y + 0.8 * u1, 1, {"y": {"u2"}}),
    "steering": ScheduledPlant(
        lambda y, dy, u1, u2: -(1.5 + u2 * u2) * y - 2.4 / (2.4 + u2) * dy + (1 + 0.4 * u2) * u1,
        2,
        {"y": {"u2"}, "dy": {"u2"}, "u1": {"u2"}},
    ),
    "drive_train": ScheduledPlant(
        lambda y, dy, d2y, u1, u2: -y - (2.5 + 0.8 * u2) * dy - 2 * d2y + u1, 3, {"dy": {"u2"}}, 0.4
    ),
    "oven": ScheduledPlant(
        lambda y, u1, u2, u3: -(1.2 + 0.6 * u2) * y + exp(0.5 * u3) * u1, 1, {"y": {"u2"}, "u1": {"u3"}}
    ),
    "rotor": ScheduledPlant(
        lambda y, dy, u1, u2, u3: -(2 + 0.7 * u2 + u3 * u3) * y - 0.7 * dy + u1, 2, {"y": {"u2", "u3"}}
    ),
    "airframe": ScheduledPlant(
        lambda y, dy, u1, u2, u3: -(2 + 0.6 * u2) * (1 + 0.3 * u3) * y - (1 + 0.4 * u2) * dy + u1,
        2,
        {"y": {"u2", "u3"}, "dy": {"u2"}},
    ),
    "idle_signal": ScheduledPlant(
        lambda y, dy, u1, u2, u3: -1.8 * y - exp(-0.7 * u3) * dy + u1, 2, {"dy": {"u3"}}
    ),
}
