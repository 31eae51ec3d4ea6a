"""The first rounds: from nothing to a rough f, the noise, and whether the inputs are held."""

from dataclasses import dataclass, replace

import torch

from torchlpv.detection.search.components import Catalogue
from torchlpv.detection.search.effect_size import Ruler
from torchlpv.detection.search.evidence import Fit
from torchlpv.detection.search.greedy import Search, without
from torchlpv.detection.search.patterns import Bans, Question
from torchlpv.detection.settings import Settings, by_position
from torchlpv.equations import Equation
from torchlpv.inference.gauss_helmert import SETTLED, Weighting, converge, first_weighting, spread
from torchlpv.inference.noise_model import NoiseModel
from torchlpv.progress import Event, Progress, silent

# The structure is sought on at most this many segments, and fewer if their columns would pass about 500 MB.
SEARCH_SEGMENTS = 24
SEARCH_VARIABLE_PAIRS = 2500
# The noise stays white until the largest effects are found. A free spectrum would absorb them.
WHITE_ROUNDS, WHITE_SETTLED, MOST_ROUNDS = 4, 0.1, 5
# Those first rounds run on this many segments.
START_SEGMENTS = 3
# The noise has settled once a round gains fewer nats than this.
QUIET = 8.0
# An error this far above the floor of the output's spectrum is not just white noise.
MORE_THAN_WHITE = 3.0
# Noise on the output is the safer guess: f stays unbiased in open loop.
# Process noise must lead by this many nats.
PROCESS_LEAD, PROCESS_LEAD_A_ROW = 10.0, 0.01


@dataclass(frozen=True, eq=False)
class Stage:
    """Where a detection stands."""

    catalogue: Catalogue
    weighting: Weighting
    fit: Fit


def search_part(equation: Equation, settings: Settings) -> Equation:
    """With `min_effect=0`, where accuracy is all, the search gets twice the segments."""
    most = max(
        min(
            SEARCH_SEGMENTS * (1 if settings.min_effect else 2),
            SEARCH_VARIABLE_PAIRS // len(equation.variables) ** 2,
        ),
        6,
    )
    return equation.part(spread(len(equation.segments), most))


def open_search(equation: Equation, settings: Settings, progress: Progress) -> Stage:
    catalogue = Catalogue(equation, settings.kernel, by_position(settings.lengthscales, equation.variables))
    noise, rates = NoiseModel(equation, settings.noise), _rates(equation)
    first = equation.part(spread(len(equation.segments), START_SEGMENTS))
    # Input derivatives can stand in for a wrong denominator, so one start does without them at first.
    banned = [frozenset(), rates] if rates and not equation.held else [frozenset()]
    best = max((_start(first, catalogue, noise, bans) for bans in banned), key=output_evidence)
    progress(Event("Found the largest effects"))
    if settings.noise is None and noise.above_floor(best.weighting.parameters) > MORE_THAN_WHITE:
        progress(Event("Asking whether the noise is on the output or in the process"))
        output = _rounds(best, silent)
        process = _start(first, catalogue, NoiseModel(equation, None, "process"), frozenset())
        best = _likelier(output, process)
    if len(first.segments) < len(equation.segments):
        best = replace(best, weighting=best.weighting.carried_to(equation, best.fit.expansion))
    return _rounds(best, progress)


def renewed(stage: Stage) -> Stage:
    """The weighting learned afresh for a simplified fit, whose error may now be of another kind."""
    equation, choice = stage.weighting.equation, stage.fit.choice
    if stage.weighting.noise.given:
        return stage
    first, stages = equation.part(spread(len(equation.segments), START_SEGMENTS)), []
    for source in ("output", "process"):
        weighting = first_weighting(first, NoiseModel(equation, None, source), choice)
        stages.append(Stage(stage.catalogue, *converge(weighting, weighting.fit(choice), MOST_ROUNDS, 4)))
    best = _likelier(*stages)
    weighting = best.weighting.carried_to(equation, best.fit.expansion)
    return Stage(stage.catalogue, *converge(weighting, weighting.fit(choice), 2, 4))


def _likelier(output: Stage, process: Stage) -> Stage:
    lead = PROCESS_LEAD + PROCESS_LEAD_A_ROW * output.weighting.equation.size
    return process if output_evidence(process) > output_evidence(output) + lead else output


def _rounds(stage: Stage, progress: Progress) -> Stage:
    """Rounds with the noise's spectrum free, each followed by a search of the small set."""
    weighting, fit = stage.weighting, stage.fit
    before = fit.score - weighting.volume
    for step in range(MOST_ROUNDS):
        earlier, weighting = weighting, weighting.advanced(fit.expansion, 3)
        fit = Search(weighting.table(stage.catalogue.opening())).climb(fit.choice)
        evidence = fit.score - weighting.volume
        progress(Event(f"Learning the noise, round {step + 1}", step, {"opening/evidence": evidence}))
        quiet = abs(evidence - before) < QUIET * max(1.0, weighting.equation.size / 1000)
        if quiet and weighting.moved_from(earlier) < SETTLED:
            break
        before = evidence
    return Stage(stage.catalogue, weighting, fit)


def output_evidence(stage: Stage) -> float:
    """The score as a likelihood of the output itself, which compares across weightings of the same rows."""
    return stage.fit.score - stage.weighting.volume + Ruler(stage.weighting).volume


def _start(equation: Equation, catalogue: Catalogue, noise: NoiseModel, bans: Bans) -> Stage:
    """The first rounds. No linear term is dropped yet: a wrong weighting would never bring it back."""
    lines = without(catalogue.linear(), bans)
    weighting = first_weighting(equation, noise, lines)
    fit = Search(weighting.table(catalogue.opening()), keep=lines).climb(lines, bans)
    for step in range(1, WHITE_ROUNDS + 1):
        earlier, weighting = weighting, weighting.advanced(fit.expansion, 2, weighting.coloured)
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
