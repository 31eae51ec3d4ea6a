"""`estimator="selectors"`: the paper's QPs choose one equation's structure."""

import warnings

from torchlpv.detection.search.choose import ChosenStructure
from torchlpv.detection.search.initial_fit import Regression
from torchlpv.detection.selectors.margins import decide
from torchlpv.detection.selectors.recipe import Recipe
from torchlpv.detection.selectors.refit import refit
from torchlpv.detection.selectors.selection import select_structure
from torchlpv.detection.settings import Settings
from torchlpv.errors import TorchLPVWarning
from torchlpv.estimators.learning import SelectorPlan
from torchlpv.estimators.learning.pilot import within
from torchlpv.progress import Event, Progress


def by_selectors(regression: Regression, settings: Settings, progress: Progress) -> ChosenStructure:
    """Let the selectors choose, with the equation, noise and knots of `regression`, but not its f."""
    recipe, whole = Recipe.of(settings), regression.weighting.equation
    recipe = recipe.scheduled_by(regression.dictionary.scheduling, len(whole.variables))
    equation, names = within(whole, recipe.plan.rows), whole.variables.names
    if equation.size < whole.size:
        message = (
            f"The data is thinned for the selectors, which see {equation.size:,} of its equations in evenly "
            "spaced segments. The final fit uses all of it. learn.rows sets the limit."
        )
        warnings.warn(message, TorchLPVWarning, stacklevel=2)
    selected = select_structure(equation, recipe, regression.weighting.noise.source, progress)
    progress(Event("Refitting the chosen structure"))
    return ChosenStructure(
        refit(selected.scorer.weighting, selected.prior, regression.dictionary),
        decide(selected, recipe),
        paths=(*selected.order.steps, *selected.scheduling.steps),
        settings={
            "estimator": "selectors",
            "learn": "selector" if isinstance(recipe.plan, SelectorPlan) else "evidence",
            "solver": recipe.solver.name,
            "lengthscales": {names[j]: x for j, x in selected.prior.lengthscales.items()},
            "selector_rows": equation.size,
        },
        binding=True,
    )
