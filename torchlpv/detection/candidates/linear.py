"""The linear output-error model as a candidate."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from torchlpv.detection.candidates.candidate import CONTENDER, Candidate
from torchlpv.detection.hypotheses.hypothesis import Hypothesis, Problem
from torchlpv.fitting.bands import spread_of
from torchlpv.fitting.families import Draft, WeightedSum
from torchlpv.fitting.held_out import fold_drafts
from torchlpv.fitting.linear import LinearFit, linear_draft
from torchlpv.fitting.output_error import NormalEquations, descend, fit_output_error
from torchlpv.fitting.runs import Runs, run_windows
from torchlpv.fitting.stretches import FOLDS, RunData
from torchlpv.model import Parameters


def best_linear(problem: Problem) -> Candidate:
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


def linear_candidate(problem: Problem, fits: Sequence[LinearFit]) -> Candidate:
    """One transfer function for each output, fitted to all the samples. For a pair, to the small signals."""
    like = torch.zeros(0, dtype=torch.float64, device=problem.settings.device)
    draft = linear_draft(fits, problem.variables.nb, bool(problem.held), like)
    if not problem.finds_delays:
        given = Hypothesis(problem.variables, False).delays
        draft = replace(draft, delays=tuple(delay * problem.fs for delay in given))
    data = problem.recordings.runs.small()
    # A stable linear model cannot be chaotic, so however poor its run is, no shorter horizon is needed.
    runs = run_windows(draft, data, data.windows(data.longest))
    return _candidate(problem, runs, descend(runs))


def on_whole_records(problem: Problem, candidate: Candidate) -> Candidate:
    """A pair's linear model with the constant, and the accuracy, that its large signals give."""
    if not problem.recordings.paired:
        return candidate
    data, draft = problem.recordings.runs, candidate.runs.draft
    draft = _centred_on(draft, data)
    fitted = fit_output_error(draft, data)
    return _candidate(
        problem, fitted.runs if fitted else run_windows(draft, data, data.windows(data.longest)), fitted
    )


def _centred_on(draft: Draft, data: RunData) -> Draft:
    """The same slopes, in variables that are centred and scaled for other data."""
    assert isinstance(draft.family, WeightedSum)
    template = draft.family.template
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
    return replace(draft, family=replace(draft.family, template=template))


def _candidate(problem: Problem, runs: Runs, fitted: NormalEquations | None) -> Candidate:
    runs = fitted.runs if fitted else runs
    drafts = fold_drafts(fitted) if fitted else [runs.draft] * FOLDS
    return Candidate(
        runs, [x.parameters for x in drafts], runs.data, partial(_with_bands, problem, runs, fitted)
    )


def _with_bands(problem: Problem, runs: Runs, fitted: NormalEquations | None) -> Parameters:
    """The model with its uncertainty, and with the range that its runs covered."""
    assert isinstance(runs.draft.family, WeightedSum)
    root = runs.draft.family.root
    points = root.new_tensor(np.concatenate([run.trajectory for run in runs.traces]))
    return replace(
        runs.draft.parameters,
        spread=root @ root.new_tensor(spread_of(fitted)[: root.shape[1]]) if fitted else root,
        lower=points.amin(0),
        upper=points.amax(0),
        labels=dict(problem.recordings.first.labels),
    )
