"""A model while its curves give way to closed forms, and the test that each change must pass."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from torchlpv.fitting.held_out import CHANCE, HeldOut, fold_models, held_out_runs
from torchlpv.fitting.output_error import Fit
from torchlpv.fitting.residuals import WHITE
from torchlpv.fitting.runs import Runs
from torchlpv.formulas.detected import Detected
from torchlpv.formulas.form_search import FormSearch
from torchlpv.formulas.formula import RunnerUp
from torchlpv.formulas.search.fits import FormFit
from torchlpv.wording import percent

# This many of a function's best forms are fitted to the free run before its curve is left to stand.
ATTEMPTS = 3
# The functions are searched in turn at most this often.
MOST_SWEEPS = 3
# A coloured residual holds misfit, which no number of samples averages out. A formula may then add at least
# the first share to the held-out squared error. It may never add more than the second.
LEAST_ALLOWANCE, MOST_ALLOWANCE = 0.05, 0.2

# Why a curve stays.
NO_FIT = "no closed form that was tried fits as well"
NO_RUN = "no closed form that was tried runs as well on held-out samples"
TOO_POOR = "the model's free run is too far off to judge a formula by"
NO_RUNS = "the result holds no free run to judge a formula by"


@dataclass(frozen=True, eq=False)
class PartialFormula:
    """The model so far. Each function keeps the place that it had in the detected model, as its key."""

    runs: Runs
    fitted: Fit | None = None  # None until a change has been fitted
    held_out: HeldOut | None = None
    chosen: Mapping[int, FormFit] = field(default_factory=dict)
    runners_up: Mapping[int, RunnerUp | None] = field(default_factory=dict)
    reasons: Mapping[int, str] = field(default_factory=dict)  # why a curve stays
    rewritten: frozenset[int] = frozenset()  # the outputs whose whole equation is one form

    def with_fit(self, fitted: Fit) -> "PartialFormula":
        """The same with another model, and with that model's held-out runs."""
        runs = fitted.runs
        held_out = held_out_runs(fold_models(fitted), runs.data, runs.horizon, runs)
        return replace(self, runs=runs, fitted=fitted, held_out=held_out)

    def with_form(self, place: int, fit: FormFit, runner_up: RunnerUp | None) -> "PartialFormula":
        return replace(
            self, chosen={**self.chosen, place: fit}, runners_up={**self.runners_up, place: runner_up}
        )

    def with_reason(self, place: int, reason: str) -> "PartialFormula":
        return replace(self, reasons={**self.reasons, place: reason})

    def runs_as_well(self, detected: Detected) -> bool:
        """Whether the detected model fails to beat this one on held-out runs."""
        own, theirs = self.held_out, detected.held_out(detected.runs.horizon)
        if own is None or (own.diverged and not theirs.diverged):
            return False
        # Neighbouring samples of a coloured residual are alike, which leaves more to chance.
        inflation = self.runs.inflations.max()
        allowance = min(CHANCE * inflation / np.isfinite(own.squares).sum(), MOST_ALLOWANCE)
        if inflation > WHITE:
            allowance = max(allowance, LEAST_ALLOWANCE)
        return not theirs.beats(own, theirs.error * allowance**0.5)


def with_best_form(
    partial: PartialFormula,
    place: int,
    search: FormSearch,
    fitted_with: Callable[[FormFit], Fit | None],
    detected: Detected,
    constant_apart: bool,
) -> PartialFormula:
    """The model with the search's best form that runs as well at `place`, or with the reason for none.

    `fitted_with` fits the whole model with a form in that place, and gives None if it diverges.
    `constant_apart` says that a form's constant joins that of the whole equation.
    """
    earlier, misses = partial.chosen.get(place), list[tuple[float, FormFit]]()
    for fit in search.ranked[:ATTEMPTS]:
        if earlier and earlier.is_same_form(fit):
            return partial.with_form(place, earlier, search.runner_up(fit, constant_apart))
        if fitted := fitted_with(fit):
            trial = partial.with_fit(fitted)
            if trial.runs_as_well(detected):
                return trial.with_form(place, fit, search.runner_up(fit, constant_apart))
            if error := error_of(trial.held_out):
                misses.append((error, fit))
    if not misses:
        return partial.with_reason(place, NO_RUN if search.ranked else NO_FIT)
    error, closest = min(misses, key=lambda miss: miss[0])
    reason = f"{NO_RUN}. The closest, {search.text(closest)}, is off by {percent(error)}"
    return partial.with_reason(place, reason)


def error_of(runs: HeldOut | None) -> float | None:
    """The held-out error, or None if there are no such runs or one of them diverged."""
    return None if runs is None or runs.diverged else runs.error
