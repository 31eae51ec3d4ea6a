"""`identify`: the steps of an identification that needs no setting, in order."""

from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import torch

from torchlpv.data.screening.screen import REPAIRS
from torchlpv.detection.assessment.assess import assess
from torchlpv.detection.assessment.chains import assess_chains
from torchlpv.detection.candidates.candidate import FittedEquation
from torchlpv.detection.candidates.linear import best_linear
from torchlpv.detection.detector import _best_model
from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.detection.knowledge import Knowledge, Known, Names
from torchlpv.detection.recordings import screened
from torchlpv.detection.result import Result
from torchlpv.detection.search.margins import CERTAIN_YES
from torchlpv.detection.settings import MIN_EFFECT, Settings
from torchlpv.equations.experiments import Data
from torchlpv.fitting.candidate import Candidate, effective_parameters
from torchlpv.fitting.comparison import beats, select
from torchlpv.fitting.held_out import fold_models
from torchlpv.fitting.residuals import WHITE
from torchlpv.inference.gaussian import plain_breakdowns
from torchlpv.model import Model
from torchlpv.progress import Event, Progress, silent
from torchlpv.proposals.chains.growth import FEW_SAMPLES, Grown, grow_chains
from torchlpv.proposals.chains.trials import ELEMENT_COST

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
    if grown and _makes_equations_needless(grown, min_effect):
        baseline = best_linear(problem)
        if _chains_win(grown, baseline, problem.least_gain):
            return assess_chains(grown, problem, baseline)

    equations = _best_model(problem, progress)
    if grown:
        progress(Event("Comparing the chain with the equations in y"))
        if _chains_win(grown, equations.answer, problem.least_gain):
            return assess_chains(grown, problem, equations.baseline, equations.answer)
    return assess(equations)


def _grown(problem: Problem, progress: Progress) -> Grown | None:
    progress(Event("Fitting linear models"))
    recordings, min_effect = problem.recordings, problem.settings.min_effect
    delays = None if problem.finds_delays else problem.variables.delays or (0.0,) * recordings.inputs
    return grow_chains(problem.linear, recordings.runs, problem.held, delays, min_effect, progress)


def _chains_win(grown: Grown, equation: FittedEquation, least_gain: float) -> bool:
    """An equation in y that is as good stands. A surface is hard to read, so with one it must be simpler."""
    elements = sum(len(chain.elements) for chain in grown.trial.chains)
    freedom = effective_parameters(grown.fit) + ELEMENT_COST * elements
    chains = Candidate(grown.fit.runs, fold_models(grown.fit), freedom=freedom)
    structures = Model(equation.parameters).structures.values()
    if any(len(block) > 1 for structure in structures for block in structure.blocks):
        return select([equation, chains], least_gain) is chains
    return beats(chains, equation, least_gain)


def _has_hidden_states(grown: Grown, margin: float) -> bool:
    """Whether an element that no equation in y has leads by this margin, and explains more than is missed."""
    return any(
        placed.kind in BEYOND_EQUATIONS and support.margin > margin and support.effect > grown.trial.error
        for chain, supports in zip(grown.trial.chains, grown.supports, strict=True)
        for placed, support in zip(chain.elements, supports, strict=True)
    )


def _makes_equations_needless(grown: Grown, min_effect: float) -> bool:
    """Whether a nonlinear equation in y could only imitate the chains' hidden states.

    On a short record it is sought all the same, unless the chains leave next to nothing. On a long one, that
    search would take many minutes.
    """
    runs = grown.fit.runs
    if sum(map(len, runs.data.stretches)) > FEW_SAMPLES:
        return _has_hidden_states(grown, 0.0)
    return (runs.inflations.max() < WHITE or runs.error < min_effect) and _has_hidden_states(
        grown, CERTAIN_YES
    )
