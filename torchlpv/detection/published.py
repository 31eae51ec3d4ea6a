"""The paper's own pipeline: order selection, scheduling selection and a refit, at fixed settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import torch

from torchlpv.bases import Term
from torchlpv.data import Pair
from torchlpv.detection.assessment.small_output import check_amplitude, slopes
from torchlpv.detection.result import Diagnostic, Result, SelectorStep
from torchlpv.detection.selectors.polynomial import as_terms
from torchlpv.equations import Equation, NoiseSpectrum, build_equation
from torchlpv.equations.build import Data, experiments_of, first_record
from torchlpv.errors import DataError, SettingError
from torchlpv.estimators import GridNodes, LPVEstimator, OrderSelector, SchedulingSelector, Selection
from torchlpv.estimators.base import positive_number
from torchlpv.estimators.covariance_loop import Weighted, reweighted
from torchlpv.estimators.learning.learned import StandardLengthscales
from torchlpv.estimators.nodes import Nodes
from torchlpv.kernels import BlockDiagonal, Kernel, Stretched
from torchlpv.kernels.gram import require_smoothness
from torchlpv.model import Model, Parameters
from torchlpv.progress import Event, Progress, silent
from torchlpv.qp import Solver
from torchlpv.wording import percent

__all__ = ["Stages", "detect_published", "published_stages"]

# The paper's values, in the data's own units.
LENGTHSCALE = 7.0
LENGTHSCALES = {"dy": 2.0}
RIDGE = 1e-3
NODES = 50
# The paper gives none of these three. docs/paper.md says how they were chosen.
ORDER_PENALTY = 10.0
SCHEDULING_PENALTY = 10.0
THRESHOLD = 0.01
# The model's polynomial may miss the kernel's coefficients by this share of the right side.
MAX_MISMATCH = 0.01
# The dense W and Gram matrix of more rows than this take minutes for each of a dozen solves.
MAX_ROWS = 4000
# Figures show at most this many points.
SHOWN_POINTS = 2000

Lengthscales = float | Sequence[float] | Mapping[str, float] | None


@dataclass(frozen=True, eq=False)
class Stages:
    """What each step of the pipeline gave."""

    order: Selection
    scheduling: Selection | None  # None where no variable was left
    refit: Weighted
    estimator: LPVEstimator  # the refit's
    settled: bool  # whether W settled in every step


@torch.no_grad()
def published_stages(
    equation: Equation,
    noise: NoiseSpectrum | None = None,
    *,
    kernel: Kernel | None = None,
    lengthscales: Lengthscales = None,
    ridge: float = RIDGE,
    order_penalty: float = ORDER_PENALTY,
    scheduling_penalty: float = SCHEDULING_PENALTY,
    threshold: float = THRESHOLD,
    nodes: int | Nodes = NODES,
    reweightings: int = 0,
    solver: str | Solver = "piqp",
    progress: Progress = silent,
) -> Stages:
    """The steps of `detect_published` on an equation, each with its own loop over a diagonal W."""
    kernel = Stretched(kernel, _lengthscales(lengthscales, equation), keep_periods=True)
    rule = nodes if callable(nodes) else GridNodes(nodes)
    ordering, scheduler = (
        kind(
            kernel,
            ridge,
            positive_number(name, penalty),
            nodes=rule,
            solver=solver,
            reweightings=reweightings,
            normalise="range",
            threshold=threshold,
        )
        for kind, name, penalty in (
            (OrderSelector, "order_penalty", order_penalty),
            (SchedulingSelector, "scheduling_penalty", scheduling_penalty),
        )
    )
    require_smoothness(kernel, 2)
    progress(Event("Selecting the order", 0))
    steps = [reweighted(ordering, equation, noise)]
    order, noise, scheduling = steps[0].selection, steps[0].noise, None
    assert order is not None
    if order.kept:
        progress(Event("Selecting the scheduling variables", 1))
        scheduler.variables = order.kept
        steps.append(reweighted(scheduler, equation, noise))
        scheduling = steps[1].selection

    progress(Event("Refitting", 2))
    blocks = scheduling.blocks if scheduling else ()
    estimator = LPVEstimator(
        BlockDiagonal(kernel, [[equation.variables.index(name) for name in block] for block in blocks]),
        ridge,
        variables=order.kept,
        constants=[name for name in order.kept if not any(name in block for block in blocks)],
    )
    steps.append(reweighted(estimator, equation, noise))
    return Stages(order, scheduling, steps[-1], estimator, all(step.settled for step in steps))


@torch.no_grad()
def detect_published(
    data: Data,
    na: int = 1,
    nb: int = 2,
    *,
    noise: NoiseSpectrum | None = None,
    kernel: Kernel | None = None,
    lengthscales: Lengthscales = None,
    ridge: float = RIDGE,
    order_penalty: float = ORDER_PENALTY,
    scheduling_penalty: float = SCHEDULING_PENALTY,
    threshold: float = THRESHOLD,
    nodes: int | Nodes = NODES,
    reweightings: int = 0,
    band: float | None = None,
    transient_degree: int | None = None,
    solver: str | Solver = "piqp",
    device: torch.device | str | None = None,
    progress: Progress = silent,
) -> Result:
    """Detect a pair's structure as the paper does. Nothing is tuned or scaled, and no evidence is weighed.

    `lengthscales` are in the data's units: one number, a list, or some by name. Those of
    `Learned.settings` are converted to them. A normalised peak below `threshold` counts as zero.
    Without `noise`, the output's is taken as white.
    """
    items = experiments_of(data)
    if not isinstance(items[0], Pair):
        raise DataError(
            "The published pipeline needs a pair of records. Make one by smoothing (data=smoothed, or "
            "split_record), or use the default estimator, which takes single records."
        )
    equation = build_equation(data, na, nb, band=band, transient_degree=transient_degree, device=device)
    if equation.size > MAX_ROWS:
        raise DataError(
            f"The data gives {equation.size:,} equations, and the published pipeline takes {MAX_ROWS:,}. "
            "Use a shorter stretch, a narrower band, or the default estimator."
        )
    regressions = published_stages(
        equation,
        noise,
        kernel=kernel,
        lengthscales=lengthscales,
        ridge=ridge,
        order_penalty=order_penalty,
        scheduling_penalty=scheduling_penalty,
        threshold=threshold,
        nodes=nodes,
        reweightings=reweightings,
        solver=solver,
        progress=progress,
    )
    lengthscales = _lengthscales(lengthscales, equation)
    model = Model(
        replace(_parameters(equation, regressions, lengthscales), labels=first_record(items[0]).labels)
    )
    paths = [SelectorStep("order", order_penalty, _peaks(regressions.order))]
    if regressions.scheduling:
        paths.append(SelectorStep("scheduling", scheduling_penalty, _peaks(regressions.scheduling)))
    settings = {
        "estimator": "paper",
        "na": equation.variables.na,
        "nb": equation.variables.nb,
        "band": equation.band,
        "transient_degree": equation.segments[0].transient_degree,
        "lengthscales": dict(zip(equation.variables.names, lengthscales, strict=True)),
        "ridge": float(ridge),
        "order_penalty": float(order_penalty),
        "scheduling_penalty": float(scheduling_penalty),
        "threshold": float(threshold),
        "nodes": len(regressions.order.nodes),
        "reweightings": int(reweightings),
        "noise": "given" if regressions.refit.noise is noise else "white",
    }
    shown = equation.time[:SHOWN_POINTS].cpu().numpy(), equation.trajectory[:SHOWN_POINTS].cpu().numpy()
    diagnostics = (*_checks(equation, regressions, model), check_amplitude(model, equation))
    return Result(model, *shown, diagnostics=diagnostics, paths=tuple(paths), settings=settings)


def _lengthscales(given: Lengthscales, equation: Equation) -> list[float]:
    """One for each variable, in the equation's units."""
    variables, names = equation.variables, equation.variables.names
    if isinstance(given, StandardLengthscales):
        deviations = (equation.standardised().scale / equation.scale).tolist()
        given = {
            name: positive_number("A lengthscale", x) * deviations[variables.index(name)]
            for name, x in given.items()
        }
    if given is None or isinstance(given, Mapping):
        chosen = {names[variables.index(name)]: value for name, value in (given or {}).items()}
        given = [(LENGTHSCALES | chosen).get(name, LENGTHSCALE) for name in names]
    listed = list(given) if isinstance(given, Sequence) else [given] * len(names)
    if len(listed) != len(names):
        raise SettingError(
            f"lengthscales is {given!r}. Give one number, or one for each of {', '.join(names)}."
        )
    return [positive_number("A lengthscale", value) for value in listed]


