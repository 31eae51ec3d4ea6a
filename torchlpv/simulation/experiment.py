"""What is applied to a system, and how it is sampled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from torchlpv.errors import SettingError
from torchlpv.simulation.checks import finite, positive, whole
from torchlpv.simulation.excitations import Excitation, Multisine

# The paper's proportions: 1,000 samples at 50 a cycle of the top frequency, and a perturbation of 0.1 %.
PAIR_SAMPLES = 1000
PAIR_OVERSAMPLING = 50
PERTURBATION_SHARE = 1e-3
# Unless a system says otherwise, its large sine has this share of the top frequency.
SINE_SHARE = 0.33
# A record is sampled fast enough to hold the seventh harmonic of its top frequency.
RECORD_SAMPLES = 4096
RECORD_OVERSAMPLING = 16
# Cycles of the top frequency that pass before the first sample.
SETTLING_CYCLES = 20
# Ten times the longest record that detection is measured on.
MAX_SAMPLES = 10_000_000


@dataclass(frozen=True)
class Experiment:
    """`samples` samples at `fs` Hz, after `settle` seconds from the state `initial`, or else from rest.

    The state is y, dy, …, or y1, dy1, …, y2, ….
    With a `perturbation` it gives a Pair, and otherwise a Record. Without an `excitation` it gives a free
    response. Several inputs each draw their own signal, from one excitation or from one each.
    With `hold`, the inputs are constant between samples.
    """

    fs: float
    samples: int
    excitation: Excitation | Sequence[Excitation] | None
    perturbation: Excitation | Sequence[Excitation] | None = None
    mirrored: bool = False
    settle: float = 0.0
    initial: Sequence[float] = ()
    hold: bool = False

    def __post_init__(self) -> None:
        positive(self.fs, "The experiment's fs")
        whole(self.samples, "The number of samples", 4)
        if finite(self.settle, "The settling time") < 0:
            raise SettingError(f"The settling time is {self.settle!r}. Give zero or more seconds.")
        if self.samples + self.settle * self.fs > MAX_SAMPLES:
            raise SettingError(f"A simulation takes at most {MAX_SAMPLES:,} samples, settling included.")
        if not hasattr(self.initial, "__len__"):
            raise SettingError(f"The initial state is {self.initial!r}. Give a list: [y, dy, …].")
        object.__setattr__(self, "initial", tuple(finite(x, "The initial state") for x in self.initial))
        if self.perturbation is None and self.mirrored:
            raise SettingError("Only a pair has a mirrored record. Give a perturbation, or leave it out.")
        if self.perturbation is not None and self.excitation is None:
            raise SettingError("A pair needs a large input to perturb. Give an excitation.")
        for part in (*listed(self.excitation), *listed(self.perturbation)):
            if not isinstance(part, Excitation):
                raise SettingError(f"{part!r} is no excitation. Give a Sine, Multisine, Chirp or the like.")
            if part.band[1] >= self.fs / 2:
                raise SettingError(
                    f"The input reaches {part.band[1]:g} Hz, which samples at {self.fs:g} Hz cannot show. "
                    "Keep it below half of fs."
                )

    @property
    def duration(self) -> float:
        return self.samples / self.fs

    @property
    def top(self) -> float:
        """The top frequency, in Hz, of the perturbation or else of the excitation."""
        parts = listed(self.perturbation) or listed(self.excitation)
        return max((part.band[1] for part in parts), default=self.fs / RECORD_OVERSAMPLING)


def listed(excitation: Excitation | Sequence[Excitation] | None) -> tuple[Excitation, ...]:
    if excitation is None:
        return ()
    return tuple(excitation) if isinstance(excitation, Sequence) else (excitation,)


def amplitude(excitation: Excitation | Sequence[Excitation] | None) -> float:
    """The amplitude of a sine as strong as the strongest of the inputs."""
    return math.sqrt(2) * max((part.rms for part in listed(excitation)), default=0.0)


def pair_experiment(
    excitation: Excitation | Sequence[Excitation], top: float, initial: Sequence[float] = ()
) -> Experiment:
    """A pair in the paper's proportions, whose perturbation reaches `top` Hz."""
    perturbation = Multisine(PERTURBATION_SHARE * amplitude(excitation), (0.0, top))
    return Experiment(
        PAIR_OVERSAMPLING * top,
        PAIR_SAMPLES,
        excitation,
        perturbation,
        settle=SETTLING_CYCLES / top,
        initial=initial,
    )


def record_experiment(
    rms: float, top: float, offset: float = 0.0, initial: Sequence[float] = ()
) -> Experiment:
    """One record of a random multisine that reaches `top` Hz."""
    excitation = Multisine(rms, (0.0, top), offset)
    return Experiment(
        RECORD_OVERSAMPLING * top, RECORD_SAMPLES, excitation, settle=SETTLING_CYCLES / top, initial=initial
    )
