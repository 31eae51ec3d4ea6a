"""`detect`: the steps of a detection, in order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import torch

from torchlpv.data import Pair, Record, require_live_sensors
from torchlpv.detection.assessment import diagnostics
from torchlpv.detection.assessment.amplitude import check_amplitude
from torchlpv.detection.assessment.decisions import decide, doubted
from torchlpv.detection.assessment.validation import split_of, validate
from torchlpv.detection.hypotheses.order import choose_order, highest_order
from torchlpv.detection.result import Diagnostic, MinorEffect, Result
from torchlpv.detection.search import final_fit as refit
from torchlpv.detection.search.best_structure import select
from torchlpv.detection.search.effect_size import OutputMetric
from torchlpv.detection.search.evidence import ComponentFit
from torchlpv.detection.search.initial_fit import Stage, evidence_for_hold, initial_fit, search_part
from torchlpv.detection.search.minor_effects import simplify
from torchlpv.detection.settings import Settings
from torchlpv.equations import Equation, NoiseSpectrum
from torchlpv.equations.bands import is_stepwise
from torchlpv.equations.build import Data, experiments_of, first_record
from torchlpv.inference.gaussian import plain_breakdowns
from torchlpv.inference.noise_model import NoiseModel
from torchlpv.kernels import Kernel, SquaredExponential
from torchlpv.model import Model
from torchlpv.progress import Event, Progress, silent
from torchlpv.qp import Solver, make_solver
from torchlpv.variables import Variables

PENALTIES = (1.0, 3.0, 10.0, 30.0)
# Nats by which a held input must explain the data better. An input that moves in steps may trail by as much.
HOLD_MARGIN = 3.0
# A result keeps this many points of the trajectory, for figures.
SHOWN_POINTS = 2000


@torch.no_grad()
@plain_breakdowns()
def detect(
    data: Data,
    na: int | Literal["auto"] = 1,
    nb: int = 2,
    min_effect: float = 0.01,
    *,
    hold: bool | Literal["auto"] = "auto",
    band: float | None = None,
    transient_degree: int | None = None,
    scales: Mapping[str, float] | None = None,
    lengthscales: Mapping[str, float] | None = None,
    kernel: Kernel | None = None,
    noise: NoiseSpectrum | None = None,
    order_penalties: Sequence[float] | None = None,
    scheduling_penalties: Sequence[float] | None = None,
    solver: str | Solver = "piqp",
    device: torch.device | str | None = None,
    progress: Progress = silent,
) -> Result:
    """Find the structure of y⁽ⁿᵃ⁺¹⁾ = f(y, …, y⁽ⁿᵃ⁾, u, …, u⁽ⁿᵇ⁾), and fit its model.

    Args:
        data: a Record, a Pair, or a list of either, at one sample rate.
        na: the output's highest candidate derivative, so 1 for a second-order system. "auto" chooses it on
            held-out samples.
        nb: each input's highest candidate derivative.
        min_effect: an effect that moves the output by less than this share of its standard deviation is left
            out, and listed. 0 gives the most accurate model.
        hold: whether the inputs are constant between samples. "auto" asks the data.
        band: the highest frequency to fit, in Hz.
        transient_degree: of the polynomial that absorbs each segment's edges; −1 for none.
        scales: by variable, in its own unit. They default to the standard deviations.
        lengthscales: by variable, in units of its scale. By default the evidence chooses.
        kernel: the prior of each nonlinearity; a squared exponential by default.
        noise: the measurement noise, if it is known. Otherwise it is learned.
        order_penalties: the order selector's path, in nats for each variable.
        scheduling_penalties: the scheduling selector's path, in nats for each entry of the Hessian.
        solver: for the selectors: "piqp", "cvxpylayers", "qpth" or a Solver.
        device: where the tensors live.
        progress: called with an Event at each step.
    """
    settings = Settings(
        nb=nb,
        min_effect=min_effect,
        band=band,
        transient_degree=transient_degree,
        scales={} if scales is None else scales,
        lengthscales={} if lengthscales is None else lengthscales,
        kernel=SquaredExponential() if kernel is None else kernel,
        noise=noise,
        order_penalties=PENALTIES if order_penalties is None else order_penalties,
        scheduling_penalties=PENALTIES if scheduling_penalties is None else scheduling_penalties,
        hold=hold,
        solver=make_solver(solver),
        device=device,
    )
    items = experiments_of(data)
    inputs, automatic = first_record(items[0]).inputs.shape[1], isinstance(na, str) and na == "auto"
    settings.require_names_of(Variables(highest_order(nb, inputs) if automatic else na, nb, inputs))  # type: ignore[arg-type]
    require_live_sensors([item.perturbed if isinstance(item, Pair) else item for item in items])
    chosen: dict[str, Any] = {}
    if automatic:
        na, errors = choose_order(
            items, settings, settings.hold is True or (hold == "auto" and _stepwise(items)), progress
        )
        chosen["order_errors"] = {f"na={order}": error for order, error in errors.items()}
    equation, stage = _opened(items, int(na), settings, progress)
    result = _finished(items, equation, stage, settings, progress)
    return replace(result, settings={**result.settings, **chosen})


def _opened(
    items: list[Record] | list[Pair], na: int, settings: Settings, progress: Progress
) -> tuple[Equation, Stage]:
    progress(Event("Estimating the derivatives"))
    equation = settings.equation(items, na, settings.hold != "auto" and bool(settings.hold))
    stage = initial_fit(equation, settings, progress)
    if settings.hold == "auto" and equation.variables.inputs:
        held = settings.equation(items, na, True)
        if evidence_for_hold(stage, search_part(held, settings)) > (
            -HOLD_MARGIN if _stepwise(items) else HOLD_MARGIN
        ):
            progress(Event("The input is held between samples"))
            return held, initial_fit(held, settings, progress)
    return equation, stage


def _finished(
    items: list[Record] | list[Pair], equation: Equation, stage: Stage, settings: Settings, progress: Progress
) -> Result:
    outcome, variables = select(stage, settings, progress), equation.variables
    dictionary, search, metric = stage.dictionary, outcome.search, outcome.metric
    progress(Event("Measuring each effect"))
    winner, omissions = simplify(search, dictionary, metric, outcome.stage.fit, settings.min_effect)
    decisions = decide(outcome, winner, omissions, settings.min_effect)

    progress(Event("Refitting the chosen structure"))
    omitted = max((max(step.size, settings.min_effect / 2) for step in omissions), default=0.0)
    final = refit.final_fit(outcome, winner, omitted)
    weighting, fit = final.weighting, final.fit
    expansion, spread = refit.posterior(equation, final)
    model = Model(refit.parameters_of(equation, expansion, spread, dict(first_record(items[0]).labels)))

    progress(Event("Running the model on held-out samples", 0, _lengthscale_scalars(winner, variables)))
    split = split_of(items, equation)
    validation = validate(split, dictionary, weighting, fit) if split else None
    residual = diagnostics.check_residual(OutputMetric(weighting), fit)
    verdict, worthless = diagnostics.check_fit(validation, residual.value or 0.0, equation)
    free_run, excitation = diagnostics.check_free_run(validation), diagnostics.check_excitation(equation)
    # With a few tones, many equations give the same output, and the simplest of them wins by a wide margin.
    starved = any(check.warning and check.value for check in excitation)
    decisions = doubted(decisions, verdict.warning or free_run.warning, worthless or starved)
    records = [record for item in items for record in (item.records if isinstance(item, Pair) else [item])]
    checks = [
        verdict,
        free_run,
        residual,
        *([check_amplitude(model, equation)] if equation.directions is not None else []),
        *excitation,
        diagnostics.check_confusion(equation, decisions),
        *diagnostics.check_order(model.structure, variables),
        *diagnostics.check_clipping(records),
        *(
            Diagnostic("data", False, text)
            for text in dict.fromkeys(n for item in items for n in item.notices)
        ),
    ]
    shown = slice(0, min(SHOWN_POINTS, int(len(items[0]) / equation.segments[0].step) - 2))
    return Result(
        model=model,
        time=equation.time[shown].cpu().numpy(),
        trajectory=(equation.centre + equation.scale * equation.trajectory[shown]).cpu().numpy(),
        decisions=tuple(decisions),
        minor_effects=tuple(MinorEffect(step.description(variables.names), step.size) for step in omissions),
        diagnostics=tuple(checks),
        validation=validation,
        paths=tuple(outcome.paths),
        settings=_reported(equation, settings, winner, weighting.noise),
    )


def _stepwise(items: Sequence[Record | Pair]) -> bool:
    return any(is_stepwise(column) for item in items for column in first_record(item).inputs.T)


def _lengthscales(fit: ComponentFit, variables: Variables) -> dict[str, float]:
    """The shortest lengthscale in use for each variable. One that is only in monomials has none."""
    found: dict[str, float] = {}
    for component in fit.components:
        for j, lengthscale in component.lengthscales.items():
            found[variables.names[j]] = min(lengthscale, found.get(variables.names[j], lengthscale))
    return found


def _lengthscale_scalars(fit: ComponentFit, variables: Variables) -> dict[str, float]:
    return {f"lengthscale/{name}": value for name, value in _lengthscales(fit, variables).items()}


def _reported(
    equation: Equation, settings: Settings, winner: ComponentFit, noise: NoiseModel
) -> dict[str, Any]:
    variables = equation.variables
    return {
        "na": variables.na,
        "nb": variables.nb,
        "min_effect": float(settings.min_effect),
        "hold": bool(equation.held),
        "band": equation.band,
        "transient_degree": equation.segments[0].transient_degree,
        "scales": dict(zip(variables.names, equation.scale.tolist(), strict=True)),
        "lengthscales": _lengthscales(winner, variables),
        "kernel": type(settings.kernel).__name__,
        "noise": "given" if noise.given else f"learned, on the {noise.source}",
        "order_penalties": list(settings.order_penalties),
        "scheduling_penalties": list(settings.scheduling_penalties),
        "solver": settings.solver.name,
        "segments": len(equation.segments),
        "rows": equation.size,
    }
