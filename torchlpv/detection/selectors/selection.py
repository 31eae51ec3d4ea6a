"""The structure of f by the order and scheduling selectors, on the curl-free kernel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import torch

from torchlpv.detection.components.patterns import Pattern
from torchlpv.detection.search.effect_size import OutputMetric
from torchlpv.detection.selectors.recipe import Recipe
from torchlpv.detection.selectors.supports import SelectorPath, SupportScorer, order_path, scheduling_paths
from torchlpv.detection.settings import by_position
from torchlpv.equations import Equation
from torchlpv.estimators.learning import SelectorPlan
from torchlpv.estimators.learning.evidence import KernelFit, fit_by_evidence, refitted
from torchlpv.estimators.learning.objectives import Plan
from torchlpv.estimators.learning.pilot import pilot_fit
from torchlpv.estimators.learning.prior import AdditivePrior, joint_prior
from torchlpv.estimators.learning.through_layer import LayerLearner
from torchlpv.inference.gauss_helmert import Weighting, converge
from torchlpv.inference.noise_model import NoiseModel
from torchlpv.kernels.gram import require_smoothness
from torchlpv.progress import Event, Progress, silent

# The selectors run again under the kernel of their last answer, until that stays. Two passes are usual.
MOST_PASSES = 4
# Between passes, the noise follows the better f for this many Gauss–Helmert rounds.
ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Selected:
    """The `support` that the selectors leave, with its `prior`, and the last pass's paths and scores."""

    support: Pattern
    prior: AdditivePrior
    scorer: SupportScorer
    order: SelectorPath
    scheduling: SelectorPath
    rivals: Mapping[Pattern, float] = field(default_factory=dict)  # from other starts, and the lead over each


@torch.no_grad()
def select_structure(
    equation: Equation,
    recipe: Recipe,
    source: Literal["output", "process"] = "output",
    progress: Progress = silent,
) -> Selected:
    """Learn the noise, then alternate between learning the kernel and running the selectors.

    `equation` is standardised, and `source` is where its coloured noise enters. Every
    structure that is weighed is one that a QP has left.
    """
    require_smoothness(recipe.kernel, 2)
    plan, variables = recipe.plan, equation.variables
    joint = joint_prior(equation, recipe.kernel, by_position(recipe.lengthscales, variables))
    start = joint.starting_at(plan.kernel(variables, None).lengthscales.tolist(), plan.amplitude)
    layer = LayerLearner(plan, recipe.solver, start, progress) if isinstance(plan, SelectorPlan) else None
    noise = NoiseModel(equation, recipe.noise, source)

    def from_pilot(pilot: AdditivePrior) -> Selected:
        weighting, fit = pilot_fit(equation, noise, pilot, progress)
        if not layer and (plan.lengthscales, plan.amplitude) != (Plan.lengthscales, Plan.amplitude):
            # The user's start replaces the pilot's values, which are the better start otherwise.
            fit = fit_by_evidence(weighting, start.restructured(pilot.kept, pilot.blocks), plan.steps)
        return _alternate(weighting, fit, recipe, layer, progress)

    first = from_pilot(joint)
    if (
        recipe.scheduling
        or equation.directions is not None
        or all(len(block) < 2 for block in first.support.blocks)
    ):
        return first
    # A record's f is evaluated at noisy points. A pilot with interactions can clean those to suit itself.
    progress(Event("Starting again from a pilot without interactions"))
    second = from_pilot(joint.restructured(joint.kept, [(j,) for j in joint.kept]))
    lead = _output_evidence(first) - _output_evidence(second)
    best, other = (first, second) if lead > 0 else (second, first)
    return replace(best, rivals={other.support: abs(lead)})


def _alternate(
    weighting: Weighting, fit: KernelFit, recipe: Recipe, layer: LayerLearner | None, progress: Progress
) -> Selected:
    """Passes of both selectors from a pilot's `fit`, until their answer stays."""
    plan, variables, live = recipe.plan, weighting.equation.variables, fit.prior.kept
    scorer = SupportScorer(recipe.seen(weighting), plan.steps)
    support = Pattern(frozenset(live), fit.prior.blocks)

    def learned(fit: KernelFit) -> AdditivePrior:
        return layer(scorer.weighting, fit.prior) if layer else fit.prior

    for number in range(MOST_PASSES):
        if number:
            weighting = _renewed(weighting, fit, live)
            scorer = SupportScorer(recipe.seen(weighting), plan.steps, scorer)
            scorer.weigh(support, fit.prior)
            fit = scorer.fits[support]
        earlier = support
        progress(Event("Selecting the order"))
        order = order_path(scorer.weighting, learned(fit), live, recipe)
        support = scorer.best(order.supports, fit.prior)
        fit = scorer.fits[support]
        scheduling = SelectorPath([], [])
        if support.kept:
            progress(Event("Selecting the scheduling variables"))
            scheduling, mixed = scheduling_paths(scorer.weighting, learned(fit), recipe)
            support = scorer.best(scheduling.supports, fit.prior)
            if mixed.supports and any(len(block) > 1 for block in support.blocks):
                support = max(support, scorer.best(mixed.supports, fit.prior), key=scorer.score)
        support = max(support, earlier, key=scorer.score) if number else support
        fit = scorer.fits[support]
        lengthscales = {f"lengthscale/{variables.names[j]}": x for j, x in fit.prior.lengthscales.items()}
        scalars = {"selectors/evidence": scorer.score(support), **({} if layer else lengthscales)}
        progress(Event(f"Finished pass {number + 1} of the selectors", number, scalars))
        if support == earlier:
            break
    return Selected(support, learned(fit), scorer, order, scheduling)


def _output_evidence(selected: Selected) -> float:
    """The score as a likelihood of the output itself, which compares across weightings."""
    return selected.scorer.score(selected.support) + OutputMetric(selected.scorer.weighting).volume


def _renewed(weighting: Weighting, fit: KernelFit, live: Sequence[int]) -> Weighting:
    """The weighting after a few more Gauss–Helmert rounds under this fit.

    Every live variable gets a linear term here. Otherwise the denoised signals would favour an f without it.
    """
    fit = fit_by_evidence(weighting, fit.prior.restructured(live, fit.prior.blocks), 0)
    return converge(weighting, fit, refitted, ROUNDS)[0]
