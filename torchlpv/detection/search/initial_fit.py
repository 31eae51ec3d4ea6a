"""A first f and the noise, from the basic components. The search for the structure starts from these."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from torchlpv.detection.components.dictionary import Dictionary
from torchlpv.detection.components.expansion import (
    Expansion,
)
from torchlpv.detection.components.patterns import Bans, Question
from torchlpv.detection.search.effect_size import OutputMetric
from torchlpv.detection.search.evidence import ComponentFit, refitted, regressors_of
from torchlpv.detection.search.greedy import GreedySearch, without
from torchlpv.detection.settings import Settings, by_position
from torchlpv.equations import Equation
from torchlpv.inference.gauss_helmert import Weighting, converge, first_weighting
from torchlpv.inference.noise_model import NoiseModel
from torchlpv.progress import Event, Progress, silent

# The search and the initial fit see at most this many segments, and fewer if their columns would pass 500 MB.
SEARCH_SEGMENTS, ROUGH_SEGMENTS = 24, 8
SEARCH_VARIABLE_PAIRS, FEWEST_SEGMENTS = 2500, 6
# Where a fit misses this share of the output beyond white noise, more segments would only show more misfit.
MISFIT = 0.03
# Past this many weights, an initial fit adds only monomials.
ROUGH_COLUMNS = 100
# The noise stays white until the largest effects are found. A free spectrum would absorb them.
WHITE_ROUNDS, WHITE_SETTLED, MOST_ROUNDS = 4, 0.1, 5
# Those first rounds run on this many segments.
START_SEGMENTS = 3
# An error this far above the floor of the output's spectrum is not just white noise.
MORE_THAN_WHITE = 3.0
# Noise on the output is the safer guess: f stays unbiased in open loop.
# Process noise must lead by this many nats.
PROCESS_LEAD, PROCESS_LEAD_A_ROW = 10.0, 0.01


@dataclass(frozen=True, eq=False)
class Regression:
    """A fitted f, the weighting that it was fitted under, and the components that it may draw on."""

    dictionary: Dictionary
    weighting: Weighting
    fit: ComponentFit


def rough_part(equation: Equation) -> Equation:
    """The segments that an initial fit sees."""
    return _part(equation, ROUGH_SEGMENTS)


def widened(regression: Regression, whole: Equation, settings: Settings) -> Regression:
    """The regression on the segments that the search sees, which are twice as many with `min_effect=0`.

    It stays as it is if its f misses the data by so much that more segments would only show more misfit.
    """
    equation = _part(whole, SEARCH_SEGMENTS * (1 if settings.min_effect else 2))
    if len(equation.segments) == len(regression.weighting.equation.segments):
        return regression
    metric = OutputMetric(regression.weighting)
    rows = metric.residual(regression.fit)
    if float(rows @ rows) - len(rows) * whole.floors[whole.variables.output] > (MISFIT * metric.output) ** 2:
        return regression
    weighting = regression.weighting.carried_to(equation, regression.fit)
    return _under_coloured_noise(replace(regression, weighting=weighting), silent, 2)


def _part(equation: Equation, most: int) -> Equation:
    return equation.thinned(
        min(most, max(SEARCH_VARIABLE_PAIRS // len(equation.variables) ** 2, FEWEST_SEGMENTS))
    )


def dictionary_of(equation: Equation, levels: Mapping[int, int], settings: Settings) -> Dictionary:
    lengthscales = by_position(settings.lengthscales, equation.variables)
    scheduling = [j for j, name in enumerate(equation.variables.names) if name in settings.scheduling]
    return Dictionary(equation, settings.kernel, lengthscales, levels, scheduling)


def initial_fit(
    whole: Equation,
    levels: Mapping[int, int],
    denominator: np.ndarray | None,
    settings: Settings,
    progress: Progress,
) -> Regression:
    """The largest effects and the noise's spectrum, on the `rough_part` of the equation.

    `levels` counts those of each input that has only a few. A linear fit's `denominator` gives the first W.
    """
    dictionary = dictionary_of(whole, levels, settings)
    equation = rough_part(whole)
    noise = NoiseModel(equation, settings.noise)
    rates = rate_bans(equation)
    # A few segments see only a part of a scheduling signal's range, and their f would be wild in the rest.
    first = equation if dictionary.scheduling else equation.thinned(START_SEGMENTS)
    best = _under_white_noise(first, dictionary, noise, frozenset(), denominator)
    # Input derivatives can stand in for a wrong denominator, so a start without them competes.
    if not rates.isdisjoint(best.fit.pattern.claims):
        other = _under_white_noise(first, dictionary, noise, rates, denominator)
        best = max(best, other, key=output_evidence)
    progress(Event("Found the largest effects"))
    if settings.noise is None and noise.above_floor(best.weighting.parameters) > MORE_THAN_WHITE:
        progress(Event("Asking whether the noise is on the output or in the process"))
        process = _under_white_noise(
            first, dictionary, NoiseModel(equation, None, "process"), frozenset(), denominator
        )
        best = _likelier(_under_coloured_noise(best, silent), process)
    if first is not equation:
        best = replace(best, weighting=best.weighting.carried_to(equation, best.fit))
    return _under_coloured_noise(best, progress)


def with_noise_relearned(regression: Regression) -> Regression:
    """The weighting learned afresh for a simplified fit, whose error may now be of another kind."""
    equation, regressions = regression.weighting.equation, []
    if regression.weighting.noise.given:
        return regression
    for source in ("output", "process"):
        noise = NoiseModel(equation, None, source)
        weighting = first_weighting(
            equation.thinned(START_SEGMENTS), noise, regression.fit
        ).with_free_spectrum()
        rounds = converge(weighting, refitted(weighting, regression.fit), refitted, MOST_ROUNDS, steps=4)
        regressions.append(Regression(regression.dictionary, *rounds))
    best = _likelier(*regressions)
    weighting = best.weighting.carried_to(equation, best.fit)
    return Regression(
        regression.dictionary, *converge(weighting, refitted(weighting, regression.fit), refitted, 2, steps=4)
    )


def _likelier(output: Regression, process: Regression) -> Regression:
    """The regression with noise on the output, unless that with noise in the process is clearly likelier."""
    lead = PROCESS_LEAD + PROCESS_LEAD_A_ROW * output.weighting.equation.size
    return process if output_evidence(process) > output_evidence(output) + lead else output


def _under_coloured_noise(
    regression: Regression, progress: Progress, rounds: int = MOST_ROUNDS
) -> Regression:
    """Rounds with the noise's spectrum free, each followed by a search of the basic components."""
    steps = count()

    def search(weighting: Weighting, fit: ComponentFit) -> ComponentFit:
        regressors = regressors_of(weighting, regression.dictionary.basic())
        fit = GreedySearch(regressors, (), ROUGH_COLUMNS).climb(fit.choice)
        step = next(steps)
        scalars = {"opening/evidence": fit.score - weighting.volume}
        progress(Event(f"Learning the noise, round {step + 1}", step, scalars))
        return fit

    weighting = regression.weighting.with_free_spectrum()
    return Regression(regression.dictionary, *converge(weighting, regression.fit, search, rounds, steps=3))


