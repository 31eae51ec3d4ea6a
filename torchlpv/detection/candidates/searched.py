"""A chosen structure's model: its weights from the equation's rows, then from the free run's error."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from torchlpv.detection.candidates.candidate import Candidate, Origin
from torchlpv.detection.search.final_fit import RowFit, parameters_of, posterior
from torchlpv.equations import Equation
from torchlpv.fitting.anchoring import COUNTED_TWICE, anchored
from torchlpv.fitting.bands import spread_of, wider_spread
from torchlpv.fitting.families import Draft, WeightedSum
from torchlpv.fitting.held_out import fold_drafts, held_out_runs
from torchlpv.fitting.output_error import NormalEquations, fit_output_error
from torchlpv.fitting.runs import LOST, run_windows
from torchlpv.fitting.stretches import FOLDS, RunData, Stretch
from torchlpv.inference.gaussian import identity
from torchlpv.model import Parameters
from torchlpv.model.function import integrates, used_variables
from torchlpv.model.parameters import coupled

# The rows' weights are refitted without a fold on at most this many segments on each side of it.
FOLD_SEGMENTS = 6


def finish(origin: Origin, data: RunData) -> Candidate:
    """The model of each output's chosen structure. Its fit to the free run stays unless it runs worse."""
    problem, equations = origin.rough.problem, origin.rough.equations
    labels = dict(problem.recordings.first.labels)
    # A record's rows only start the fit to its free run, so those that the search saw are enough.
    seen = equations if problem.recordings.paired else [x.final.weighting.equation for x in origin.chosen]
    rows = [posterior([x], chosen.final) for x, chosen in zip(seen, origin.chosen, strict=True)]
    models = [
        parameters_of(x, fit.expansion, fit.spread, labels) for x, fit in zip(equations, rows, strict=True)
    ]
    model = coupled(models)
    used = {model.variables.each[v].signal - model.variables.outputs for v in used_variables(model)}
    delays = tuple(d * problem.fs * (i in used) for i, d in enumerate(origin.rough.hypothesis.delays))
    free = tuple(i for i, delay in enumerate(delays) if delay and problem.finds_delays)

    if problem.recordings.paired:
        data = _without_offsets(data, origin)
        start = Draft(WeightedSum.joined(list(map(_about_posterior, models))), np.zeros(0), delays, free)
        start, wide = replace(start, theta=np.zeros(len(start.family.owners))), None
    else:
        narrow, wide = (_about_zero(equations, rows, models, name) for name in ("narrow", "wide"))
        weights = torch.cat(
            [fit.expansion.weights[fit.narrow > 0] / fit.narrow[fit.narrow > 0] for fit in rows]
        )
        start = Draft(narrow, weights.cpu().numpy(), delays, free)
    fitted = alone = fit_output_error(start, data)
    # Without an integrator, a wandering residual is misfit, which misleads the rows more than the run.
    if fitted and wide and integrates(model):
        gram, moments = torch.block_diag(*(x.gram for x in rows)), torch.cat([x.moments for x in rows])
        if steadier := anchored(fitted, gram.cpu().numpy(), moments.cpu().numpy(), sum(x.size for x in seen)):
            fitted, wide = steadier, None
    windows = [run.window for run in fitted.runs.traces] if fitted else data.windows(data.longest)
    model = replace(model, variables=start.parameters.variables)

    def unrefined(folds: Sequence[Parameters]) -> Candidate:
        return Candidate(run_windows(start, data, windows), folds, data, lambda: model, False, origin)

    if fitted:
        folds = [draft.parameters for draft in fold_drafts(fitted)]
        refined = Candidate(fitted.runs, folds, data, partial(_with_bands, fitted, rows, wide), True, origin)
        if alone and alone is not fitted:
            # The rows in its prior have seen every fold, so it counts as no better than the fit without them.
            unaided = replace(refined, folds=[draft.parameters for draft in fold_drafts(alone)])
            refined = max(refined, unaided, key=lambda candidate: candidate.held_out().error)
        # The rows' weights have seen every fold, so they are refitted only if they win even so.
        if refined.adequate:
            return refined
        if not held_out_runs([model] * FOLDS, data, refined.horizon, fitted.runs).beats(refined.held_out()):
            return refined
    rival = unrefined(
        [replace(_without_fold(origin, data, fold), variables=model.variables) for fold in range(FOLDS)]
    )
    if fitted and not (rival.runs.error < LOST and rival.held_out().beats(refined.held_out())):
        return refined
    return rival


