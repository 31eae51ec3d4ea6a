"""The linear output-error model as a candidate."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from torchlpv.detection.candidates.candidate import CONTENDER, FittedEquation
from torchlpv.detection.hypotheses.hypothesis import Hypothesis, Problem
from torchlpv.fitting.bands import spread_of
from torchlpv.fitting.held_out import fold_models
from torchlpv.fitting.linear import LinearFit, linear_model
from torchlpv.fitting.output_error import Fit, descend, fit_output_error
from torchlpv.fitting.parts import SumOfParts, sum_of_parts
from torchlpv.fitting.runs import run_windows
from torchlpv.fitting.stretches import RunData
from torchlpv.formulas.parts import model_of
from torchlpv.model import Parameters


def best_linear(problem: Problem) -> FittedEquation:
    """The linear model of the lowest orders that no higher ones beat.

    Quick fits favour slow poles that merely follow a drift. The finished model's held-out runs expose them.
    """
    ladders = [fits.improving for fits in problem.linear]
    chosen = [ladder[-1] for ladder in ladders]
    best = linear_candidate(problem, chosen)
    for step in range(2, max(map(len, ladders)) + 1):
        lower = [
            ladder[-step] if step <= len(ladder) and ladder[-step].held_out.error < CONTENDER * error else fit
            for ladder, fit, error in zip(ladders, chosen, best.held_out().errors, strict=True)
        ]
        if lower != chosen and not best.beats(simpler := linear_candidate(problem, lower)):
            chosen, best = lower, simpler
    return best


def linear_candidate(problem: Problem, fits: Sequence[LinearFit]) -> FittedEquation:
    """One transfer function for each output, fitted to all the samples. For a pair, to the small signals."""
    like = torch.zeros(0, dtype=torch.float64, device=problem.settings.device)
    given = None if problem.finds_delays else Hypothesis(problem.variables, False).delays
    model = linear_model(fits, problem.variables.nb, bool(problem.held), like, given)
    data = problem.recordings.runs.small()
    # A stable linear model cannot be chaotic, so however poor its run is, no shorter horizon is needed.
    return _candidate(problem, descend(run_windows(model, data, data.windows(data.longest))))


def on_whole_records(problem: Problem, candidate: FittedEquation) -> FittedEquation:
    """A pair's linear model with the constant, and the accuracy, that its large signals give."""
    if not problem.recordings.paired:
        return candidate
    data = problem.recordings.runs
    return _candidate(problem, fit_output_error(_centred_on(candidate.model, data), data))


def _centred_on(model: SumOfParts, data: RunData) -> SumOfParts:
    """The same slopes, in variables that are centred and scaled for other data."""
    template = model.template
    signals = np.concatenate([np.column_stack([stretch.y, stretch.u]) for stretch in data.stretches])
    centre, levels = torch.zeros_like(template.centre), list(template.variables.levels)
    centre[levels] = centre.new_tensor(np.nanmean(signals, axis=0))
    factor = float(np.nanstd(signals[:, 0]) / template.scale[0])
    template = replace(
        template,
        centre=centre,
        scale=factor * template.scale,
        target_scale=factor * template.target_scale,
        target_scales=tuple(factor * x for x in template.target_scales),
    )
    return sum_of_parts(template, model.parts, model.delays, model.free_delays)


def _candidate(problem: Problem, fit: Fit) -> FittedEquation:
    return FittedEquation(fit.runs, fold_models(fit), with_bands=partial(_with_bands, problem, fit))


def _with_bands(problem: Problem, fit: Fit) -> Parameters:
    """The model with its uncertainty, and with the range that its runs covered."""
    model = model_of(fit.runs).with_bands(spread_of(fit.last))
    points = model.centre.new_tensor(np.concatenate([run.trajectory for run in fit.runs.by_window]))
    labels = dict(problem.recordings.first.labels)
    return replace(model, lower=points.amin(0), upper=points.amax(0), labels=labels)
