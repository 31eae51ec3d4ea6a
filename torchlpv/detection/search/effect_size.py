"""Effect sizes: how far the output moves when f gives way to the best simpler f, to first order."""

from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor

from torchlpv.detection.components.expansion import (
    Choice,
    Component,
    Expansion,
    column_scales,
    component_rows,
)
from torchlpv.inference.gauss_helmert import Weighting
from torchlpv.inference.gaussian import Posterior, factorise, half_log_det, whiten_all

# A simpler f imitates a richer one as if it were data with noise of this share of the output.
IMITATION_NOISE = 0.01
# Its amplitudes are this many times those that the data gave it, since it has more to follow.
IMITATION_FREEDOM = 3.0
# The forced response counts as at least this share of the output, which a ring-down after a kick needs.
LEAST_FORCED = 0.3
# A size below this is also measured under f's mean slopes, and the larger of the two counts.
BEYOND_DOUBT = 0.1
# An imitation whose slopes in both the output and the inputs fall below this share has shrunk the equation.
SHRUNK = 0.5
# Mean slopes are taken over about this many points.
SLOPE_POINTS = 1000


class OutputMetric:
    """Measures a change of f by the output error that it would cause, as a share of the output.

    The equation's rows are whitened as for white noise on the output, so their length is that output error.
    Each segment's free response is projected out. Otherwise an integrator's drift would outweigh all else.
    """

    def __init__(self, weighting: Weighting) -> None:
        self.weighting, equation = weighting, weighting.equation
        outputs = (each.response[:, : 2 * each.transfers[0].shape[1]] for each in weighting.errors)
        self.factors = [factorise(response @ response.T) for response in outputs]
        self._places: dict[Component, range] = {}
        self._columns = equation.target.new_zeros(0, equation.size)
        self._gram = equation.target.new_zeros(0, 0)
        own, signals = equation.variables.own, weighting.signals
        samples = sum(segment.samples for segment in equation.segments)
        whole = float(signals[:, own.start].std() * equation.scale[own.start]) * samples**0.5
        driven = equation.target - (weighting.coefficients * equation.signals)[:, own].sum(1)
        forced = float(self.whitened(equation.rows(driven)).norm())
        self.output = max(forced, LEAST_FORCED * whole) if len(equation.variables.signals) > 1 else whole
        self.output = self.output or 1.0

    @property
    def volume(self) -> float:
        """½ log det of the whitening: what turns a likelihood of the rows into one of the output."""
        return half_log_det(self.factors)

    def whitened(self, rows: Tensor) -> Tensor:
        return whiten_all(self.factors, rows)

    def residual(self, expansion: Expansion) -> Tensor:
        """(R,): what this f leaves of the data, as rows of output error."""
        return self.whitened(self.weighting.target) - self.columns(expansion.components) @ expansion.weights

    def columns(self, components: Sequence[Component]) -> Tensor:
        """(R, Σ sizes), whitened."""
        index = self._index(components)
        return self._columns[index].T

    def distance(
        self, rich: Expansion, simple: Choice, between: Choice | None = None, enough: float = BEYOND_DOUBT
    ) -> float:
        """The share of the output that `simple` misses of `rich`, beyond what `between` misses.

        A size above `enough` may be understated.
        """
        between = rich.choice if between is None else between
        size = self._distance(rich, simple, between)[0]
        if size > enough:
            return size
        second, imitation = self.steady._distance(rich, simple, between)
        return max(size, second, self._under_own_dynamics(rich, imitation))

    @cached_property
    def steady(self) -> "OutputMetric":
        """The metric under f's mean slopes. Where f is steep, as friction is, no force would move y."""
        return self._with_slopes(self.weighting.coefficients.mean(0))

    def _with_slopes(self, slopes: Tensor) -> "OutputMetric":
        return OutputMetric(self.weighting.about(slopes.expand_as(self.weighting.coefficients)))

    def _under_own_dynamics(self, rich: Expansion, imitation: Expansion) -> float:
        """The error of an imitation that has shrunk the whole equation, and otherwise 0.

        Where large terms nearly cancel, any f near zero is close to the rich one, but has lost its feedback.
        """
        variables, points = self.weighting.equation.variables, self.weighting.points
        points = points[:: max(len(points) // SLOPE_POINTS, 1)]
        slopes, own = imitation.gradient(points).mean(0), self.weighting.coefficients.mean(0)
        states = range(len(variables))[variables.own]
        sides = (list(states), [j for j in range(len(variables)) if j not in states])
        if any(slopes[side].norm() > SHRUNK * own[side].norm() for side in sides):
            return 0.0
        return self._with_slopes(slopes)._squared_gap(rich, imitation) ** 0.5 / self.output

    def _distance(self, rich: Expansion, simple: Choice, between: Choice) -> tuple[float, Expansion]:
        imitation, effort = self._imitate(rich, simple)
        before, own = self._imitate(rich, between)
        missed = (self._squared_gap(rich, imitation) - self._squared_gap(rich, before)) / self.output**2
        # On few rows a flexible f imitates anything, so the freedom that it needs for that counts as missed.
        return (max(missed, 0.0) + max(effort - own, 0.0)) ** 0.5, imitation

    def _imitate(self, rich: Expansion, choice: Choice) -> tuple[Expansion, float]:
        """The best fit to the rich f, and its Occam factor as a squared share of the output."""
        own, index = self._index(rich.components), self._index(list(choice))
        variance = IMITATION_NOISE**2 / self.weighting.equation.size
        scales = IMITATION_FREEDOM * column_scales(choice, self._gram)
        gram = self._gram[index] / (variance * self.output**2)
        posterior = Posterior.from_gram(gram[:, index], gram[:, own] @ rich.weights, scales)
        imitation = Expansion(tuple(choice), tuple(choice.values()), posterior.weights * scales)
        return imitation, 2 * float(posterior.occam) * variance

    def _squared_gap(self, one: Expansion, other: Expansion) -> float:
        first, second = self._index(one.components), self._index(other.components)
        change = torch.zeros_like(self._gram.diagonal()).index_add(0, first, one.weights)
        change = change.index_add(0, second, -other.weights)
        return max(float(change @ self._gram @ change), 0.0)

    def _index(self, components: Sequence[Component]) -> Tensor:
        """Where the components' columns are, after adding any that are new."""
        if missing := [component for component in components if component not in self._places]:
            start = len(self._gram)
            for component in missing:
                self._places[component] = range(start, start + component.size)
                start += component.size
            new = whiten_all(
                self.factors, component_rows(self.weighting.equation, self.weighting.signals, missing)
            ).T
            cross = self._columns @ new.T
            self._columns = torch.cat([self._columns, new])
            self._gram = torch.cat([torch.cat([self._gram, cross], 1), torch.cat([cross.T, new @ new.T], 1)])
        places = [place for component in components for place in self._places[component]]
        return torch.tensor(places, dtype=torch.long, device=self._gram.device)
