"""From the chosen model to a `Result`: its bands, its held-out runs, its diagnostics and its certainty."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from torchlpv.detection.assessment.certainty import with_certainty
from torchlpv.detection.assessment.checks import CHECKS
from torchlpv.detection.assessment.decisions import decisions_of, minor_effects_of
from torchlpv.detection.assessment.findings import Outcome
from torchlpv.detection.candidates.pool import Comparison
from torchlpv.detection.grey_box.equation import GreyBoxEquation
from torchlpv.detection.result import Paths, Result, Validation
from torchlpv.fitting.held_out import HeldOut
from torchlpv.formulas.detected import Detected
from torchlpv.model import Model
from torchlpv.model.tails import with_safe_tails

# A result keeps this many points of the trajectory, for figures.
SHOWN_POINTS = 2000


def assess(comparison: Comparison) -> Result:
    model, proposal = Model(with_safe_tails(comparison.answer.with_bands())), comparison.answer.proposal
    outcome = Outcome(model, comparison, decisions_of(comparison, model))
    findings = [finding for module in CHECKS for finding in module.check(outcome)]
    return Result(
        model,
        *_shown(outcome),
        decisions=with_certainty(outcome, findings),
        minor_effects=tuple(minor_effects_of(comparison)),
        diagnostics=tuple(finding.diagnostic for finding in findings),
        validation=validation_of(outcome.held_out, outcome.linear_held_out),
        paths=partial(_joined, [chosen.paths for chosen in proposal.chosen]) if proposal else (),
        settings=_settings(outcome),
        excluded=outcome.recordings.excluded,
        records=outcome.recordings.given,
        parameters=comparison.answer.estimates if isinstance(comparison.answer, GreyBoxEquation) else {},
        detected=Detected(comparison.answer.runs, comparison.answer.folds, binding=comparison.answer.binding),
    )


def _joined(parts: Sequence[Paths | Callable[[], Paths]]) -> Paths:
    return tuple(step for part in parts for step in (part() if callable(part) else part))


def _shown(outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """Times and the variables there, from the start of the first record."""
    answer, equation = outcome.comparison.answer, outcome.equations[0]
    if answer.proposal is None:
        run, stretch = answer.runs.by_window[0].trajectory[:SHOWN_POINTS], answer.data.stretches[0]
        return stretch.start_time + np.arange(len(run)) / stretch.fs, run
    (first, *_), (start, *_) = outcome.recordings.pieces
    count = min(SHOWN_POINTS, int((equation.time < start + (len(first) - 2) / equation.fs).sum()))
    trajectory = equation.centre + equation.scale * equation.trajectory[:count]
    return equation.time[:count].cpu().numpy(), trajectory.cpu().numpy()


def validation_of(own: HeldOut, linear: HeldOut) -> Validation:
    """The model's held-out runs, beside the best linear model's on the same samples."""
    seen = np.isfinite(own.measured).any(1)

    def signal(values: np.ndarray) -> np.ndarray:
        return values[seen, 0] if values.shape[1] == 1 else values[seen]

    runs = [None if each.diverged else signal(each.simulated) for each in (own, linear)]
    errors = [None if each.diverged else each.error for each in (own, linear)]
    return Validation(own.time[seen], signal(own.measured), runs[0], runs[1], errors[0], errors[1])


def _settings(outcome: Outcome) -> dict[str, Any]:
    comparison, model, equation = outcome.comparison, outcome.model, outcome.equations[0]
    assert comparison.searched.proposal is not None
    settings, chosen, variables = (
        comparison.problem.settings,
        comparison.searched.proposal.chosen,
        model.variables,
    )
    proposal = comparison.answer.proposal
    noise = chosen[0].final.weighting.noise
    errors = {f"na={list(na) if len(na) > 1 else na[0]}": error for na, error in comparison.errors.items()}
    return {
        "na": list(variables.coupled) or variables.na,
        "nb": variables.nb,
        "min_effect": float(proposal.min_effect if proposal and proposal.min_effect else settings.min_effect),
        "hold": bool(model.held),
        "delay": "auto" if comparison.problem.finds_delays else list(variables.delays),
        "repairs": list(settings.repairs),
        **settings.knowledge.to_dict(),
        **({"scheduling": list(settings.scheduling)} if settings.scheduling else {}),
        "band": equation.band,
        "transient_degree": equation.segments[0].transient_degree,
        "scales": dict(zip(variables.names, model.scale.tolist(), strict=True)),
        "kernel": type(settings.kernel).__name__,
        "noise": "given" if noise.given else f"learned, on the {noise.source}",
        "order_penalties": list(settings.order_penalties),
        "scheduling_penalties": list(settings.scheduling_penalties),
        "solver": settings.solver.name,
        "segments": len(equation.segments),
        "rows": equation.size,
        "fit": "free run" if comparison.answer.runs.finished else "equation",
        **{key: value for each in reversed(chosen) for key, value in each.settings.items()},
        **({"lengthscales": {}} if comparison.answer.proposal is None else {}),
        **({"order_errors": errors} if settings.automatic else {}),
    }
