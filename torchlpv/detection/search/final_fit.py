"""The final fit of the chosen structure, on all the data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import log

import torch
from torch import Tensor

from torchlpv.bases import Term, basis_values
from torchlpv.data import Label
from torchlpv.detection.components.dictionary import Dictionary
from torchlpv.detection.components.expansion import (
    Choice,
    Expansion,
    column_scales,
    component_rows,
)
from torchlpv.detection.components.patterns import beyond
from torchlpv.detection.search.best_structure import SearchOutcome
from torchlpv.detection.search.evidence import ComponentFit, Offer, refitted, regressors_of
from torchlpv.detection.search.greedy import GreedySearch
from torchlpv.detection.search.initial_fit import with_noise_relearned
from torchlpv.detection.search.minor_effects import without_detail
from torchlpv.equations import Equation
from torchlpv.inference.gauss_helmert import SETTLED, Weighting, converge
from torchlpv.inference.gaussian import Posterior, whiten_all
from torchlpv.inference.noise_model import KNOTS
from torchlpv.model import Parameters

# Amplitudes at the evidence's peak shrink the coefficients, and make the bands too narrow. So the final
# fit widens the monomials' priors by this factor, and the bands widen the splines' too.
WIDENING = log(3.0)
# Weights that were learned from the same rows understate the variance by this many times knots over rows.
LEARNED_NOISE = 4.0
MOST_ROUNDS = 4
# A component that would gain more nats than this was left out on purpose, and does not widen the bands.
SIGNIFICANT = 3.0
# Long data is fitted this many segments at a time.
CHUNK = 16
# The constant of a pair is an average over at most this many points.
LEVEL_POINTS = 20_000


@dataclass(frozen=True, eq=False)
class FinalFit:
    """The `fit` on the search's segments, and the `wider` prior that its bands come from."""

    weighting: Weighting
    fit: ComponentFit
    wider: Choice

    @property
    def has_curves(self) -> bool:
        """Whether some component has more than one weight."""
        return any(component.size > 1 for component in self.fit.components)


def final_fit(outcome: SearchOutcome, winner: ComponentFit, omitted: float) -> FinalFit:
    """Refit the `winner`'s structure under wider priors, which shrink its coefficients less.

    `omitted` is the size of the effects that were left out of it, or 0 if none were.
    """
    search, metric = outcome.search, outcome.metric
    regression = replace(outcome.regression, fit=winner)
    if omitted:
        winner = without_detail(search, metric, winner, omitted)
        regression = with_noise_relearned(replace(regression, fit=winner))
    choice = regression.dictionary.linear(winner.pattern.kept)
    for component, amplitude in regression.fit.choice.items():
        widened = amplitude + WIDENING if component.size == 1 else amplitude
        choice[component] = max(widened, choice.get(component, widened))
    # The bands must allow for curves and surfaces that the data could not rule out, so the best of each joins
    # the prior. Surfaces extrapolate badly, so those join only the prior of the bands.
    spare: dict[tuple[int, ...], Offer] = {}
    other_claims = beyond(winner.pattern, len(metric.weighting.equation.variables))
    for gain, offer in search.ranked_offers(winner, other_claims):
        if offer.component.size > 1 and len(offer.component.term.variables) < 3 and gain < SIGNIFICANT:
            spare.setdefault(offer.component.term.variables, offer)
    choice |= {offer.component: offer.amplitude for group, offer in spare.items() if len(group) == 1}
    wider = choice | {offer.component: offer.amplitude for offer in spare.values()}
    wider = {c: amplitude + WIDENING if c.size > 1 else amplitude for c, amplitude in wider.items()}
    return FinalFit(*settle(regression.weighting, choice), wider)


def without_curves(final: FinalFit, dictionary: Dictionary) -> FinalFit:
    """The same pattern from components of one weight each, or `final` itself where they cannot make it."""
    pattern, lines = final.fit.pattern, dictionary.linear(final.fit.pattern.kept)
    if not final.has_curves:
        return final
    offered = [component for component in dictionary.basic() if component.size == 1]
    search = GreedySearch(regressors_of(final.weighting, offered), lines)
    fit = search.climb(lines, beyond(pattern, len(final.weighting.equation.variables)))
    if fit.pattern != pattern:
        return final
    spare = {component: size for component, size in final.wider.items() if component not in fit.choice}
    return FinalFit(*settle(final.weighting, fit.choice), fit.choice | spare)


