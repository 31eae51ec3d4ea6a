"""`detect`: the steps of a detection, in order."""

from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import torch

from torchlpv.data.screening.screen import REPAIRS
from torchlpv.detection.assessment.assess import assess
from torchlpv.detection.candidates.pool import Comparison, compare_equations
from torchlpv.detection.candidates.second_look import mended
from torchlpv.detection.grey_box.choose import with_knowledge
from torchlpv.detection.grey_box.equation import with_given_numbers
from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.detection.knowledge import Knowledge, Known, Names
from torchlpv.detection.recordings import screened
from torchlpv.detection.result import Result
from torchlpv.detection.search.choose import Chooser, by_evidence
from torchlpv.detection.selectors.choose import by_selectors
from torchlpv.detection.settings import DEFAULT_NB, MIN_EFFECT, PENALTIES, Settings, plan_of
from torchlpv.equations import NoiseSpectrum
from torchlpv.equations.experiments import Data
from torchlpv.estimators.learning.objectives import Plan
from torchlpv.inference.gaussian import plain_breakdowns
from torchlpv.kernels import Kernel, SquaredExponential
from torchlpv.progress import Event, Progress, silent
from torchlpv.qp import Solver, make_solver

# A detection starts again at most this often, after mending what its model shows of the records.
MOST_RESTARTS = 2
CHOOSERS: dict[str, Chooser] = {"default": by_evidence, "selectors": by_selectors}


@torch.no_grad()
@plain_breakdowns()
def detect(
    data: Data,
    na: int | Sequence[int] | Literal["auto"] = 1,
    nb: int = DEFAULT_NB,
    min_effect: float = MIN_EFFECT,
    *,
    estimator: Literal["default", "selectors"] = "default",
    learn: Literal["evidence", "selector"] | Plan | None = None,
    known: Known = None,
    absent: Names = None,
    linear: Names = None,
    scheduling: Sequence[str] | None = None,
    hold: bool | Literal["auto"] = "auto",
    delay: float | Sequence[float] | Mapping[str, float] | Literal["auto"] = "auto",
    repairs: Collection[str] = REPAIRS,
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
        data: a Record, a Pair, or a list of either. Pairs must share one sample rate.
        na: the output's highest candidate derivative, so 1 for a second-order system. "auto" chooses it on
            held-out samples.
        nb: each input's highest candidate derivative. Left out with na="auto", it may rise above 2.
        min_effect: an effect that moves the output by less than this share of its standard deviation is left
            out, and listed. 0 gives the most accurate model: it keeps them all, unless the data is too
            short to bear them out.
        estimator: with "selectors", the paper's QPs choose the structure, and `min_effect` does not apply.
        learn: how the selectors learn their lengthscales: by "evidence", the default, or through the
            "selector"'s QP. An EvidencePlan or a SelectorPlan also sets the steps and the start.
        known: terms that f holds, such as "-k*sin(y) + 3*u". Names are fitted, and numbers are fixed.
        absent: variables that f does not depend on, such as ["d2u"].
        linear: variables that enter f only linearly. Each of the three may be a dict, by output.
        scheduling: measured signals that set the coefficients, such as ["u2"]. f is then linear in all the
            other variables, and the decisions say which coefficient depends on which signal.
        hold: whether the inputs are constant between samples. "auto" asks the data.
        delay: the inputs' dead time in seconds, or one for each input. "auto" finds it, and 0 is none.
        repairs: which of "spikes", "wraps" and "rest" may be set aside or mended. "wraps" also cuts runs
            that were laid end to end.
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
        na=na,
        nb=nb,
        min_effect=min_effect,
        estimator=estimator,
        plan=plan_of(estimator, learn),
        band=band,
        transient_degree=transient_degree,
        scales={} if scales is None else scales,
        lengthscales={} if lengthscales is None else lengthscales,
        kernel=SquaredExponential() if kernel is None else kernel,
        noise=noise,
        order_penalties=PENALTIES[estimator] if order_penalties is None else order_penalties,
        scheduling_penalties=PENALTIES[estimator] if scheduling_penalties is None else scheduling_penalties,
        hold=hold,
        delay=delay,
        repairs=repairs,
        solver=make_solver(solver),
        device=device,
        knowledge=Knowledge(known, absent, linear),
        scheduling=() if scheduling is None else scheduling,
    )
    progress(Event("Screening the records"))
    recordings = screened(data, repairs)
    comparison = _best_model(Problem(recordings, settings), progress)
    for _ in range(MOST_RESTARTS):
        if (found := mended(comparison, repairs)) is None:
            break
        progress(Event(f"Starting again {found[1]}"))
        comparison = _best_model(Problem(found[0], settings), progress)
    return assess(comparison)


def _best_model(problem: Problem, progress: Progress) -> Comparison:
    """Hypothesise, and under each hypothesis choose a structure and fit it. Then compare the models."""
    choose = with_knowledge if problem.settings.knowledge else CHOOSERS[problem.settings.estimator]
    return with_given_numbers(compare_equations(problem, choose, progress))
