"""One choice of order, dead time and hold, and the equations that the data gives under it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from torchlpv.detection.recordings import Recordings
from torchlpv.detection.settings import Settings
from torchlpv.equations import Equation
from torchlpv.equations.build import EquationBuilder
from torchlpv.fitting.linear import HIGHEST_ORDER, LinearFits, linear_fits
from torchlpv.variables import Variables

# A higher order must remove this share of the output from the error, and this part of `min_effect`.
LEAST_GAIN, MIN_EFFECT_SHARE = 1e-3, 0.3


@dataclass(frozen=True)
class Hypothesis:
    """The `variables` hold the orders and the dead times."""

    variables: Variables
    held: bool

    @property
    def delays(self) -> tuple[float, ...]:
        """Seconds, for every input."""
        return self.variables.delays or (0.0,) * self.variables.inputs

    def delayed(self, delays: Sequence[float]) -> "Hypothesis":
        return replace(
            self, variables=replace(self.variables, delays=tuple(max(delay, 0.0) for delay in delays))
        )


@dataclass(frozen=True, eq=False)
class Problem:
    """What a detection is given."""

    recordings: Recordings
    settings: Settings

    @cached_property
    def variables(self) -> Variables:
        """Those that the settings ask for."""
        return self.settings.variables(self.recordings.outputs, self.recordings.inputs)

    @property
    def fs(self) -> float:
        return self.recordings.first.fs

    @property
    def least_gain(self) -> float:
        """The share of the output by which a higher order must be better."""
        return max(LEAST_GAIN, MIN_EFFECT_SHARE * self.settings.min_effect)

    @property
    def finds_delays(self) -> bool:
        return isinstance(self.settings.delay, str) and self.recordings.inputs > 0

    @property
    def held(self) -> bool | None:
        """Whether the inputs are held, or None if only the evidence can tell."""
        if not self.recordings.inputs:
            return False
        if self.settings.hold != "auto":
            return bool(self.settings.hold)
        return self.recordings.staircase or None

    @cached_property
    def linear(self) -> list[LinearFits]:
        """Each output's linear fits. For a pair, they are of the small signals."""
        settings, variables, small = self.settings, self.variables, self.recordings.runs.small()
        delays = None if self.finds_delays else [d * self.fs for d in Hypothesis(variables, False).delays]
        found = []
        for output, na in enumerate(variables.highest):
            limited = range(1, HIGHEST_ORDER + 1) if settings.automatic else [na + 1]
            degrees = {} if settings.nb_may_rise else {order: min(order, variables.nb) for order in limited}
            found.append(linear_fits(small, output, bool(self.held), delays, degrees, na + 1))
        return found

    def denominator(self, variables: Variables) -> np.ndarray | None:
        """That of the linear fit of this order, if there is one and the output stands alone."""
        fit = self.linear[0].best.get(variables.na + 1) if variables.outputs == 1 else None
        return fit.denominator if fit else None

    def levels(self, variables: Variables) -> dict[int, int]:
        """The number of levels of each input that has only a few, by its place among the variables."""
        return {variables.levels[variables.outputs + i]: len(x) for i, x in self.recordings.levels.items()}

    def equations(self, hypothesis: Hypothesis, skip: float | None = None) -> list[Equation]:
        """Each output's equation, in the user's units.

        They leave out the first `skip` seconds of each record, by default the dead time, in which the
        outputs answer an input that was not recorded.
        """
        skipped = ceil((max(hypothesis.delays, default=0.0) if skip is None else skip) * self.fs)
        variables, degree = hypothesis.variables, self.settings.transient_degree
        return [
            self._builder.equation(variables.of_output(output), hypothesis.held, degree, skipped)
            for output in range(variables.outputs)
        ]

    @cached_property
    def _builder(self) -> EquationBuilder:
        pieces, starts = self.recordings.pieces
        return EquationBuilder(pieces, starts=starts, band=self.settings.band, device=self.settings.device)
