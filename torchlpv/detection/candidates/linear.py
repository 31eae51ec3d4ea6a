"""The linear output-error model as a candidate."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from torchlpv.bases import Power, Term
from torchlpv.detection.candidates.candidate import CONTENDER, FittedEquation, freedom_of
from torchlpv.detection.hypotheses.hypothesis import Hypothesis, Problem
from torchlpv.expressions.arrays import values_at
from torchlpv.fitting.bands import spread_of
from torchlpv.fitting.comparison import select
from torchlpv.fitting.held_out import fold_models
from torchlpv.fitting.linear import FLAT, LinearFit, linear_model
from torchlpv.fitting.output_error import Fit, descend, fit_output_error
from torchlpv.fitting.parts import SumOfParts, Terms, sum_of_parts
from torchlpv.fitting.runs import Runs, run_windows
from torchlpv.fitting.stretches import RunData
from torchlpv.formulas.parts import model_of
from torchlpv.model import Parameters
from torchlpv.model.function import slope_vector, used_variables
from torchlpv.model.weighted_terms import array

# A pole may be an integrator if it turns by less than this many radians over the longest run.
SLOW = 30.0
# The integral must then make up this share of the output. A smaller one would only follow a drift.
INTEGRATED = 0.5


def best_linear(problem: Problem) -> FittedEquation:
    """The winner among the linear models of the orders in contention, with and without an integrator."""
    ladders = [fits.improving for fits in problem.linear]
    chosen = [ladder[-1] for ladder in ladders]
    pool = [linear_candidate(problem, chosen)]
    for step in range(2, max(map(len, ladders)) + 1):
        lower = [
            ladder[-step] if step <= len(ladder) and ladder[-step].held_out.error < CONTENDER * error else fit
            for ladder, fit, error in zip(ladders, chosen, pool[0].held_out().errors, strict=True)
        ]
        if lower != chosen:
            chosen = lower
            pool.append(linear_candidate(problem, lower))
    for candidate in list(pool):
        pool += _with_integrators(problem, candidate)
    return select(pool)


def linearised(problem: Problem, searched: FittedEquation) -> FittedEquation:
    """The best linear model of a searched model's variables and timing, fitted on the same windows.

    Transfer functions are stable and run over whole records, so only this can follow an unstable plant.
    """
    model, parts = searched.model, []
    points = np.concatenate([run.trajectory for run in searched.runs.by_window])
    standard = (points - model.equations.scales.centre) / model.equations.scales.scale
    for output, f in enumerate(values_at(model.equations.functions, points, model.values).T):
        used = used_variables(model.parameters.equations[output])
        design = np.column_stack([np.ones(len(points)), standard[:, list(used)]])
        weights = np.linalg.lstsq(design, f / model.size_of(output), rcond=None)[0]
        terms = (Term(), *(Term((Power(j, 1),)) for j in used))
        parts.append(Terms(output, terms, 0 * weights, FLAT * np.eye(len(terms)), weights / FLAT))
    whole = _candidate(problem, descend(searched.runs.of(model.with_parts(parts))))
    return select([whole, *_with_integrators(problem, whole)])


def _with_integrators(problem: Problem, candidate: FittedEquation) -> list[FittedEquation]:
    """The same model with each output's slowest pole at zero, for each output where the data may allow that.

    A slow pole or a weak spring can imitate an integrator over one record, and then misses the next.
    """
    model, found = candidate.model, []
    for output, part in enumerate(model.parts):
        own = Term((Power(model.template.variables.levels[output], 1),))
        if not isinstance(part, Terms) or not model.template.variables.inputs:
            continue
        kept = np.array([term != own for term in part.terms])
        terms = tuple(term for term in part.terms if term != own)
        parts = list(model.parts)
        parts[output] = Terms(
            output, terms, part.mean[kept], part.root[np.ix_(kept, kept)], part.coordinates[kept]
        )
        if not kept.all() and _slowest_pole(candidate, output) * candidate.runs.horizon / problem.fs < SLOW:
            fit = descend(candidate.runs.of(model.with_parts(parts)))
            is_close = fit.runs.error < 2 * CONTENDER * candidate.runs.error
            if is_close and _integral_share(fit.runs, output) > INTEGRATED:
                found.append(_candidate(problem, fit))
    return found


def _integral_share(runs: Runs, output: int) -> float:
    """How far the integral of the other signals moves an integrating output, as a share of its deviation."""
    equation = model_of(runs).parameters.equations[output]
    slopes, variables = array(slope_vector(equation)), equation.variables
    damping = abs(np.append(slopes[variables.own], 1.0)[1])
    sizes = []
    for stretch in runs.data.stretches:
        signals = np.column_stack([stretch.y, stretch.u])
        drive = np.nan_to_num(signals - np.nanmean(signals, axis=0)) @ slopes[list(variables.levels)]
        sizes.append(np.cumsum(drive).std() / stretch.fs)
    return float(max(sizes) / max(damping * runs.data.deviations[output], 1e-300))


def _slowest_pole(candidate: FittedEquation, output: int) -> float:
    """In radians a second."""
    equation = candidate.parameters.equations[output]
    slopes = array(slope_vector(equation))[equation.variables.own]
    return float(np.abs(np.roots(np.append(1.0, -slopes[::-1]))).min())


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
    return FittedEquation(
        fit.runs, fold_models(fit), freedom=freedom_of(fit), with_bands=partial(_with_bands, problem, fit)
    )


def _with_bands(problem: Problem, fit: Fit) -> Parameters:
    """The model with its uncertainty, and with the range that its runs covered."""
    model = model_of(fit.runs).with_bands(spread_of(fit.last))
    points = model.centre.new_tensor(np.concatenate([run.trajectory for run in fit.runs.by_window]))
    labels = dict(problem.recordings.first.labels)
    return replace(model, lower=points.amin(0), upper=points.amax(0), labels=labels)
