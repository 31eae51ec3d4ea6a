"""State equations whose parameters a fit may change, and the prior of those parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from torchlpv.model.fitted import dead_times
from torchlpv.model.state_equations import StateEquations

# A starting state usually moves freely within this many standard deviations, which only keeps steps finite.
LOOSE = 100.0


@dataclass(frozen=True, eq=False)
class Prior:
    """The parameters θ = `mean` + `root` z, from coordinates z that are standard normal and lie in bounds.

    A parameter that is `logarithmic` is instead mean · exp(root z), and so keeps its sign. Where parameters
    differ between records, `record_roots` has each record's own root, and `root` gives their mean.
    """

    mean: np.ndarray  # (parameters,)
    root: np.ndarray  # (parameters, coordinates)
    lower: np.ndarray | float = -np.inf  # (coordinates,)
    upper: np.ndarray | float = np.inf
    longest_step: np.ndarray | float = np.inf  # how far one step of a fit may move each coordinate
    logarithmic: np.ndarray | bool = False  # (parameters,)
    record_roots: Mapping[int, np.ndarray] = field(default_factory=dict)

    def values(self, coordinates: np.ndarray, record: int = -1) -> np.ndarray:
        """θ, for one record or on average."""
        change = self.record_roots.get(record, self.root) @ coordinates
        return np.where(self.logarithmic, self.mean * np.exp(self.logarithmic * change), self.mean + change)

    def slopes(self, coordinates: np.ndarray, record: int = -1) -> np.ndarray:
        """(parameters, coordinates): ∂θ/∂z."""
        root = self.record_roots.get(record, self.root)
        if not np.any(self.logarithmic):
            return root
        return root * np.where(self.logarithmic, self.values(coordinates, record), 1.0)[:, None]


@dataclass(frozen=True, eq=False)
class ParametricModel:
    """The `equations`, with the parameters that these `coordinates` of the `prior` give."""

    equations: StateEquations
    prior: Prior
    coordinates: np.ndarray
    held: bool  # whether the inputs are constant between samples
    # The share of the output below which the model's own form is inexact, as a spline is.
    resolution: float = 0.0
    # For each record, the states whose first value is no unknown, but that of the equations' `start`.
    fixed_states: Mapping[int, Sequence[int]] = field(default_factory=dict)
    start_freedom: float = LOOSE  # the standard deviations by which one step may move a starting state

    @property
    def size(self) -> int:
        """How many numbers a fit moves, besides the starting states."""
        return len(self.coordinates)

    @cached_property
    def values(self) -> np.ndarray:
        """θ. A parameter that differs between records has its mean."""
        return self.prior.values(self.coordinates)

    @cached_property
    def delays(self) -> np.ndarray:
        """(inputs,): the dead times in seconds."""
        return dead_times(self.equations, self.values)

    def moved(self, step: np.ndarray) -> Self:
        return replace(self, coordinates=np.clip(self.coordinates + step, self.prior.lower, self.prior.upper))
