"""The most probable structure among all components, starting from the initial fit."""

from dataclasses import dataclass, replace
from itertools import chain

from torchlpv.detection.search.effect_size import OutputMetric
from torchlpv.detection.search.evidence import ComponentFit, refitted, regressors_of
from torchlpv.detection.search.greedy import GreedySearch
from torchlpv.detection.search.initial_fit import Regression
from torchlpv.detection.search.minor_effects import simplify
from torchlpv.detection.search.ridges import ridge_starts
from torchlpv.detection.settings import Settings
from torchlpv.inference.gauss_helmert import converge
from torchlpv.progress import Event, Progress

# Scores compare only under one weighting, so the search is repeated after the winner has renewed it.
MOST_SEARCHES = 3
# A winner that gains fewer nats than this on the fit that set the weighting would hardly change it.
SAME_FIT = 15.0
# A fit with fewer weights than this is too small to be worth simplifying before the search.
PLAIN_COLUMNS = 40


@dataclass(frozen=True, eq=False)
class SearchOutcome:
    """The `regression` holds the winner. The `search` that found it holds its rivals."""

    regression: Regression
    search: GreedySearch
    metric: OutputMetric


def select(regression: Regression, settings: Settings, progress: Progress) -> SearchOutcome:
    """Search all components for the structure with the highest evidence, from the fit of `regression`."""
    dictionary = regression.dictionary
    metric = OutputMetric(regression.weighting)
    major = major_part(regression, settings, metric).pattern
    for attempt in range(MOST_SEARCHES):
        weighting = regression.weighting
        ridges = ridge_starts(regression, major)
        offered = chain(dictionary.full(major), regression.fit.components, *ridges)
        search = GreedySearch(regressors_of(weighting, list(dict.fromkeys(offered))))
        start = search.fit(regression.fit.choice)
        progress(Event("Weighing the evidence for each structure"))
        first = max([start, *map(search.fit, ridges)], key=lambda fit: fit.score)
        found = replace(regression, fit=search.settle(first.choice))
        scalars = {
            "search/evidence": found.fit.score - weighting.volume,
            "search/structures": len(search.visited),
        }
        progress(Event(f"Compared {len(search.visited)} structures", attempt, scalars))
        settled = found.fit.score - start.score < SAME_FIT * max(1.0, weighting.equation.size / 1000)
        before, major = major, major_part(found, settings, metric).pattern
        if major == before and (settled or major != found.fit.pattern):
            break
        if attempt < MOST_SEARCHES - 1:
            regression = Regression(dictionary, *converge(weighting, found.fit, refitted, 3))
            metric = OutputMetric(regression.weighting)
    return SearchOutcome(found, search, metric)


def major_part(
    regression: Regression, settings: Settings, metric: OutputMetric | None = None
) -> ComponentFit:
    """The fit without the effects below half of `min_effect`. They deserve no surfaces and no free runs."""
    if not settings.min_effect or len(regression.fit.weights) < PLAIN_COLUMNS:
        return regression.fit
    components = dict.fromkeys([*regression.fit.components, *regression.dictionary.linear()])
    search = GreedySearch(regressors_of(regression.weighting, list(components)))
    fit = search.fit(regression.fit.choice)
    metric = metric or OutputMetric(regression.weighting)
    return simplify(search, regression.dictionary, metric, fit, settings.min_effect / 2)[0]
