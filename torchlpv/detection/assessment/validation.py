"""Free runs on samples that the coefficients were not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from torchlpv.data import Pair, Record
from torchlpv.detection.assessment.amplitude import output_error
from torchlpv.detection.result import Validation
from torchlpv.detection.search.dictionary import Dictionary
from torchlpv.detection.search.expansion import (
    Expansion,
)
from torchlpv.detection.search.final_fit import parameters_of, settle
from torchlpv.equations import Equation
from torchlpv.inference.gauss_helmert import Weighting, first_weighting, sensor_offsets
from torchlpv.inference.noise_model import NoiseModel
from torchlpv.model import Model

HELD_OUT_SHARE = 0.25
# The run is at most this many cycles of the band's top long. A pair's stays within one segment.
MOST_CYCLES, MOST_PAIR_CYCLES = 1000, 128
# The state is fitted to this many such cycles, and to no fewer samples than this.
STATE_CYCLES, STATE_SAMPLES = 8, 20
TRAINING_SEGMENTS, LINEAR_SEGMENTS, LINEAR_ROUNDS = 12, 4, 4


@dataclass(frozen=True, eq=False)
class Split:
    """The end of the longest experiment, and the equation of all the rest."""

    training: Equation
    test: Record | Equation  # a pair is run along its measured trajectory
    size: float  # the standard deviation of the whole experiment's output
    time: np.ndarray
    measured: np.ndarray

    def run(self, expansion: Expansion) -> np.ndarray | None:
        """The free run, or None if it diverges."""
        if isinstance(self.test, Equation):
            missed = output_error(self.test, expansion.gradient(self.test.trajectory)).cpu().numpy()
            return self.measured - missed if np.isfinite(missed).all() else None
        none = expansion.weights.new_zeros(len(expansion.weights), 0)
        model, record = Model(parameters_of(self.training, expansion, none, {})), self.test
        state = min(max(int(STATE_CYCLES * record.fs / model.band), STATE_SAMPLES), len(record) // 2)
        run = model.run(record, initial=record.y[:state], tolerance=1e-6, max_steps=50)
        return None if run.diverged else run.y

    def error(self, simulated: np.ndarray | None) -> float | None:
        return (
            None
            if simulated is None
            else float(np.sqrt(np.mean((self.measured - simulated) ** 2))) / self.size
        )


def split_of(items: Sequence[Record | Pair], equation: Equation) -> Split | None:
    """None if the data is too short to spare any."""
    lengths = [len(item) for item in items]
    longest, paired = int(np.argmax(lengths)), equation.directions is not None
    most = (MOST_PAIR_CYCLES if paired else MOST_CYCLES) * equation.fs / equation.band
    count, stop = int(min(HELD_OUT_SHARE * lengths[longest], most)), sum(lengths[: longest + 1])
    samples = ((equation.time - equation.time[0]) * equation.fs + 0.1).floor()
    tested = (samples >= stop - count) & (samples < stop)
    training, test = equation.where(~tested), equation.where(tested)
    if training is None or test is None:
        return None
    training = training.thinned(TRAINING_SEGMENTS)
    item = items[longest]
    if isinstance(item, Record):
        record = item[-count:]
        return Split(
            training, record, float(item.y.std()), record.start_time + np.arange(count) / record.fs, record.y
        )
    whole = replace(test.segments[0], length=len(test.time))
    small = equation.signals - sensor_offsets(equation)
    kept = torch.isin(equation.time, test.time)
    test = replace(test, segments=(whole,), directions=small[kept])
    size = float(small[:, 0].std() * equation.scale[0])
    measured = (test.signals[:, 0] * test.scale[0]).cpu().numpy()
    return Split(training, test, size, test.time.cpu().numpy(), measured)


def validate(split: Split, dictionary: Dictionary, weighting: Weighting, start: Expansion) -> Validation:
    """Refit the full fit `start` and the best linear model on the training part, and run both."""
    local = weighting.carried_to(split.training, start)
    simulated = split.run(settle(local, start.choice, rounds=1, steps=0)[1])
    linear = split.run(_best_linear(split.training, dictionary))
    return Validation(
        split.time, split.measured, simulated, linear, split.error(simulated), split.error(linear)
    )


def _best_linear(training: Equation, dictionary: Dictionary) -> Expansion:
    """Every variable, fitted for the least output error: rounds under white output noise converge to that."""
    training = training.thinned(LINEAR_SEGMENTS)
    choice = dict.fromkeys(dictionary.linear(), 3.0)
    weighting = first_weighting(training, NoiseModel(training, None), Expansion.zero(choice, training.target))
    return settle(weighting, choice, LINEAR_ROUNDS, 0)[1]
