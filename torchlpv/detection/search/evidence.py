"""The marginal likelihood of any sum of components, on whitened rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, groupby
from math import log

import torch
from jaxtyping import Float
from torch import Tensor

from torchlpv.detection.components.expansion import (
    AMPLITUDE_SPREAD,
    Choice,
    Component,
    Expansion,
    component_rows,
)
from torchlpv.detection.components.patterns import Pattern, of_kinds
from torchlpv.inference.gauss_helmert import Weighting
from torchlpv.inference.gaussian import Posterior, factorise, whiten, whiten_all

# A new component's log amplitude is sought at these offsets from its typical one.
OFFSETS = tuple(half / 2 for half in range(-20, 15))
# Amplitudes have settled when no logarithm moves by more than this, or after this many steps.
SMALLEST_MOVE, MOST_STEPS = 0.15, 6
# This makes MacKay's update a Newton step where the prior alone holds an amplitude.
DAMPING = 0.5 / AMPLITUDE_SPREAD**2
# A better f may lower the noise's variance to this share of what was learned before it.
QUIETEST = 0.1


@dataclass(frozen=True, eq=False)
class ComponentFit(Expansion):
    """The f that one choice of components gives, with its evidence."""

    scales: Float[Tensor, " columns"]  # the amplitude of each column
    posterior: Posterior  # of the weights over their scales
    variance: float  # of the whitened noise: near 1 for the f that the noise was learned under
    levelled: bool  # whether that variance was fitted
    evidence: float  # nats, up to a constant that is the same throughout one Regressors

    @cached_property
    def pattern(self) -> Pattern:
        return of_kinds(frozenset(component.kind for component in self.components))

    @cached_property
    def score(self) -> float:
        """The log posterior probability of this choice, up to the same constant."""
        return (
            self.evidence
            - sum(price(c, amplitude) for c, amplitude in self.choice.items())
            - self.pattern.cost
        )

    def drop_gains(self) -> list[float]:
        """The change in score from leaving out each component, but for the change in the pattern's cost."""
        covariance = self.posterior.covariance()
        gains, start = [], 0
        unit = self.posterior.weights
        singles = (-0.5 * (unit**2 / covariance.diagonal() + covariance.diagonal().log())).tolist()
        for component, amplitude in self.choice.items():
            gain = singles[start]
            if component.size > 1:
                part = slice(start, start + component.size)
                factor = factorise(covariance[part, part])
                whitened = whiten(factor, unit[part, None])
                gain = -float(0.5 * whitened.square().sum() + factor.diagonal().log().sum())
            gains.append(gain + price(component, amplitude))
            start += component.size
        return gains


def price(component: Component, amplitude: float) -> float:
    """The negative log prior probability of having this component, at this log amplitude."""
    return component.cost + 0.5 * ((amplitude - component.typical) / AMPLITUDE_SPREAD) ** 2


@dataclass(frozen=True)
class Offer:
    """What one more component would bring, at its best `amplitude`."""

    component: Component
    amplitude: float
    gain: float  # in score, but for the change in the pattern's cost
    resolution: float  # the signal-to-noise ratio that it would have at its typical amplitude


