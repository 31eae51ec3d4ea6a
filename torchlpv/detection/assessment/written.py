"""From the fit of written equations to a `Result`: the model with its bands, and the diagnostics."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from torchlpv.detection.assessment.assess import SHOWN_POINTS, validation_of
from torchlpv.detection.assessment.certainty import POOR
from torchlpv.detection.assessment.checks import feedback, sensors
from torchlpv.detection.assessment.checks.fit import BEHIND, free_run
from torchlpv.detection.recordings import Recordings
from torchlpv.detection.result import Diagnostic, Result
from torchlpv.fitting.bands import spread_of
from torchlpv.fitting.candidate import Candidate
from torchlpv.fitting.held_out import HeldOut, fold_models
from torchlpv.fitting.identifiability import OPEN, open_groups
from torchlpv.fitting.output_error import Fit, descend
from torchlpv.formulas.detected import Detected
from torchlpv.model import Model
from torchlpv.proposals.written.answer import estimates_of, state_model
from torchlpv.proposals.written.models import written_model
from torchlpv.proposals.written.search import model_in
from torchlpv.solvers.least_squares import Status
from torchlpv.variables import signal_names
from torchlpv.wording import listed, percent

# A fit that did not converge is trusted if its next step promises less than this many nats.
NEAR_OPTIMUM = 2.0
# A parameter has no effect if even a change by its own size would move the outputs by less than this share.
NO_EFFECT = 1e-9
# Other values fit as well if they trail by less than this many nats, which is about three deviations.
AS_WELL = 5.0


def assess_written(
    fit: Fit, baseline: Candidate, recordings: Recordings, settings: Mapping[str, Any]
) -> Result:
    """`baseline` is the best linear model on the same data."""
    candidate, spread = Detected(fit.runs, fold_models(fit), binding=True), spread_of(fit.last)
    own, linear = candidate.held_out(), baseline.held_out(candidate.horizon)
    model = state_model(fit, spread, recordings.first.labels)
    diagnostics = [
        _misfit(candidate, own, linear),
        free_run(candidate, own, linear),
        _convergence(fit),
        *_open_parameters(fit, spread),
        *_open_functions(fit, model),
        *_parameters_on_bounds(fit),
        *_unused_inputs(fit),
        *(
            finding.diagnostic
            for module in (feedback, sensors)
            for finding in module.of_recordings(recordings)
        ),
    ]
    first = fit.runs.by_window[0].window
    shown = [x.trajectory for x in fit.runs.by_window if x.window.stretch == first.stretch]
    trajectory, stretch = np.concatenate(shown)[:SHOWN_POINTS], fit.runs.data.stretches[first.stretch]
    return Result(
        model,
        stretch.start_time + (first.start + np.arange(len(trajectory))) / stretch.fs,
        trajectory,
        diagnostics=tuple(diagnostics),
        validation=validation_of(own, linear),
        settings={**settings, "hold": model.held, "status": fit.status.value, "steps": fit.steps},
        excluded=recordings.excluded,
        records=recordings.given,
        parameters=estimates_of(fit, spread),
        detected=candidate,
    )


def _misfit(candidate: Candidate, own: HeldOut, linear: HeldOut) -> Diagnostic:
    """`own` are its held-out runs, and `linear` those of the best linear model."""
    size = candidate.runs.error
    message = f"The fitted equations miss {percent(size)} of the output"
    if candidate.adequate:
        return Diagnostic("fit", False, f"{message}, and what they leave is white noise.", size)
    message += ", and what they leave is coloured: noise, or something that the equations lack."
    if size > POOR:
        advice = "Check the equations' signs and terms, and give starts that are nearer the truth."
        return Diagnostic(
            "fit", True, f"{message} That is a poor fit, so doubt the parameters. {advice}", size
        )
    if own.error > BEHIND * linear.error:
        advice = "so they do lack something, such as a state, a dead time or an offset. Doubt the parameters."
        return Diagnostic("fit", True, f"{message} A linear model runs much closer, {advice}", size)
    return Diagnostic(
        "fit", False, f"{message} The deviations allow for such noise, but not for a wrong form.", size
    )


def _convergence(fit: Fit) -> Diagnostic:
    message = f"The fit stopped because {fit.status.value}."
    if fit.status is Status.CONVERGED or fit.last.step()[1] < NEAR_OPTIMUM:
        return Diagnostic("convergence", False, message)
    advice = "It may not be at its optimum, as can happen at a kink. Fit again from the values that it found."
    return Diagnostic("convergence", True, f"{message} {advice}")


def _open_parameters(fit: Fit, spread: np.ndarray) -> Iterator[Diagnostic]:
    model, names = model_in(fit.runs), model_in(fit.runs).equations.parameters
    values, sizes = model.values[: len(names)], np.array([model.given.sizes[name] for name in names])
    effects, slopes = fit.last.effects(), model.prior.slopes(model.coordinates)[: len(names)]
    moved = [effects[model.columns[name]].sum() / slopes[i].sum() for i, name in enumerate(names)]
    acts = np.abs(moved) * np.where(values != 0, np.abs(values), sizes) > NO_EFFECT
    messages = [
        f"{name} has no effect on the outputs in this data, so its value means nothing. Record a test "
        "in which its term acts, or remove it."
        for name in np.array(names, str)[~acts]
    ]
    acting = [name for name, each in zip(names, acts, strict=True) if each]
    trial = partial(_fits_as_well, fit)
    for group in open_groups(acting, values[acts], (slopes @ spread)[acts], sizes[acts], trial):
        together = listed(group.names)
        if group.combinations:
            verb = "is" if len(group.combinations) == 1 else "are"
            forms = listed([each.text for each in group.combinations])
            numbers = listed([f"{each.value:.4g}" for each in group.combinations])
            cause = f"only {forms} {verb} determined, at {numbers}"
        elif len(group.names) > 1:
            cause = "a change of one is made up for by the rest"
        else:
            cause = "a learned function, a hidden state's size or another parameter makes up for any change"
        claim = f"tell {together} apart" if len(group.names) > 1 else f"determine {together}"
        messages.append(f"The data cannot {claim}: {cause}. Write a number in the place of a name.")
    yield from (Diagnostic("identifiability", True, message) for message in messages)
    if names and not messages:
        yield Diagnostic("identifiability", False, "The data tells all the parameters apart.")


def _open_functions(fit: Fit, model: Model) -> Iterator[Diagnostic]:
    """Those whose bands are everywhere wider than both their own change and their effect's size."""
    curves, names = model_in(fit.runs).given.curves, []
    for name, part in model.subfunctions.items():
        table = part.table()
        if table.deviations.min() > OPEN * max(np.ptp(table.values), curves[name].size):
            names.append(name)
    if names:
        message = (
            f"The data cannot determine the level or the scale of {listed(names)}, since another function, "
            "a parameter or a hidden state makes up for it. The model still runs right. To settle it, remove "
            "that parameter, or write x*f(x) for a term that is zero at x = 0."
        )
        yield Diagnostic("identifiability", True, message)


