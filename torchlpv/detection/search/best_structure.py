"""The most probable structure among all components, starting from the initial fit."""

from dataclasses import dataclass, replace
from itertools import chain

from torchlpv.detection.search.effect_size import OutputMetric
from torchlpv.detection.search.evidence import ComponentFit, refitted, regressors_of
from torchlpv.detection.search.greedy import Search
from torchlpv.detection.search.initial_fit import Stage
from torchlpv.detection.search.minor_effects import simplify
from torchlpv.detection.search.ridges import ridge_starts
from torchlpv.detection.settings import Settings
from torchlpv.inference.gauss_helmert import converge
from torchlpv.progress import Event, Progress

# Scores compare only under one weighting, so the search is repeated after the winner has renewed it.
MOST_SEARCHES = 3
# A winner that gains fewer nats than this on the fit that set the weighting would hardly change it.
SAME_FIT = 15.0
# A fit with fewer weights than this is not chasing minor effects.
PLAIN_COLUMNS = 40


@dataclass(frozen=True, eq=False)
class SearchOutcome:
    """The `stage` holds the winner. The `search` that found it holds its rivals."""

    stage: Stage
    search: Search
    metric: OutputMetric


def select(stage: Stage, settings: Settings, progress: Progress) -> SearchOutcome:
    dictionary, metric = stage.dictionary, OutputMetric(stage.weighting)
    major = major_part(stage, settings, metric).pattern
    for attempt in range(MOST_SEARCHES):
        weighting, ridges = stage.weighting, ridge_starts(stage, major)
        offered = chain(dictionary.full(major), stage.fit.components, *ridges)
        search = Search(regressors_of(weighting, list(dict.fromkeys(offered))))
        start = search.fit(stage.fit.choice)
        progress(Event("Weighing the evidence for each structure"))
        first = max([start, *map(search.fit, ridges)], key=lambda fit: fit.score)
        found = replace(stage, fit=search.settle(first.choice))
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
            stage = Stage(dictionary, *converge(weighting, found.fit, refitted, 3))
            metric = OutputMetric(stage.weighting)
    return SearchOutcome(found, search, metric)


def major_part(stage: Stage, settings: Settings, metric: OutputMetric | None = None) -> ComponentFit:
    """The fit without its clearly minor claims, on which fine surfaces and free runs would be wasted."""
    if not settings.min_effect or len(stage.fit.weights) < PLAIN_COLUMNS:
        return stage.fit
    components = dict.fromkeys([*stage.fit.components, *stage.dictionary.linear()])
    search = Search(regressors_of(stage.weighting, list(components)))
    fit, metric = search.fit(stage.fit.choice), metric or OutputMetric(stage.weighting)
    return simplify(search, stage.dictionary, metric, fit, settings.min_effect / 2)[0]