class Regressors:
    """Whitened `columns` (R, Σ sizes) of `components`, the smallest first, and the `target` (R,)."""

    def __init__(
        self, components: Sequence[Component], columns: Tensor, target: Tensor, free_level: bool
    ) -> None:
        self.components, self.columns, self.target = list(components), columns, target
        self.free_level = free_level  # whether each fit sets the noise's level anew
        starts = [0, *accumulate(component.size for component in components)]
        self.places = {c: range(start, start + c.size) for c, start in zip(components, starts, strict=False)}
        self._moments = columns.T @ target
        self.kinds = {component.kind: component.term for component in components}  # one term of each
        self._cross: dict[Component, Tensor] = {}

    def index(self, components: Sequence[Component]) -> Tensor:
        places = [place for component in components for place in self.places[component]]
        return torch.tensor(places, dtype=torch.long, device=self.target.device)

    def fit(self, choice: Choice, steps: int = MOST_STEPS, variance: float = 1.0) -> ComponentFit:
        """The posterior, after MacKay's updates have set the amplitudes and the noise's level."""
        components = tuple(choice)
        index = self.index(components)
        gram, moments = self._products(components)[:, index], self._moments[index]
        columns, rows = self.columns.T[index], len(self.target)
        amplitudes = gram.new_tensor(list(choice.values()))
        typical = gram.new_tensor([component.typical for component in components])
        owner = index.new_tensor([i for i, component in enumerate(components) for _ in range(component.size)])
        for step in range(steps + 1):
            scales = amplitudes.exp()[owner]
            posterior = Posterior.from_gram(gram / variance, moments / variance, scales)
            unit = posterior.weights
            # The residual is formed outright: on clean data its square is lost in a difference of sums.
            misfit = float((self.target - (unit * scales) @ columns).square().sum())
            if step == steps:
                break
            pull = (typical - amplitudes) / AMPLITUDE_SPREAD**2
            determined = (1 - posterior.covariance().diagonal()).clamp_min(0)
            up = (pull.clamp_min(0) + DAMPING).index_add(0, owner, unit**2)
            down = ((-pull).clamp_min(0) + DAMPING).index_add(0, owner, determined)
            move = 0.5 * (up / down).log()
            level = (
                max(misfit / max(rows - float(determined.sum()), 1.0), QUIETEST) if self.free_level else 1.0
            )
            if (move.abs() < SMALLEST_MOVE).all() and rows * log(level / variance) ** 2 < 4 * SMALLEST_MOVE:
                break
            amplitudes, variance = amplitudes + move, level
        evidence = -0.5 * (misfit / variance + rows * log(variance)) - float(posterior.occam)
        levelled = self.free_level and steps > 0
        return ComponentFit(
            components,
            tuple(amplitudes.tolist()),
            unit * scales,
            scales,
            posterior,
            variance,
            levelled,
            evidence,
        )

    def offers(self, fit: ComponentFit, wanted: Sequence[bool]) -> list[Offer]:
        """For each component that is `wanted`, what adding it to the fit would gain at its best amplitude."""
        cross = self._products(fit.components) * (fit.scales / fit.variance)[:, None]
        unexplained = self._moments / fit.variance - fit.posterior.weights @ cross
        explained = fit.posterior.spread(cross.T)
        offsets = cross.new_tensor(OFFSETS)
        rows, found = len(self.target), []
        for members, places, own in self._batches:
            picks = [i for i, position in enumerate(members) if wanted[position]]
            if not picks:
                continue
            chosen = [self.components[members[i]] for i in picks]
            if len(picks) < len(members):
                index = places.new_tensor(picks)
                places, own = places[index], own[index]
            shared, moments = explained[places], unexplained[places]
            own = own / fit.variance
            strengths, axes = torch.linalg.eigh(torch.baddbmm(own, shared, shared.mT, alpha=-1))
            # Below this, a strength is the rounding of the subtraction above.
            strengths = strengths.maximum(1e-13 * own.diagonal(dim1=1, dim2=2).sum(1, keepdim=True))
            moments = (moments[:, None] @ axes).square()
            typical = cross.new_tensor([component.typical for component in chosen])
            variances = (2 * (typical[:, None] + offsets)).exp()[:, :, None]
            ratios = variances * strengths[:, None]
            removed = (variances * moments / (1 + ratios)).sum(2)
            if fit.levelled and fit.variance > QUIETEST:
                # A large gain lowers the noise's level too.
                removed = -rows * (-(removed / rows).clamp(max=0.999)).log1p()
            gains = 0.5 * (removed - ratios.log1p().sum(2))
            gain, best = (gains - 0.5 * (offsets / AMPLITUDE_SPREAD) ** 2).max(1)
            resolution = strengths.sum(1).sqrt() * typical.exp()
            values = torch.stack([typical + offsets[best], gain, resolution], 1).tolist()
            found += [Offer(c, a, g - c.cost, r) for c, (a, g, r) in zip(chosen, values, strict=True)]
        return found

    def _products(self, components: Sequence[Component]) -> Tensor:
        """(Σ their sizes, all columns): these components' columns times all."""
        if missing := [component for component in components if component not in self._cross]:
            products = self.columns[:, self.index(missing)].T @ self.columns
            self._cross.update(zip(missing, products.split([c.size for c in missing]), strict=True))
        return torch.cat([self.columns[:0], *(self._cross[component] for component in components)])

    @cached_property
    def _batches(self) -> list[tuple[list[int], Tensor, Tensor]]:
        """For each size: the components' positions, their columns (count, size), and their Gram matrices."""
        batches = []
        for size, group in groupby(range(len(self.components)), lambda i: self.components[i].size):
            members = list(group)
            places = self.index([self.components[i] for i in members])
            own = self.columns.T[int(places[0]) : int(places[-1]) + 1].reshape(len(members), size, -1)
            batches.append((members, places.view(-1, size), own @ own.mT))
        return batches


def regressors_of(weighting: Weighting, components: Sequence[Component]) -> Regressors:
    """The components' columns under one linearisation of the equation."""
    ordered = sorted(components, key=lambda component: component.size)
    columns = component_rows(weighting.equation, weighting.signals, ordered)
    columns, target = (whiten_all(weighting.factors, rows) for rows in (columns, weighting.target))
    return Regressors(ordered, columns, target, weighting.noise.given is None)


def refitted(weighting: Weighting, earlier: Expansion, steps: int = MOST_STEPS) -> ComponentFit:
    """The same components under another weighting. With no `steps`, their amplitudes stay too."""
    return regressors_of(weighting, earlier.components).fit(earlier.choice, steps)
