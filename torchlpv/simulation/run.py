"""Running an experiment on a system."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from torchlpv.data import Pair, Record
from torchlpv.errors import SettingError
from torchlpv.simulation.checks import whole
from torchlpv.simulation.excitations import Excitation
from torchlpv.simulation.experiment import Experiment, listed
from torchlpv.simulation.integration import Inputs, acting, integrate
from torchlpv.simulation.noise import Noise
from torchlpv.simulation.signals import Signal
from torchlpv.simulation.system import System, only_structure
from torchlpv.structure import Structure

_ROLES = ("baseline", "perturbed", "mirrored")
_SIGNS = np.array([0.0, 1.0, -1.0])


@dataclass(frozen=True, eq=False)
class Simulation:
    """The measured `data`, and the truth behind it."""

    data: Record | Pair
    system: System
    experiment: Experiment
    noise: Noise
    trajectories: np.ndarray  # (records, N, system.variables): every record's true variables
    deviations: np.ndarray  # (outputs + inputs,): the noise's standard deviation on each signal

    @property
    def trajectory(self) -> np.ndarray:
        """The true variables (N, variables) of the record, or of a pair's baseline."""
        return self.trajectories[0]

    @property
    def structures(self) -> dict[str, Structure] | None:
        """The structures that the data should show, if they are known. A free response shows no input."""
        truths, variables = self.system.structures, self.system.variables
        if truths is None or self.experiment.excitation is not None:
            return truths
        seen, shown = set(variables.names[: variables.states]), {}
        for output, truth in truths.items():
            blocks = [block for block in truth.blocks if seen & set(block)]
            # With its input at zero, a subfunction of input and output may have become anything.
            if not all(seen >= set(block) for block in blocks):
                return None
            linear = {name: value for name, value in truth.linear.items() if name in seen}
            shown[output] = Structure(tuple(blocks), linear, tuple(x for x in truth.dropped if x in seen))
        return shown

    @property
    def structure(self) -> Structure | None:
        """The same for a system with one output."""
        return only_structure(self.structures)


def simulate(system: System, experiment: Experiment, noise: Noise | None = None, seed: int = 0) -> Simulation:
    """Run `experiment`. One seed gives the same inputs whatever the noise, and at any amplitude."""
    noise = noise or Noise(snr=None)
    streams = np.random.SeedSequence(whole(seed, "The seed", 0)).spawn(3)
    large, small, measuring = map(np.random.default_rng, streams)
    records = 1 if experiment.perturbation is None else 2 + bool(experiment.mirrored)
    inputs = _inputs(system, experiment, records, large, small)

    settling = round(experiment.settle * experiment.fs)
    time = np.arange(-settling, experiment.samples) / experiment.fs
    states = integrate(system, inputs, time, _initial(system, experiment, records), experiment.hold)
    variables, outputs, time, states = (
        system.variables,
        system.variables.outputs,
        time[settling:],
        states[settling:],
    )
    late = acting(variables, inputs, 1 / experiment.fs if experiment.hold else None)
    driven = [late(time, signal - outputs, n) for signal, n in variables.layout[variables.states :]]
    trajectories = np.dstack([states, *driven]).transpose(1, 0, 2)

    applied = [inputs(time, i, 0) for i in range(0 if experiment.excitation is None else variables.inputs)]
    signals = np.dstack([states[:, :, variables.levels[:outputs]], *applied]).transpose(1, 0, 2)
    deviations = _add_noise(signals, outputs, noise, experiment.top / experiment.fs, measuring)
    made = [
        Record(x[:, outputs:], x[:, :outputs], experiment.fs, name, start_time=settling / experiment.fs)
        for x, name in zip(signals, _ROLES if records > 1 else ["the simulated record"], strict=False)
    ]
    data = Pair(*made) if records > 1 else made[0]
    return Simulation(data, system, experiment, noise, trajectories, deviations)


def _initial(system: System, experiment: Experiment, records: int) -> np.ndarray:
    states = system.variables.states
    if len(experiment.initial) > states:
        raise SettingError(
            f"The initial state has {len(experiment.initial)} values, and the system's order is "
            f"{states}. Give at most that many: {', '.join(system.variables.names[:states])}."
        )
    initial = np.zeros((records, states))
    initial[:, : len(experiment.initial)] = experiment.initial
    return initial


def _inputs(
    system: System,
    experiment: Experiment,
    records: int,
    large: np.random.Generator,
    small: np.random.Generator,
) -> Inputs:
    variables = system.variables
    if experiment.hold and any(variables.names[j] in system.arguments for j in variables.input_rates):
        raise SettingError("A held input has no derivatives, and this system needs them. Leave hold off.")
    if records > 1 and not variables.inputs:
        raise SettingError("This system has no input to perturb. Simulate one record of it.")
    excitations = _draw(experiment.excitation, variables.inputs, experiment.duration, large)
    perturbations = _draw(experiment.perturbation, variables.inputs, experiment.duration, small)

    def inputs(time: np.ndarray, index: int, derivative: int) -> np.ndarray:
        values = np.zeros((len(time), records))
        if excitations:
            values += excitations[index](time, derivative)[:, None]
        if perturbations:
            values += perturbations[index](time, derivative)[:, None] * _SIGNS[:records]
        return values

    return inputs


def _draw(
    excitation: Excitation | Sequence[Excitation] | None,
    inputs: int,
    duration: float,
    generator: np.random.Generator,
) -> list[Signal]:
    parts = listed(excitation)
    if len(parts) not in (0, 1, inputs):
        raise SettingError(f"There are {len(parts)} excitations for {inputs} inputs. Give one, or one each.")
    return [part.draw(duration, generator) for part in (parts * inputs if len(parts) == 1 else parts)]


def _add_noise(
    signals: np.ndarray, outputs: int, noise: Noise, top: float, generator: np.random.Generator
) -> np.ndarray:
    """Add the noise to `signals` (records, N, outputs + inputs), and return its standard deviations."""
    paired = len(signals) > 1
    deviations = (signals[1] - signals[0] if paired else signals[0]).std(axis=0)
    for column in range(signals.shape[2]):
        snr = noise.input_snr if column >= outputs else noise.snr
        deviations[column] *= 0.0 if snr is None else 10 ** (-snr / 20)
        for record in signals[1:] if paired and not noise.on_baseline else signals:
            record[:, column] += deviations[column] * noise.draw(len(record), top, generator)
    return deviations
