"""Fitting all of a model's parts together to the free run, and the uncertainty that this leaves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from torchlpv.fitting.bands import spread_of
from torchlpv.fitting.families import Draft
from torchlpv.fitting.output_error import NormalEquations, descend
from torchlpv.fitting.runs import Runs, run_windows
from torchlpv.formulas.parts import Assembly, Closed, Part
from torchlpv.model.parameters import Parameters
from torchlpv.model.tails import with_safe_tails


def rerun(draft: Draft, like: Runs) -> Runs:
    """The draft's runs over the same windows, from the same states."""
    windows, states = [run.window for run in like.traces], [run.states[0] for run in like.traces]
    return run_windows(draft, like.data, windows, states)


def refit(parts: Sequence[Part], like: Runs) -> NormalEquations | None:
    """The sum of the parts, fitted from the states of other runs. None if it diverges."""
    draft = Assembly(like.draft.parameters, tuple(parts)).draft(like.draft)
    return descend(rerun(draft, like))


def polished(fitted: NormalEquations) -> NormalEquations:
    """After one more step. A fit stops within about a deviation of its optimum, too far off for intervals."""
    trial = fitted.runs.moved(*fitted.step()[:2])
    better = trial.cost(fitted.weights) < fitted.runs.cost(fitted.weights)
    return (better and descend(trial, 0)) or fitted


def parts_of(runs: Runs) -> tuple[Part, ...]:
    assert isinstance(runs.draft.family, Assembly)
    return runs.draft.family.at(runs.draft.theta)


def with_deviations(fitted: NormalEquations) -> tuple[Parameters, list[tuple[Closed, np.ndarray]]]:
    """The fitted model with its bands, and each closed part with its parameters' deviations."""
    draft, spread = fitted.runs.draft, spread_of(fitted)
    assert isinstance(draft.family, Assembly)
    model = replace(draft.family.parameters(draft.theta, spread), variables=draft.parameters.variables)
    sizes, parts = (
        np.linalg.norm(spread, axis=1),
        zip(parts_of(fitted.runs), draft.family.places, strict=True),
    )
    return with_safe_tails(model), [
        (x, x.widths * sizes[place]) for x, place in parts if isinstance(x, Closed)
    ]
