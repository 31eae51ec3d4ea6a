"""State equations with the values of their parameters, and what a user of the model needs besides."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from torchlpv.data import Label
from torchlpv.expressions.arrays import values_at
from torchlpv.model.state_equations import StateEquations

# Fresh data of the same kind overshoots the covered range by up to about this share of its width.
REGION_MARGIN = 0.1


@dataclass(frozen=True, eq=False)
class FittedEquations:
    """What simulation, linearisation and every export know of a model."""

    equations: StateEquations
    values: np.ndarray  # θ
    spread: np.ndarray  # (parameters, rank): the covariance of θ is spread @ spread.T
    lower: np.ndarray  # (variables,): the box that the data covered
    upper: np.ndarray
    fs: float  # Hz, of the data
    held: bool  # whether the data's inputs were constant between samples
    labels: Mapping[str, Label] = field(default_factory=dict)  # by signal: y, u, or u1, u2, …
    text: str = ""  # the equations as the user wrote them, or as they are to be shown

    @property
    def delays(self) -> np.ndarray:
        """(inputs,): each input's dead time in seconds."""
        return dead_times(self.equations, self.values)

    @property
    def reference(self) -> np.ndarray:
        """(variables,): each variable at 0 if the data covered 0, or else at its centre."""
        return np.where((self.lower <= 0) & (self.upper >= 0), 0.0, self.equations.scales.centre)

    def outside_region(self, points: np.ndarray) -> np.ndarray:
        """(..., variables): which of the points' variables lie beyond what the data covered.

        An input's derivative that enters only linearly does not count, since it is mostly noise.
        """
        equations, margin = self.equations, REGION_MARGIN * (self.upper - self.lower)
        watched = {*equations.levels, *equations.input_levels, *equations.nonlinear}
        watched |= {j for j in equations.used if j < equations.order}
        outside = (points < self.lower - margin) | (points > self.upper + margin)
        return outside & np.isin(range(len(margin)), list(watched))


def dead_times(equations: StateEquations, values: np.ndarray) -> np.ndarray:
    """(inputs,): each input's dead time in seconds, under these parameters."""
    return values_at([each.delay for each in equations.inputs], np.zeros((1, 0)), values)[0].clip(0.0)
