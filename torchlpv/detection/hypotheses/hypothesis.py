"""One choice of order, dead time and hold, and the equations that the data gives under it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

from torchlpv.detection.recordings import Recordings
from torchlpv.detection.settings import Settings
from torchlpv.equations import Equation
from torchlpv.equations.build import EquationBuilder
from torchlpv.fitting.linear import HIGHEST_ORDER, LinearFits, OrderFits, Reduction, linear_fits, reduced
from torchlpv.fitting.pilots import Pilots
from torchlpv.variables import Variables

# A higher order must remove this share of the output from the error, and this part of `min_effect`.
LEAST_GAIN, MIN_EFFECT_SHARE = 1e-3, 0.3
# The prior odds against a dead time, in nats: a little less than what an input's derivative costs in all.
DELAY_COST = 6.0
# Fewer bins than this leave too few equations for a search.
FEWEST_BINS = 64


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
        duration = max(len(record) / record.fs for record in self.recordings.records)
        self.settings.check_delays(self.recordings.inputs, duration)
        return self.settings.variables(self.recordings.outputs, self.recordings.inputs)

    @property
    def fs(self) -> float:
        return self.recordings.fs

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
        parts = zip(self._reductions, self.variables.highest, strict=True)
        return [linear_fits(x, self._given_delays, self._degrees(na), na + 1) for x, na in parts]

    def pilot(self, output: int, highest: Sequence[int]) -> OrderFits:
        """The quick fit that says most about an output's dead times and poles, under these orders."""
        order, linear = highest[output] + 1, self.linear[output] if len(highest) == 1 else None
        if linear and order in linear.orders and (self.recordings.paired or linear.chosen.function.white):
            return linear.orders[order]
        rates = tuple(na > 0 and j != output for j, na in enumerate(highest))
        if (output, rates) not in self._pilots:
            degrees = self._degrees(self.variables.highest[output])
            self._pilots[output, rates] = Pilots(self._reductions[output], self._given_delays, degrees, rates)
        return self._pilots[output, rates][order]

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

    def _degrees(self, na: int) -> list[int]:
        """For each order of a transfer function, its numerators' highest degree, which `nb` may limit."""
        orders, settings = range(1, max(HIGHEST_ORDER, na + 1) + 1), self.settings
        limited = () if settings.nb_may_rise else orders if settings.automatic else [na + 1]
        return [min(order, self.variables.nb) if order in limited else order for order in orders]

    @property
    def _given_delays(self) -> list[float] | None:
        """In samples."""
        return None if self.finds_delays else [d * self.fs for d in Hypothesis(self.variables, False).delays]

    @cached_property
    def _reductions(self) -> list[Reduction]:
        small = self.recordings.at_one_rate.runs.small()
        return [reduced(small, output, bool(self.held)) for output in range(self.variables.outputs)]

    @cached_property
    def _pilots(self) -> dict[tuple, Pilots]:
        return {}

    @cached_property
    def _builder(self) -> EquationBuilder:
        pieces, starts = self.recordings.pieces
        band, device = self.settings.band, self.settings.device
        return EquationBuilder(pieces, starts=starts, band=band, fewest_bins=FEWEST_BINS, device=device)
