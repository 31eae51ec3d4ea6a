"""The recordings that every method gets, and what a method gives back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import butter, sosfiltfilt

from torchlpv.data import Pair, Record, read_record
from torchlpv.simulation import Noise, simulate_example, system_names
from torchlpv.structure import Structure
from torchlpv.variables import Variables

SNRS = (10, 25, 40)
# Each experiment's noise levels, in dB. Broadband records suit every method, so they get the most.
KINDS = {"record": SNRS, "lab": (25,)}
# A test's seed lies this far from its case's, beyond every other case's.
TEST_OFFSET = 1_000_000
# The start of the fresh run serves as the test: a grid needs hundreds of free runs.
TEST_SAMPLES = 1000
# Enough to fill the longest lags at the coarsest step.
GIVEN_SAMPLES = 100
# Steep enough to keep a band and drop the noise above it, and still well conditioned.
FILTER_ORDER = 6
# From this many samples on, the peers' grids reach to larger models.
LONG_RECORD = 10_000

SILVERBOX_FILE = "SNLS80mV.csv"
SILVERBOX_RATE = 1e7 / 2**14
SILVERBOX_TOP = 200.0
# The benchmark's own split, and its own number of samples that give the state.
SILVERBOX_FIT = slice(40650, 105712)
SILVERBOX_TESTS = {"multisine": slice(105712, 127400), "arrow": slice(100, 40575)}
SILVERBOX_GIVEN = 50
# Two parts of the fitting range: settings are fitted on the first and compared on the second.
SILVERBOX_TRIAL, SILVERBOX_VALIDATION = slice(0, 16384), slice(-8192, None)
SILVERBOX_TRUTH = Structure((("y",),), {"dy": np.nan, "u": np.nan})


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a method sees. `top` is the highest excited frequency in Hz, which only the peers use."""

    data: Record | Pair
    variables: Variables
    top: float

    @property
    def records(self) -> tuple[Record, ...]:
        return self.data.records if isinstance(self.data, Pair) else (self.data,)

    @property
    def long(self) -> bool:
        return len(self.data) >= LONG_RECORD

    @property
    def cycle(self) -> float:
        """Samples in one cycle of the top frequency."""
        return self.data.fs / self.top


@dataclass(frozen=True, eq=False)
class Drive:
    """All that a free run sees: the inputs (N, inputs), and the output's first samples."""

    inputs: np.ndarray
    initial: np.ndarray
    fs: float


@dataclass(frozen=True)
class Fitted:
    """`run` gives the output at every `step`-th sample. A model in discrete time has no `structure`."""

    run: Callable[[Drive], np.ndarray]
    structure: Structure | None = None
    step: int = 1


@dataclass(frozen=True)
class Method:
    """`fit` takes the `default` setting, or one of those that `grid` lists for the problem.

    A method without a grid may name the setting that its manual calls the most `accurate`.
    """

    fit: Callable[[Problem, Any], Fitted]
    default: Any
    grid: Callable[[Problem], Sequence[Any]]
    accurate: Any = None


@dataclass(frozen=True, eq=False)
class Target:
    """A drive, and the output that it should give."""

    drive: Drive
    y: np.ndarray

    def error(self, fitted: Fitted) -> float:
        """The free run's RMS error after the given samples, or infinity if the run diverges."""
        samples = np.arange(0, len(self.y), fitted.step)
        with np.errstate(all="ignore"):
            output = fitted.run(self.drive)
            if len(output) < len(samples):
                return np.inf
            misses = (output - self.y[samples])[samples >= len(self.drive.initial)]
            error = float(np.sqrt(np.mean(misses**2)))
        return error if np.isfinite(error) else np.inf


@dataclass(frozen=True)
class Case:
    system: str
    kind: Any
    snr: int
    seed: int

    def __str__(self) -> str:
        return f"{self.kind}-{self.snr}dB-{self.system}-{self.seed}"

    def simulate(self) -> tuple[Problem, Target, Structure]:
        """The noisy recordings, a fresh and noise-free run of the same experiment, and the truth."""
        noise = Noise(float(self.snr), on_baseline=True)
        fit = simulate_example(self.system, self.kind, seed=self.seed, noise=noise)
        fresh = simulate_example(self.system, self.kind, seed=self.seed + TEST_OFFSET, noise=Noise(None)).data
        test = fresh.perturbed if isinstance(fresh, Pair) else fresh
        assert fit.system.structure is not None
        return (
            Problem(fit.data, fit.system.variables, fit.experiment.top),
            target_of(test[:TEST_SAMPLES], GIVEN_SAMPLES),
            fit.system.structure,
        )


@dataclass(frozen=True)
class Silverbox:
    whole: Problem
    trial: Problem
    validation: Target
    tests: dict[str, Target]


def cases(seed: int) -> Iterator[Case]:
    """Every example plant in every experiment at each of its noise levels, each with the next seed."""
    combinations = ((name, kind, snr) for kind in KINDS for snr in KINDS[kind] for name in system_names())
    return (Case(*combination, seed + i) for i, combination in enumerate(combinations))


def target_of(record: Record, given: int) -> Target:
    return Target(Drive(record.inputs, record.y[:given], record.fs), record.y)


def read_silverbox(folder: Path) -> Silverbox:
    record = read_record(folder / SILVERBOX_FILE, input="V1", output="V2", fs=SILVERBOX_RATE)
    fitting, variables = record[SILVERBOX_FIT], Variables(na=1, nb=2)
    return Silverbox(
        Problem(fitting, variables, SILVERBOX_TOP),
        Problem(fitting[SILVERBOX_TRIAL], variables, SILVERBOX_TOP),
        target_of(fitting[SILVERBOX_VALIDATION], SILVERBOX_GIVEN),
        {name: target_of(record[part], SILVERBOX_GIVEN) for name, part in SILVERBOX_TESTS.items()},
    )


def low_pass(values: np.ndarray, cutoff: float) -> np.ndarray:
    """Without delay, below `cutoff` cycles a sample. From half a cycle up, nothing is removed."""
    if cutoff >= 0.5:
        return values
    padding = min(len(values) - 1, round(FILTER_ORDER / cutoff))
    return sosfiltfilt(butter(FILTER_ORDER, 2 * cutoff, output="sos"), values, padlen=padding)