def output_evidence(regression: Regression) -> float:
    """The score as a likelihood of the output itself, which compares across weightings of the same rows."""
    return regression.fit.score - regression.weighting.volume + OutputMetric(regression.weighting).volume


def _under_white_noise(
    equation: Equation, dictionary: Dictionary, noise: NoiseModel, bans: Bans, denominator: np.ndarray | None
) -> Regression:
    """The first rounds of fitting f and its weighting in turn, with the noise taken as white.

    Every linear term stays until the last round. One that a poor early weighting dropped would not come back.
    """
    lines = without(dictionary.linear(), bans)
    tables = []

    def search(weighting: Weighting, earlier: Expansion) -> ComponentFit:
        tables.append(regressors_of(weighting, dictionary.basic()))
        return GreedySearch(tables[-1], lines, ROUGH_COLUMNS).climb(earlier.choice, bans)

    prior = Expansion.zero(lines, equation.target)
    weighting = first_weighting(equation, noise, prior, denominator)
    weighting, fit = converge(
        weighting, search(weighting, prior), search, WHITE_ROUNDS, tolerance=WHITE_SETTLED
    )
    return Regression(dictionary, weighting, GreedySearch(tables[-1], (), ROUGH_COLUMNS).climb(fit.choice))


def rate_bans(equation: Equation) -> Bans:
    """What keeps the inputs' derivatives out of f."""
    return frozenset(Question("present", (j,)) for j in equation.variables.input_rates)