def _peaks(selection: Selection) -> dict[str, float]:
    return dict(zip(selection.names, selection.peaks.tolist(), strict=True))


def _parameters(equation: Equation, regressions: Stages, lengthscales: list[float]) -> Parameters:
    estimator, index = regressions.estimator, equation.variables.index
    blocks = [
        list(map(index, block)) for block in (regressions.scheduling.blocks if regressions.scheduling else ())
    ]
    reach = equation.reach * equation.signals.abs()
    lower, upper = (equation.trajectory - reach).amin(0), (equation.trajectory + reach).amax(0)
    centre, scale = (upper + lower) / 2, torch.where(upper > lower, (upper - lower) / 2, 1.0)
    reduced = estimator.reduce(equation, regressions.refit.covariance)
    linear = list(map(index, estimator.constants))
    terms, weights = as_terms(reduced, float(estimator.ridge), blocks, linear, centre, scale, lengthscales)
    # Gradients leave f's constant open, and the large signals fix it.
    standard = (equation.trajectory - centre) / scale
    constant = -weights.new_tensor([float(term.basis(standard).mean()) for term in terms]) @ weights
    constant[0] += equation.level.mean()
    weights = torch.cat([constant[None], weights])
    return Parameters(
        variables=equation.variables,
        terms=(Term(), *terms),
        weights=weights[:, 0],
        spread=weights[:, 1:],
        centre=centre,
        scale=scale,
        target_scale=1.0,
        lower=lower,
        upper=upper,
        fs=equation.fs,
        band=equation.band,
    )


def _checks(equation: Equation, regressions: Stages, model: Model) -> list[Diagnostic]:
    missed = regressions.refit.fit.coefficients() - slopes(model, equation.trajectory)
    mismatch = float((missed * equation.signals).norm() / equation.target.norm())
    checks = {
        "published": (
            True,
            "The published pipeline weighs no evidence, and its settings are in the units of the paper's "
            "example. Use the default estimator for a structure to rely on.",
        ),
        "weighting": (not regressions.settled, "The loop over W did not settle. Lower the penalties."),
        "polynomial": (
            mismatch > MAX_MISMATCH,
            f"The model's polynomial misses the kernel estimate by {percent(mismatch)}. "
            "Use longer lengthscales, or the default estimator.",
        ),
    }
    return [Diagnostic(name, True, message) for name, (failed, message) in checks.items() if failed]
