"""The first rounds: from nothing to a rough f, the noise, and whether the inputs are held."""

from dataclasses import dataclass, replace

import torch

from torchlpv.detection.components import Catalogue
from torchlpv.detection.evidence import Fit
from torchlpv.detection.noise_model import NoiseModel
from torchlpv.detection.search import Search
from torchlpv.detection.settings import Settings, by_position
from torchlpv.detection.shape import Question
from torchlpv.detection.weighting import SETTLED, Weighting, first_weighting, spread
from torchlpv.equations import Equation
from torchlpv.progress import Event, Progress

# The structure is sought on at most this many segments, and fewer if their columns would pass about 500 MB.
SEARCH_SEGMENTS = 40
SEARCH_VARIABLE_PAIRS = 2500
# The noise stays white until the largest effects are found. A free spectrum would absorb them.
WHITE_ROUNDS, MOST_ROUNDS = 2, 7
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
    choice = dict.fromkeys(catalogue.linear(), 0.0)
    weighting = first_weighting(equation, NoiseModel(equation, settings.noise), choice)
    fit = Search(weighting.table(catalogue.opening())).climb(choice)
    for step in range(MOST_ROUNDS):
        earlier, before = weighting, fit.score - weighting.volume
        weighting = weighting.advanced(fit.expansion, 3, coloured=step >= WHITE_ROUNDS)
        fit = Search(weighting.table(catalogue.opening())).climb(fit.choice)
        evidence = fit.score - weighting.volume
        progress(Event(f"Learning the noise, round {step + 1}", step, {"opening/evidence": evidence}))
        quiet = abs(evidence - before) < QUIET * max(1.0, equation.size / 2000)
        if step >= WHITE_ROUNDS and quiet and weighting.moved_from(earlier) < SETTLED:
            break
    return Stage(catalogue, weighting, fit)


def evidence_for_hold(stage: Stage, held: Equation) -> float:
    """Nats by which `held`, the same rows with inputs that are constant between samples, explains more."""
    weighting, variables = stage.weighting, held.variables
    own = weighting.equation
    rates = [j for j, (signal, order) in enumerate(variables.layout) if signal and order]
    kept = torch.ones_like(own.scale).index_fill(0, own.scale.new_tensor(rates).long(), 0.0)
    held = held.rescaled(own.centre, own.scale, own.target_scale)
    other = replace(weighting, equation=held, estimate=weighting.estimate * kept)
    bans = frozenset(Question("present", (j,)) for j in rates)
    components = [c for c in stage.catalogue.opening() if set(rates).isdisjoint(c.term.variables)]
    return Search(other.table(components)).climb(stage.fit.choice, bans).score - stage.fit.score
