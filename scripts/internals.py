"""All that the scripts take from the private modules of the model, the fit and the detection.

Each function imports for itself, so that a checkout which lacks one module can still run everything else.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from torchlpv import Model, Record


def linear_model(data: Record | list[Record]) -> Model:
    """The output-error model that `detect` holds its answers against."""
    from torchlpv.detection.candidates.linear import best_linear
    from torchlpv.detection.hypotheses.hypothesis import Problem
    from torchlpv.detection.recordings import screened
    from torchlpv.detection.settings import Settings

    problem = Problem(screened(data, ()), Settings(na="auto"))
    return Model(best_linear(problem).with_bands())


def compiled_f(model: Model) -> Callable[[np.ndarray], float]:
    """The model's f at one point, as the machine code that its own integrator calls."""
    from torchlpv.expressions.machine_code import compile_values
    from torchlpv.model.weighted_terms import fitted_equations

    fitted = fitted_equations(model.definition)
    f = compile_values(fitted.equations.functions)
    return lambda point: f(point, fitted.values)[0]


def selected_support(equation: Any, **ingredients: Any) -> Any:
    """The variables and blocks that the selectors keep, with these changes to their recipe."""
    from torchlpv.detection.selectors.recipe import Recipe
    from torchlpv.detection.selectors.selection import select_structure

    return select_structure(equation, Recipe(**ingredients)).support


def selectors_as_advisers() -> AbstractContextManager:
    """While this lasts, the default search also starts from the selectors' structure."""
    from torchlpv.detection.components.patterns import beyond
    from torchlpv.detection.detector import CHOOSERS
    from torchlpv.detection.search.choose import by_evidence
    from torchlpv.detection.search.evidence import regressors_of
    from torchlpv.detection.search.greedy import GreedySearch
    from torchlpv.detection.selectors.recipe import Recipe
    from torchlpv.detection.selectors.selection import select_structure

    def advised(regression: Any, settings: Any, progress: Any) -> Any:
        weighting, dictionary = regression.weighting, regression.dictionary
        support = select_structure(weighting.equation, Recipe(), weighting.noise.source).support
        components = dict.fromkeys([*dictionary.full(support), *regression.fit.components])
        search = GreedySearch(regressors_of(weighting, list(components)))
        search.fit(regression.fit.choice)
        for start in (
            dictionary.linear(support.kept),
            dictionary.linear(support.kept) | regression.fit.choice,
        ):
            search.climb(start, beyond(support, len(weighting.equation.variables)))
        return by_evidence(replace(regression, fit=search.best()), settings, progress)

    return patch.dict(CHOOSERS, default=advised)