def _fits_as_well(fit: Fit, changes: Mapping[str, tuple[float, float]]) -> bool:
    """The profile likelihood: these parameters are scaled, shifted and held, and all else is fitted again."""
    own = model_in(fit.runs)
    parameters = dict(own.present.parameters)
    for name, (factor, shift) in changes.items():
        parameters[name] = factor * parameters[name] + shift
    model = written_model(own.task, replace(own.present, parameters=parameters))
    lower, upper = np.array(model.prior.lower), np.array(model.prior.upper)
    for columns in (model.columns[name] for name in changes):
        lower[columns] = upper[columns] = model.coordinates[columns]
    held = descend(fit.runs.of(replace(model, prior=replace(model.prior, lower=lower, upper=upper))))
    return held.usable and held.runs.cost(fit.last.weights) < fit.last.cost + AS_WELL


def _parameters_on_bounds(fit: Fit) -> Iterator[Diagnostic]:
    model = model_in(fit.runs)
    for name in model.equations.parameters:
        for side, bound in zip(("lower", "upper"), model.task.limits(name), strict=True):
            gaps = np.abs(model.present.parameters[name] - bound)
            if np.isfinite(bound) and gaps.min() <= 1e-9 * max(abs(bound), model.given.sizes[name]):
                is_prompt = name in model.task.dead_times and bound == 0
                remedy = (
                    "Leave the dead time out." if is_prompt else "Widen the bound, or check the equations."
                )
                message = (
                    f"{name} ends on its {side} bound, {bound:g}, so the data would take it further, and its "
                    f"deviation does not hold. {remedy}"
                )
                yield Diagnostic("bound", True, message, bound)


def _unused_inputs(fit: Fit) -> Iterator[Diagnostic]:
    equations = fit.runs.model.equations
    for column, name in enumerate(signal_names("u", equations.columns)):
        if all(each.column != column for each in equations.inputs):
            message = (
                f"The data has the input {name}, and the equations do not use it. Add it, or leave it out."
            )
            yield Diagnostic("inputs", True, message)
