"""The first rounds: from nothing to a rough f, the noise, and whether the inputs are held."""

from dataclasses import dataclass, replace
from math import inf

import torch

from torchlpv.detection.components import Catalogue
from torchlpv.detection.evidence import Fit
from torchlpv.detection.noise_model import NoiseModel
from torchlpv.detection.ruler import Ruler
from torchlpv.detection.search import Search, without
from torchlpv.detection.settings import Settings, by_position
from torchlpv.detection.shape import Bans, Question
from torchlpv.detection.weighting import SETTLED, Weighting, first_weighting, spread
from torchlpv.equations import Equation
from torchlpv.progress import Event, Progress

# The structure is sought on at most this many segments, and fewer if their columns would pass about 500 MB.
SEARCH_SEGMENTS = 40
SEARCH_VARIABLE_PAIRS = 2500
# The noise stays white until the largest effects are found. A free spectrum would absorb them.
WHITE_ROUNDS, WHITE_SETTLED, MOST_ROUNDS = 4, 0.1, 5
# Those first rounds run on this many segments.
START_SEGMENTS = 3
# The noise has settled once a round gains fewer nats than this.
QUIET = 8.0


@dataclass(frozen=True, eq=False)
class Stage:
    """Where a detection stands."""

    catalogue: Catalogue
    weighting: Weighting
    fit: Fit


def search_part(equation: Equation) -> Equation:
    most = max(min(SEARCH_SEGMENTS, SEARCH_VARIABLE_PAIRS // len(equation.variables) ** 2), 6)
    return equation.part(spread(len(equation.segments), most))


def open_search(equation: Equation, settings: Settings, progress: Progress) -> Stage:
    catalogue = Catalogue(equation, settings.kernel, by_position(settings.lengthscales, equation.variables))
    noise, rates = NoiseModel(equation, settings.noise), _rates(equation)
    first = equation.part(spread(len(equation.segments), START_SEGMENTS))
    # Input derivatives can stand in for a wrong denominator, so one start does without them at first.
    banned = [frozenset(), rates] if rates and not equation.held else [frozenset()]
    starts = [_start(first, catalogue, noise, bans) for bans in banned]
    progress(Event("Found the largest effects"))
    best = max(starts, key=output_evidence)
    weighting, fit = best.weighting, best.fit
    if len(first.segments) < len(equation.segments):
        weighting = weighting.carried_to(equation, fit.expansion)
    before = -inf
    for step in range(MOST_ROUNDS):
        earlier, weighting = weighting, weighting.advanced(fit.expansion, 3)
        fit = Search(weighting.table(catalogue.opening())).climb(fit.choice)
        evidence = fit.score - weighting.volume
        progress(Event(f"Learning the noise, round {step + 1}", step, {"opening/evidence": evidence}))
        if (
            abs(evidence - before) < QUIET * max(1.0, equation.size / 1000)
            and weighting.moved_from(earlier) < SETTLED
        ):
            break
        before = evidence
    return Stage(catalogue, weighting, fit)


def output_evidence(stage: Stage) -> float:
    """The score as a likelihood of the output itself, which compares across weightings of the same rows."""
    return stage.fit.score - stage.weighting.volume + Ruler(stage.weighting).volume


def _start(equation: Equation, catalogue: Catalogue, noise: NoiseModel, bans: Bans) -> Stage:
    """Rounds under white noise. No linear term is dropped yet: a wrong weighting would never bring it back."""
    lines = without(dict.fromkeys(catalogue.linear(), 0.0), bans)
    weighting = first_weighting(equation, noise, lines)
    fit = Search(weighting.table(catalogue.opening()), keep=lines).climb(lines, bans)
    for step in range(1, WHITE_ROUNDS + 1):
        earlier, weighting = weighting, weighting.advanced(fit.expansion, 2, coloured=False)
        last = step == WHITE_ROUNDS or weighting.moved_from(earlier) < WHITE_SETTLED
        search = Search(weighting.table(catalogue.opening()), keep=() if last else lines)
        fit = search.climb(fit.choice, frozenset() if last else bans)
        if last:
            break
    return Stage(catalogue, weighting, fit)


def _rates(equation: Equation) -> Bans:
    layout = enumerate(equation.variables.layout)
    return frozenset(Question("present", (j,)) for j, (signal, order) in layout if signal and order)


def evidence_for_hold(stage: Stage, held: Equation) -> float:
    """Nats by which `held`, the same rows with inputs that are constant between samples, explains more."""
    weighting, own, bans = stage.weighting, stage.weighting.equation, _rates(held)
    rates = [question.variables[0] for question in bans]
    kept = torch.ones_like(own.scale).index_fill(0, own.scale.new_tensor(rates).long(), 0.0)
    held = held.rescaled(own.centre, own.scale, own.target_scale)
    other = replace(weighting, equation=held, estimate=weighting.estimate * kept)
    components = [c for c in stage.catalogue.opening() if set(rates).isdisjoint(c.term.variables)]
    return Search(other.table(components)).climb(stage.fit.choice, bans).score - stage.fit.score
