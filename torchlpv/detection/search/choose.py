"""Choosing one equation's structure by evidence, from its initial fit to its margins."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from torchlpv.detection.components.expansion import Expansion
from torchlpv.detection.result import Decision, MinorEffect, Paths
from torchlpv.detection.search.best_structure import select
from torchlpv.detection.search.dependencies import weigh_dependencies
from torchlpv.detection.search.final_fit import FinalFit, final_fit
from torchlpv.detection.search.initial_fit import Regression
from torchlpv.detection.search.margins import decide
from torchlpv.detection.search.minor_effects import simplify
from torchlpv.detection.search.selector_paths import deferred_paths
from torchlpv.detection.settings import Settings
from torchlpv.progress import Event, Progress


@dataclass(frozen=True, eq=False)
class ChosenStructure:
    """One equation's chosen structure, whether the evidence or the selectors chose it.

    Whether each of its `decisions` is certain rests only on that decision's margin and effect. The assessment
    later withdraws the certainty if the model as a whole fits badly.
    """

    final: FinalFit
    decisions: Sequence[Decision]
    minor_effects: Sequence[MinorEffect] = ()
    paths: Paths | Callable[[], Paths] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)  # what it chose, for `Result.settings`
    binding: bool = False  # whether the structure stands even where a linear model runs as well


Chooser = Callable[[Regression, Settings, Progress], ChosenStructure]


def by_evidence(regression: Regression, settings: Settings, progress: Progress) -> ChosenStructure:
    """Find the most probable structure, leave out its minor effects, refit it, and weigh each decision."""
    names = regression.weighting.equation.variables.names
    outcome = select(regression, settings, progress)
    progress(Event("Measuring each effect"))
    paths = deferred_paths(outcome, settings)
    scheduled = weigh_dependencies(outcome, settings.min_effect) if regression.dictionary.scheduling else None
    outcome = scheduled.outcome if scheduled else outcome
    winner, omissions = simplify(
        outcome.search, regression.dictionary, outcome.metric, outcome.regression.fit, settings.min_effect
    )
    lengthscales = _lengthscales(winner, names)
    progress(
        Event("Refitting the chosen structure", 0, {f"lengthscale/{n}": x for n, x in lengthscales.items()})
    )
    decisions = decide(outcome, winner, omissions, settings.min_effect)
    omitted = max((max(step.size, settings.min_effect / 2) for step in omissions), default=0.0)
    minor_effects = [MinorEffect(step.description(names), step.size) for step in omissions]
    return ChosenStructure(
        final_fit(outcome, winner, omitted),
        scheduled.beside(decisions) if scheduled else decisions,
        [*scheduled.minor_effects, *minor_effects] if scheduled else minor_effects,
        paths,
        {"lengthscales": lengthscales},
    )


def _lengthscales(fit: Expansion, names: Sequence[str]) -> dict[str, float]:
    """The shortest lengthscale in use for each variable. One that is only in monomials has none."""
    found: dict[str, float] = {}
    for component in fit.components:
        for j, lengthscale in component.lengthscales.items():
            found[names[j]] = min(lengthscale, found.get(names[j], lengthscale))
    return found