def _without_offsets(data: RunData, origin: Origin) -> RunData:
    """A pair's records, less the offsets between their sensors that the rows' noise shows."""
    stretches, count = [], len(origin.chosen)
    for stretch in data.stretches:
        offsets = []
        for weighting in (chosen.final.weighting for chosen in origin.chosen):
            equation = weighting.equation
            moments = (equation.time - stretch.start_time) * stretch.fs
            noise = weighting.estimate[(moments >= 0) & (moments < len(stretch))] * equation.scale
            offsets.append(noise.mean(0).nan_to_num()[list(equation.variables.levels)].cpu().numpy())
        share = stretch.sign / sum(x.sign**2 for x in data.stretches if x.experiment == stretch.experiment)
        u, y = stretch.u - share * offsets[0][count:], stretch.y - share * np.diagonal(offsets)
        stretches.append(Stretch(u, y, stretch.fs, stretch.start_time, stretch.experiment, stretch.sign))
    return replace(data, stretches=tuple(stretches))


def _about_posterior(model: Parameters) -> WeightedSum:
    """A pair's family: its small signals give the prior, but for f's constant, which is the first weight."""
    constant = identity(len(model.weights), model.weights)[:, :1]
    return WeightedSum(model, torch.column_stack([constant, COUNTED_TWICE * model.spread]))


def _about_zero(
    equations: Sequence[Equation], rows: Sequence[RowFit], models: Sequence[Parameters], width: str
) -> WeightedSum:
    """A record's family: the components' own prior, since the rows and the run hold the same samples."""
    families = []
    for equation, fit, model in zip(equations, rows, models, strict=True):
        scales: Tensor = getattr(fit, width)
        root = parameters_of(equation, fit.expansion, torch.diag(scales)[:, scales > 0], {}).spread
        families.append(WeightedSum(replace(model, weights=torch.zeros_like(model.weights)), root))
    return WeightedSum.joined(families)


def _with_bands(fitted: NormalEquations, rows: Sequence[RowFit], wide: WeightedSum | None) -> Parameters:
    draft = fitted.runs.draft
    if wide is None:
        assert isinstance(draft.family, WeightedSum)
        root, spread = draft.family.root, spread_of(fitted)
    else:
        ratios = torch.cat([fit.narrow / fit.wide for fit in rows]).cpu().numpy()
        theta = ratios.copy()
        theta[ratios > 0] *= draft.theta
        root, spread = wide.root, wider_spread(fitted, replace(draft, family=wide, theta=theta))
    return replace(draft.parameters, spread=root @ root.new_tensor(spread[: root.shape[1]]))


def _without_fold(origin: Origin, data: RunData, fold: int) -> Parameters:
    """The rows' model, from the rows before and after one fold."""
    times = np.concatenate(
        [
            x.start_time + np.flatnonzero(folds == fold) / x.fs
            for x, folds in zip(data.stretches, data.folds, strict=True)
        ]
    )
    models = []
    for equation, chosen in zip(origin.rough.equations, origin.chosen, strict=True):
        sides = (
            equation.where(equation.time < times.min(initial=np.inf)),
            equation.where(equation.time > times.max(initial=np.inf)),
        )
        fit = posterior([side.thinned(FOLD_SEGMENTS) for side in sides if side], chosen.final)
        models.append(parameters_of(equation, fit.expansion, fit.spread, {}))
    return coupled(models)
