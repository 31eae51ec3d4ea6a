"""The final fit of the chosen structure, on all the data."""

from dataclasses import replace
from math import log

import torch
from torch import Tensor

from torchlpv.data import Label
from torchlpv.detection.cholesky import factorise
from torchlpv.detection.components import Expansion
from torchlpv.detection.effects import without_detail
from torchlpv.detection.evidence import Choice, Fit, Offer
from torchlpv.detection.features import component_rows, term_values, whiten_all
from torchlpv.detection.opening import renewed
from torchlpv.detection.selection import Selection
from torchlpv.detection.shape import beyond
from torchlpv.detection.weighting import SETTLED, Weighting
from torchlpv.equations import Equation
from torchlpv.kernels.terms import Term
from torchlpv.model import Parameters

# Amplitudes at the evidence's peak shrink the coefficients, and make the bands too narrow. So the final
# fit widens each prior by this factor, and that of a chosen spline by its root.
WIDENING = log(3.0)
MOST_ROUNDS = 4
# A component that would gain more nats than this is no room for doubt: it was left out on purpose.
SIGNIFICANT = 3.0
# Long data is fitted this many segments at a time.
CHUNK = 16
# The constant of a pair is an average over at most this many points.
LEVEL_POINTS = 20_000


def final_fit(selection: Selection, winner: Fit, omitted: float) -> tuple[Weighting, Fit]:
    """The winner, refitted on the search's segments. `omitted` is the size of the largest effect left out."""
    stage, search, ruler = replace(selection.stage, fit=winner), selection.search, selection.ruler
    if omitted:
        winner = without_detail(search, ruler, winner, omitted)
        stage = renewed(replace(stage, fit=winner))
    choice = dict.fromkeys(stage.catalogue.linear(sorted(winner.shape.kept)), 0.0)
    for component, amplitude in stage.fit.choice.items():
        widened = amplitude + (WIDENING if component.size == 1 else WIDENING / 2)
        choice[component] = max(widened, choice.get(component, widened))
    # The bands need room for what the data could not rule out within the blocks.
    spare: dict[tuple[int, ...], Offer] = {}
    for gain, offer in search.ranked_offers(
        winner, beyond(winner.shape, len(ruler.weighting.equation.variables))
    ):
        if offer.component.size > 1 and len(offer.component.term.variables) < 3 and gain < SIGNIFICANT:
            spare.setdefault(offer.component.term.variables, offer)
    return settle(stage.weighting, {o.component: o.amplitude + WIDENING for o in spare.values()} | choice)


def fixed_fit(weighting: Weighting, choice: Choice) -> Fit:
    return weighting.table(list(choice)).fit(choice, steps=0)


def settle(
    weighting: Weighting, choice: Choice, rounds: int = MOST_ROUNDS, steps: int = 2
) -> tuple[Weighting, Fit]:
    """Rounds with the amplitudes left as they are."""
    fit = fixed_fit(weighting, choice)
    for _ in range(rounds):
        earlier, weighting = weighting, weighting.advanced(fit.expansion, steps, weighting.coloured)
        fit = fixed_fit(weighting, choice)
        if weighting.moved_from(earlier) < SETTLED / 4:
            break
    return weighting, fit


def posterior(equation: Equation, weighting: Weighting, fit: Fit) -> tuple[Expansion, Tensor]:
    """f on the whole `equation`, of which the weighting may hold a part, and its covariance's root."""
    unit, factor = fit.unit, fit.factor
    if len(equation.segments) > len(weighting.equation.segments):
        expansion, precision, moments = fit.expansion, torch.eye(len(unit)).to(unit), torch.zeros_like(unit)
        for start in range(0, len(equation.segments), CHUNK):
            part = equation.part(range(start, min(start + CHUNK, len(equation.segments))))
            local = weighting.carried_to(part, expansion).advanced(expansion, 0)
            design = component_rows(part, local.signals, fit.components, local.factors) * fit.scales
            precision += design.T @ design
            moments += whiten_all(local.factors, local.target[:, None])[:, 0] @ design
        factor = factorise(precision)
        unit = torch.cholesky_solve(moments[:, None], factor)[:, 0]
    spread = torch.linalg.solve_triangular(factor.T, torch.eye(len(unit)).to(unit), upper=True)
    return Expansion(fit.components, fit.expansion.amplitudes, unit * fit.scales), fit.scales[
        :, None
    ] * spread


def parameters_of(
    equation: Equation, expansion: Expansion, spread: Tensor, labels: dict[str, Label]
) -> Parameters:
    by_term = expansion.by_term(torch.column_stack([expansion.weights, spread]))
    terms, both = list(by_term), torch.cat([spread.new_zeros(0, 1 + spread.shape[1]), *by_term.values()])
    if equation.directions is not None:
        # Gradients leave a constant open. The large signals fix it.
        stride = -(-len(equation.level) // LEVEL_POINTS)
        constant = -term_values(terms, equation.trajectory[::stride]).mean(0) @ both
        constant[0] += equation.level[::stride].mean()
        terms, both = [Term(), *terms], torch.cat([constant[None], both])
    reach = equation.reach * equation.signals.abs()
    return Parameters(
        variables=equation.variables,
        terms=tuple(terms),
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
