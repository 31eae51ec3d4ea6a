"""What an element of a chain is, where it can stand, and how it offers itself to the search."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from torchlpv.fitting.curves import LearnedCurve
from torchlpv.proposals.chains.sheet import Sheet

# In series: before the first block, between two, after the last, and after the output's gain and offset.
# Beside the series: as a force on a section of a block, and as a term that is added to the output.
Place = Literal["input", "inner", "sensor", "reading", "section", "output"]
CURVE_KINDS = {
    "input": "input curve",
    "inner": "inner curve",
    "sensor": "sensor curve",
    "reading": "sensor curve",
    "section": "feedback curve",
}


class Guess(NamedTuple):
    """A parameter's starting value. One that may be zero also needs its typical size."""

    value: float
    size: float = 0.0


class StateGuess(NamedTuple):
    """A new state's rough `path` (samples,), from which each run takes its start, and its typical motion."""

    path: np.ndarray
    scale: float


# Starting values by name, for parameters, states and curves.
Starts = Mapping[str, Guess | StateGuess | LearnedCurve]


@dataclass(frozen=True, eq=False)
class Site:
    """A `place` in a fitted chain, with the samples of the `signal` there. A new element gets the `number`.

    At a section, the signal is the position `name`, and a section of second order also has a `velocity`. At
    the output, the signal is the input `name`.
    """

    place: Place
    number: int
    name: str
    signal: np.ndarray
    inputs: Mapping[str, np.ndarray]
    measured: np.ndarray  # the output
    lengths: tuple[int, ...]  # of the runs that the samples are joined from
    fs: float
    error: float  # the share of the output that the chain misses
    velocity: np.ndarray | None = None
    follower: np.ndarray | None = None  # the position of the first section that the signal drives

    @cached_property
    def spread(self) -> float:
        return float(self.signal.std()) or 1.0


class Offer(NamedTuple):
    element: "Element"
    starts: Starts


class Teller(Protocol):
    """Puts the fitted values of a chain into words. `unit` is that of the signal where the element stands."""

    @property
    def unit(self) -> str: ...

    def has(self, name: str) -> bool:
        """Whether the chain has this parameter."""

    def __call__(self, name: str, unit: str = "", factor: float = 1.0) -> str:
        """`factor` times a parameter, with its band and the unit."""


@dataclass(frozen=True)
class Element(ABC):
    """A nonlinear part of a chain. Its names all end in its `number`, so that no two elements share one."""

    number: int

    # What the block diagram calls it.
    title: ClassVar[str]
    # Whether, as the last of a chain, it has a gain and an offset of its own, so that the chain needs none.
    has_gain: ClassVar[bool] = False
    has_offset: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def offers(cls, site: Site) -> Iterator[Offer]:
        """The elements of this class that are worth trying at the site. Each changes the chain but little."""

    @abstractmethod
    def write(self, sheet: Sheet, signal: str) -> str:
        """Add its state equations to the sheet, and return the expression of its output.

        At a section, `signal` is the position, and the output is taken off what drives the section.
        """

    @abstractmethod
    def describe(self, say: Teller) -> str:
        """What it is, with its fitted values."""

    def kind(self, place: Place) -> str:
        return CURVE_KINDS[place]

    def simpler(self) -> Iterator["Element"]:
        """Variants with fewer parameters, which start from the same values."""
        yield from ()

    def loop(self, signal: str) -> tuple[str, str] | None:
        """If it has a memory: the names of the two signals that trace its loop."""
        return None
