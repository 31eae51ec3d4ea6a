"""The model while its curves give way to closed forms, and the test that each change must pass."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from torchlpv.expressions.graph import ONE, ZERO
from torchlpv.fitting.held_out import CHANCE, HeldOut, fold_models, held_out_runs
from torchlpv.fitting.noise import with_noise_weights
from torchlpv.fitting.output_error import Fit
from torchlpv.fitting.parts import Closed, Part, single
from torchlpv.fitting.residuals import WHITE
from torchlpv.fitting.runs import Runs
from torchlpv.formulas.detected import Detected
from torchlpv.formulas.formula import RunnerUp
from torchlpv.formulas.refit import refit
from torchlpv.formulas.search.fits import FormFit

# However coloured the residual, a formula may not add more than this share to the held-out squared error.
MOST_CHANCE = 0.2
# A coloured residual holds misfit, which no number of samples averages out. It leaves at least this share.
LEAST_CHANCE = 0.05


@dataclass(frozen=True, eq=False)
class PartialFormula:
    """The model so far. Its parts keep their places, by which the mappings go."""

    runs: Runs
    fitted: Fit | None = None
    held_out: HeldOut | None = None
    chosen: Mapping[int, FormFit] = field(default_factory=dict)
    runners_up: Mapping[int, RunnerUp | None] = field(default_factory=dict)
    reasons: Mapping[int, str] = field(default_factory=dict)
    rewritten: frozenset[int] = frozenset()  # the outputs whose whole equation is one form


def constant_part(output: int, value: float | None, size: float) -> Closed:
    return (
        Closed({output: ZERO}, np.zeros(0), np.zeros(0))
        if value is None
        else single(output, ONE, value, size)
    )


def reweighted(state: PartialFormula) -> PartialFormula:
    """The state fitted with each sample's own noise, where that grows with the reading."""
    fit = with_noise_weights(state.runs)
    return replace(state, runs=fit.runs, fitted=state.fitted and fit) if fit else state


def refitted(state: PartialFormula, parts: Sequence[Part], detected: Detected) -> PartialFormula | None:
    """The state with these parts, fitted, unless the detected model beats them on held-out runs."""
    fitted = refit(parts, state.runs)
    return after if fitted and runs_as_well(after := with_fit(state, fitted), detected) else None


def with_fit(state: PartialFormula, fitted: Fit) -> PartialFormula:
    runs = fitted.runs
    own = held_out_runs(fold_models(fitted), runs.data, runs.horizon, runs)
    return replace(state, runs=runs, fitted=fitted, held_out=own)


def runs_as_well(state: PartialFormula, detected: Detected) -> bool:
    """Whether the detected model fails to beat it on held-out runs."""
    runs, own, theirs = state.runs, state.held_out, detected.held_out(detected.runs.horizon)
    if own is None:
        return False
    # Neighbouring samples of a coloured residual are alike, which leaves more to chance.
    chance = min(CHANCE * runs.inflations.max() / np.isfinite(own.squares).sum(), MOST_CHANCE)
    chance = max(chance, LEAST_CHANCE * (runs.inflations.max() > WHITE))
    return not theirs.beats(own, theirs.error * chance**0.5) and (theirs.diverged or not own.diverged)
