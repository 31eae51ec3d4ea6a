"""`identify`: the steps of an identification that needs no setting, in order."""

from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import torch

from torchlpv.data.screening.screen import REPAIRS
from torchlpv.detection.assessment.assess import assess
from torchlpv.detection.assessment.chains import assess_chains
from torchlpv.detection.candidates.linear import best_linear
from torchlpv.detection.detector import _best_model
from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.detection.knowledge import Knowledge, Known, Names
from torchlpv.detection.recordings import screened
from torchlpv.detection.result import Result
from torchlpv.detection.search.margins import CERTAIN_YES
from torchlpv.detection.settings import MIN_EFFECT, Settings
from torchlpv.equations.experiments import Data
from torchlpv.fitting.candidate import Candidate
from torchlpv.fitting.comparison import beats
from torchlpv.fitting.held_out import fold_models
from torchlpv.fitting.residuals import WHITE
from torchlpv.inference.gaussian import plain_breakdowns
from torchlpv.progress import Event, Progress, silent
from torchlpv.proposals.chains.growth import Grown, grow_chains

# The kinds of element that come with a state of their own, or that hide one.
BEYOND_EQUATIONS = ("hysteresis", "backlash", "rate limit", "storage", "inner curve")


@torch.no_grad()
@plain_breakdowns()
def identify(
    data: Data,
    *,
    known: Known = None,
    absent: Names = None,
    linear: Names = None,
    scheduling: Sequence[str] | None = None,
    delay: float | Sequence[float] | Mapping[str, float] | Literal["auto"] = "auto",
    hold: bool | Literal["auto"] = "auto",
    repairs: Collection[str] = REPAIRS,
    min_effect: float = MIN_EFFECT,
    progress: Progress = silent,
) -> Result:
    """Find a model of the data: its order, its dead times, its hidden states and its nonlinear elements.

    Equations in y and its derivatives, as `detect` finds them, compete with chains of linear blocks and
    elements such as a sensor's curve, backlash or hysteresis. `result.elements` lists those of the answer.

    Args:
        data: a Record, a Pair, or a list of either, at one sample rate.
        known: terms that the equation in y holds. See `detect`.
        absent: variables that it does not depend on.
        linear: variables that enter it only linearly.
        scheduling: measured signals that set its coefficients. With any of these four, the answer is that
            equation.
        delay: the inputs' dead time in seconds, or one for each input. "auto" finds it, and 0 is none.
        hold: whether the inputs are constant between samples. "auto" asks the data.
        repairs: which of "spikes", "wraps" and "rest" may be set aside or mended.
        min_effect: an element or a term that moves the output by less than this share of its standard
            deviation is left out, and listed.
        progress: called with an Event at each step.
    """
    knowledge = Knowledge(known, absent, linear)
    settings = Settings(
        na="auto",
        min_effect=min_effect,
        hold=hold,
        delay=delay,
        repairs=repairs,
        knowledge=knowledge,
        scheduling=() if scheduling is None else scheduling,
    )
    progress(Event("Screening the records"))
    problem = Problem(screened(data, repairs), settings)
    grown = (
        None
        if knowledge or settings.scheduling or not problem.recordings.inputs
        else _grown(problem, progress)
    )
    if grown and _needs_hidden_states(grown):
        return assess_chains(grown, problem, best_linear(problem))

    equations = _best_model(problem, progress)
    if grown:
        progress(Event("Comparing the chain with the equations in y"))
        chain = Candidate(grown.fit.runs, fold_models(grown.fit))
        if beats(chain, equations.answer, problem.least_gain):
            return assess_chains(grown, problem, equations.baseline, equations.answer)
    return assess(equations)


def _grown(problem: Problem, progress: Progress) -> Grown | None:
    progress(Event("Fitting linear models"))
    recordings, min_effect = problem.recordings, problem.settings.min_effect
    delays = None if problem.finds_delays else problem.variables.delays or (0.0,) * recordings.inputs
    return grow_chains(problem.linear, recordings.runs, problem.held, delays, min_effect, progress)


def _needs_hidden_states(grown: Grown) -> bool:
    """Whether the chains leave only white noise, and owe that to an element that no equation in y has."""
    return bool(grown.fit.runs.inflations.max() < WHITE) and any(
        placed.kind in BEYOND_EQUATIONS and support.margin > CERTAIN_YES
        for chain, supports in zip(grown.trial.chains, grown.supports, strict=True)
        for placed, support in zip(chain.elements, supports, strict=True)
    )
