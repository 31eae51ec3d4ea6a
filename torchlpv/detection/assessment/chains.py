"""From grown chains to a `Result`: their words, a decision for each element, and the diagnostics."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from torchlpv.detection.assessment.certainty import POOR
from torchlpv.detection.assessment.written import assess_written
from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.detection.result import Decision, Diagnostic, MinorEffect, Result
from torchlpv.detection.search.margins import CERTAIN_YES
from torchlpv.fitting.candidate import Candidate
from torchlpv.fitting.residuals import WHITE
from torchlpv.model.state_model import StateModel
from torchlpv.proposals.chains.growth import Grown
from torchlpv.proposals.chains.words import diagram_of, outline
from torchlpv.wording import percent

# These checks of a user's own equations give advice that does not apply to a chain.
ONLY_FOR_WRITTEN = ("fit", "identifiability", "bound", "inputs")
# The printed equations end with their parameters' values, this many to a line.
STARTS_A_LINE = 4


def assess_chains(
    grown: Grown, problem: Problem, baseline: Candidate, equation: Candidate | None = None
) -> Result:
    """`baseline` is the best linear model, and `equation` the best equation in y, if one was sought."""
    trial, settings, recordings = grown.trial, problem.settings, problem.recordings
    given = {
        "min_effect": float(settings.min_effect),
        "delay": "auto" if problem.finds_delays else list(problem.variables.delays),
        "repairs": list(settings.repairs),
    }
    result = assess_written(grown.fit, baseline, recordings, given)
    decisions = tuple(_decisions(grown, result))
    diagnostics = [
        _misfit(grown),
        *([_against_equation(equation)] if equation else []),
        *_alike(decisions),
        *(check for check in result.diagnostics if check.name not in ONLY_FOR_WRITTEN),
    ]
    minor = [
        MinorEffect(f"{kind} in the chain of {chain.output}", size)
        for chain, sizes in zip(trial.chains, grown.minor, strict=True)
        for kind, size in sizes.items()
    ]
    labels = recordings.first.labels
    return replace(
        result,
        model=_for_use(result),
        decisions=decisions,
        minor_effects=tuple(minor),
        diagnostics=tuple(diagnostics),
        diagrams=tuple(diagram_of(x, trial.sheet, result.parameters, labels) for x in trial.chains),
    )


def _for_use(result: Result) -> StateModel:
    """The model with its values as starts in its text, so that `fit` can go on from there.

    A hidden state is hardly visible in a run's first samples, so its prior is no wider than its motion was.
    """
    fitted = result.model._fitted()
    starts = [f"{name} ~ {estimate.value:.6g}" for name, estimate in result.parameters.items()]
    lines = ["; ".join(starts[i : i + STARTS_A_LINE]) for i in range(0, len(starts), STARTS_A_LINE)]
    scales = fitted.equations.scales
    scales = replace(scales, start_deviation=scales.scale[: fitted.equations.order].copy())
    equations = replace(fitted.equations, scales=scales)
    return StateModel(replace(fitted, equations=equations, text="\n".join([fitted.text, *lines])))


def _decisions(grown: Grown, result: Result) -> Iterator[Decision]:
    """An element is certain if its margin is wide, and it is too large to be an imitation of the misfit."""
    runs, check = grown.fit.runs, result.validation
    misfits = np.sqrt(runs.variances) / runs.data.deviations * (runs.inflations >= WHITE)
    held_out = np.inf if check is None or check.error is None else check.error
    for chain, supports, misfit in zip(grown.trial.chains, grown.supports, misfits, strict=True):
        for placed, (margin, effect, rival) in zip(chain.elements, supports, strict=True):
            certain = margin >= CERTAIN_YES and misfit < effect and held_out < max(POOR, effect)
            name = f"element {placed.element.number} ({placed.kind})"
            yield Decision(
                "present", (name,), True, margin, effect, bool(certain), outline(rival), chain.output
            )


def _misfit(grown: Grown) -> Diagnostic:
    runs = grown.fit.runs
    message = f"The chain misses {percent(runs.error)} of the output"
    if runs.inflations.max() < WHITE:
        return Diagnostic("fit", False, f"{message}, and what it leaves is white noise.", runs.error)
    message += ", and what it leaves is coloured: noise, or something that no element describes."
    if runs.error > POOR:
        advice = "That is a poor fit. Check the channels, and record a longer test with a stronger input."
        return Diagnostic("fit", True, f"{message} {advice}", runs.error)
    return Diagnostic("fit", False, message, runs.error)


def _against_equation(equation: Candidate) -> Diagnostic:
    check = equation.held_out()
    outcome = "diverges" if check.diverged else f"misses {percent(check.error)}"
    message = f"The best equation in y alone {outcome} on held-out samples. detect gives that equation."
    return Diagnostic("equation", False, message, None if check.diverged else check.error)


def _alike(decisions: tuple[Decision, ...]) -> Iterator[Diagnostic]:
    for rival in dict.fromkeys(x.runner_up for x in decisions if x.margin < CERTAIN_YES):
        message = (
            f"Another chain is about as good in this data: {rival}. To tell the two apart, record a longer "
            "test with both small and large moves, slow and quick."
        )
        yield Diagnostic("alike", True, message)
