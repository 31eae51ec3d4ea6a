"""A chosen structure's model: its weights from the equation's rows, then from the free run's error."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from torchlpv.detection.candidates.candidate import FittedEquation, Proposal, freedom_of
from torchlpv.detection.search.final_fit import RowFit, parameters_of, posterior
from torchlpv.equations import Equation
from torchlpv.fitting.bands import spread_of, wider_spread
from torchlpv.fitting.held_out import fold_models
from torchlpv.fitting.output_error import Fit, fit_output_error
from torchlpv.fitting.parts import Terms, sum_of_parts
from torchlpv.fitting.stretches import RunData
from torchlpv.formulas.parts import model_of
from torchlpv.model import Parameters
from torchlpv.model.function import used_variables
from torchlpv.model.parameters import coupled
from torchlpv.model.weighted_terms import array

# A pair's samples are in both its rows and its run, so what the rows say is widened by this factor.
COUNTED_TWICE = 2.0
# Minor effects are sized by a linearised estimate. Together they may miss this many times their sum.
MINOR_MARGIN = 1.5


def finish(proposal: Proposal, data: RunData) -> FittedEquation:
    """The model of each output's chosen structure. The rows give its start, and the free run its fit."""
    problem, equations = proposal.rough.problem, proposal.rough.equations
    labels = dict(problem.recordings.first.labels)
    # A record's rows only start the fit to its free run, so those that the search saw are enough.
    seen = equations if problem.recordings.paired else [x.final.weighting.equation for x in proposal.chosen]
    rows = [posterior([x], chosen.final) for x, chosen in zip(seen, proposal.chosen, strict=True)]
    models = [
        parameters_of(x, fit.expansion, fit.spread, labels) for x, fit in zip(equations, rows, strict=True)
    ]
    model = coupled(models)
    used = {model.variables.each[v].signal - model.variables.outputs for v in used_variables(model)}
    delays = [seconds if i in used else 0.0 for i, seconds in enumerate(proposal.rough.hypothesis.delays)]
    free = [i for i, seconds in enumerate(delays) if seconds and problem.finds_delays]
    model = replace(
        model,
        held=model.held != proposal.other_hold,
        variables=replace(model.variables, delays=tuple(delays)),
    )

    wide: list[Terms] | None = None
    if problem.recordings.paired:
        data, parts = (
            _without_offsets(data, proposal),
            [_about_posterior(*each) for each in enumerate(models)],
        )
    else:
        outputs = list(enumerate(zip(equations, rows, strict=True)))
        parts = [_about_zero(i, equation, fit, fit.narrow) for i, (equation, fit) in outputs]
        wide = [_about_zero(i, equation, fit, fit.wide) for i, (equation, fit) in outputs]
    fit = fit_output_error(sum_of_parts(model, parts, delays, free), data)
    return FittedEquation(
        fit.runs,
        fold_models(fit),
        freedom=freedom_of(fit),
        omitted=MINOR_MARGIN * sum(x.size for chosen in proposal.chosen for x in chosen.minor_effects),
        # Where no run finishes, the rows' own weights and bands are all that there is.
        with_bands=partial(_with_bands, fit, rows, wide) if fit.usable else lambda: model,
        proposal=proposal,
    )


def _without_offsets(data: RunData, proposal: Proposal) -> RunData:
    """A pair's records, less the offsets between their sensors that the rows' noise shows."""
    stretches, count = [], len(proposal.chosen)
    for stretch in data.stretches:
        offsets = []
        for weighting in (chosen.final.weighting for chosen in proposal.chosen):
            equation = weighting.equation
            moments = (equation.time - stretch.start_time) * stretch.fs
            noise = weighting.estimate[(moments >= 0) & (moments < len(stretch))] * equation.scale
            offsets.append(noise.mean(0).nan_to_num()[list(equation.variables.levels)].cpu().numpy())
        share = stretch.sign / sum(x.sign**2 for x in data.stretches if x.experiment == stretch.experiment)
        u, y = stretch.u - share * offsets[0][count:], stretch.y - share * np.diagonal(offsets)
        stretches.append(replace(stretch.with_inputs(u), y=y))
    return replace(data, stretches=tuple(stretches))


def _about_posterior(output: int, model: Parameters) -> Terms:
    """A pair's terms. Its small signals give the prior, but for f's constant, which is the first weight."""
    root = np.column_stack([np.eye(len(model.weights), 1), COUNTED_TWICE * array(model.spread)])
    return Terms(output, model.terms, array(model.weights), root, np.zeros(root.shape[1]))


def _about_zero(output: int, equation: Equation, fit: RowFit, deviations: Tensor) -> Terms:
    """A record's terms, with the components' own prior, since the rows and the run hold the same samples."""
    used = deviations > 0
    prior = parameters_of(equation, fit.expansion, torch.diag(deviations)[:, used], {})
    coordinates = array(fit.expansion.weights[used] / deviations[used])
    return Terms(output, prior.terms, np.zeros(len(prior.weights)), array(prior.spread), coordinates)


def _with_bands(fit: Fit, rows: Sequence[RowFit], wide: Sequence[Terms] | None) -> Parameters:
    """The fitted model, with the bands of the `wide` prior if there is one."""
    model = model_of(fit.runs)
    if wide is None:
        return model.with_bands(spread_of(fit.last))
    parts = []
    for part, fitted, own in zip(wide, model.parts, rows, strict=True):
        coordinates = array(own.narrow / own.wide)
        coordinates[coordinates > 0] *= fitted.coordinates
        parts.append(replace(part, coordinates=coordinates))
    wider = model.with_parts(parts)
    return wider.with_bands(wider_spread(fit.runs, wider))