def settle(
    weighting: Weighting, choice: Choice, rounds: int = MOST_ROUNDS, steps: int = 2
) -> tuple[Weighting, ComponentFit]:
    """Gauss–Helmert rounds with the amplitudes left as they are."""
    refit = partial(refitted, steps=0)
    first = refit(weighting, Expansion.zero(choice, weighting.target))
    return converge(weighting, first, refit, rounds, steps, SETTLED / 4)


@dataclass(frozen=True, eq=False)
class RowFit:
    """The weights of the components of a `FinalFit`, from some rows."""

    expansion: Expansion
    spread: Tensor  # (weights, rank): a root of their covariance
    narrow: Tensor  # (weights,): their prior deviations for the mean, with 0 where only the bands have them
    wide: Tensor  # and for the bands
    gram: Tensor  # the rows' normal equations, for the narrow prior's weights in units of their deviations
    moments: Tensor


def posterior(equations: Sequence[Equation], final: FinalFit) -> RowFit:
    """The posterior of the final fit's weights on all rows of the `equations`."""
    components = tuple(final.wider)
    fit = final.fit
    wide = column_scales(final.wider, fit.scales)
    narrow = torch.nn.functional.pad(fit.scales, (0, len(wide) - len(fit.scales)))
    gram, moments = wide.new_zeros(len(wide), len(wide)), torch.zeros_like(wide)
    for local in (local for equation in equations for local in _weightings(equation, final)):
        design = whiten_all(local.factors, component_rows(local.equation, local.signals, components))
        gram += design.T @ design
        moments += whiten_all(local.factors, local.target) @ design
    weights = narrow * Posterior.from_gram(gram, moments, narrow).weights
    wider = Posterior.from_gram(gram, moments, wide)
    spread = wide[:, None] * wider.spread()
    if final.weighting.noise.given is None:
        spread *= (1 + LEARNED_NOISE * KNOTS / final.weighting.equation.size) ** 0.5
    # The bands are centred on the narrow prior's mean, so they also span its distance from the wide one's.
    spread = torch.column_stack([spread, wide * wider.weights - weights])
    expansion = Expansion(components, tuple(final.wider.values()), weights)
    used = narrow > 0
    gram, moments = (gram * torch.outer(narrow, narrow))[used][:, used], (moments * narrow)[used]
    return RowFit(expansion, spread, narrow, wide, gram, moments)


def _weightings(equation: Equation, final: FinalFit) -> Iterator[Weighting]:
    """The final fit's weighting, carried to each chunk of the equation's segments."""
    count, expansion = len(equation.segments), final.fit
    if equation.time.equal(final.weighting.equation.time):
        yield final.weighting
        return
    for start in range(0, count, CHUNK):
        part = equation.part(range(start, min(start + CHUNK, count)))
        yield final.weighting.carried_to(part, expansion).advanced(expansion, 0)


def parameters_of(
    equation: Equation, expansion: Expansion, spread: Tensor, labels: dict[str, Label]
) -> Parameters:
    """The model of `expansion`, whose `spread` has a row for each of its weights."""
    by_term = expansion.by_term(torch.column_stack([expansion.weights, spread]))
    terms = list(by_term)
    both = torch.cat([spread.new_zeros(0, 1 + spread.shape[1]), *by_term.values()])
    if equation.directions is not None:
        # Gradients leave a constant open. The large signals fix it.
        stride = -(-len(equation.level) // LEVEL_POINTS)
        constant = -basis_values(terms, equation.trajectory[::stride]).mean(0) @ both
        constant[0] += equation.level[::stride].mean()
        terms, both = [Term(), *terms], torch.cat([constant[None], both])
    reach = equation.reach * equation.signals.abs()
    return Parameters(
        variables=equation.variables,
        terms=tuple(terms),  # type: ignore[arg-type]
        weights=both[:, 0],
        spread=both[:, 1:],
        centre=equation.centre,
        scale=equation.scale,
        target_scale=equation.target_scale,
        lower=equation.centre + equation.scale * (equation.trajectory - reach).amin(0),
        upper=equation.centre + equation.scale * (equation.trajectory + reach).amax(0),
        fs=equation.fs,
        band=equation.band,
        held=equation.held,
        labels=labels,
    )
