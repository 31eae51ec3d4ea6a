"""From the fit of written equations to a `Result`: the model with its bands, and the diagnostics."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from torchlpv.detection.assessment.assess import SHOWN_POINTS, validation_of
from torchlpv.detection.assessment.certainty import POOR
from torchlpv.detection.assessment.checks import feedback, sensors
from torchlpv.detection.assessment.checks.fit import free_run
from torchlpv.detection.recordings import Recordings
from torchlpv.detection.result import Diagnostic, Result
from torchlpv.fitting.bands import spread_of
from torchlpv.fitting.candidate import Candidate
from torchlpv.fitting.held_out import fold_models
from torchlpv.fitting.identifiability import open_groups
from torchlpv.fitting.output_error import Fit
from torchlpv.formulas.detected import Detected
from torchlpv.proposals.written.answer import estimates_of, state_model
from torchlpv.proposals.written.search import model_in
from torchlpv.solvers.least_squares import Status
from torchlpv.variables import signal_names
from torchlpv.wording import percent

# A fit that did not converge is trusted if its next step promises less than this many nats.
NEAR_OPTIMUM = 2.0
# A parameter has no effect if even a change by its own size would move the outputs by less than this share.
NO_EFFECT = 1e-9


def assess_written(
    fit: Fit, baseline: Candidate, recordings: Recordings, settings: Mapping[str, Any]
) -> Result:
    """`baseline` is the best linear model on the same data."""
    candidate, spread = Detected(fit.runs, fold_models(fit), binding=True), spread_of(fit.last)
    own, linear = candidate.held_out(), baseline.held_out(candidate.horizon)
    model = state_model(fit, spread, recordings.first.labels)
    diagnostics = [
        _misfit(candidate),
        free_run(candidate, own, linear),
        _convergence(fit),
        *_open_parameters(fit, spread),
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


def _misfit(candidate: Candidate) -> Diagnostic:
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
    for group in open_groups(acting, values[acts], (slopes @ spread)[acts], sizes[acts]):
        listed = " and ".join(filter(None, [", ".join(group.names[:-1]), group.names[-1]]))
        if group.combinations:
            verb = "is" if len(group.combinations) == 1 else "are"
            forms, numbers = zip(*(each.split(" = ") for each in group.combinations), strict=True)
            cause = f"only {' and '.join(forms)} {verb} determined, at {' and '.join(numbers)}"
        else:
            cause = "a learned function, a hidden state's size or another parameter makes up for any change"
        claim = f"tell {listed} apart" if len(group.names) > 1 else f"determine {listed}"
        messages.append(f"The data cannot {claim}: {cause}. Write a number in the place of a name.")
    yield from (Diagnostic("identifiability", True, message) for message in messages)
    if names and not messages:
        yield Diagnostic("identifiability", False, "The data tells all the parameters apart.")


def _parameters_on_bounds(fit: Fit) -> Iterator[Diagnostic]:
    model = model_in(fit.runs)
    for name in model.equations.parameters:
        for side, bound in zip(("lower", "upper"), model.task.limits(name), strict=True):
            gaps = np.abs(model.present.parameters[name] - bound)
            if np.isfinite(bound) and gaps.min() <= 1e-9 * max(abs(bound), model.given.sizes[name]):
                message = (
                    f"{name} ends on its {side} bound, {bound:g}, so the data would take it further, and its "
                    "deviation does not hold. Widen the bound, or check the equations."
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
