"""From the opening's rough f to the most probable structure."""

from dataclasses import dataclass, replace

from torchlpv.detection.result import SelectorStep
from torchlpv.detection.search.effect_size import Ruler
from torchlpv.detection.search.greedy import Search
from torchlpv.detection.search.initial_fit import Stage, output_evidence
from torchlpv.detection.search.minor_effects import simplify
from torchlpv.detection.search.patterns import Shape, beyond
from torchlpv.detection.search.proposals import propose
from torchlpv.detection.settings import Settings
from torchlpv.inference.gauss_helmert import converge
from torchlpv.progress import Event, Progress

# Scores compare only under one weighting, so the search is repeated after the winner has renewed it.
MOST_SEARCHES = 3
# A winner that gains fewer nats than this on the fit that set the weighting would hardly change it.
SAME_FIT = 15.0
# A winner that trails by more nats than this under its own weighting is turned down.
FLATTERY = 3.0
# A fit with fewer weights than this is not chasing minor effects.
PLAIN_COLUMNS = 40


@dataclass(frozen=True, eq=False)
class Selection:
    """The `stage` holds the winner. The `search` that found it holds its rivals."""

    stage: Stage
    search: Search
    ruler: Ruler
    paths: list[SelectorStep]


def select(stage: Stage, settings: Settings, progress: Progress) -> Selection:
    catalogue, ruler = stage.catalogue, Ruler(stage.weighting)
    major, paths = _major_shape(stage, ruler, settings), list[SelectorStep]()
    for attempt in range(MOST_SEARCHES):
        weighting = stage.weighting
        search = Search(weighting.table(list(dict.fromkeys([*catalogue.full(major), *stage.fit.components]))))
        start = search.fit(stage.fit.choice)
        if attempt == 0:
            progress(Event("Running the order and scheduling selectors"))
            shapes, paths = propose(stage, search.table, settings)
            for shape in (shape for shape in shapes if shape != start.shape):
                lines = catalogue.linear(shape.kept)
                search.climb(lines | start.choice, beyond(shape, len(weighting.equation.variables)), start)
        progress(Event("Weighing the evidence for each structure"))
        found = replace(stage, fit=search.settle(search.best().choice))
        scalars = {
            "search/evidence": found.fit.score - weighting.volume,
            "search/structures": len(search.visited),
        }
        progress(Event(f"Compared {len(search.visited)} structures", attempt, scalars))
        settled = found.fit.score - start.score < SAME_FIT * max(1.0, weighting.equation.size / 1000)
        before, major = major, _major_shape(found, ruler, settings)
        if major == before and (settled or major != found.fit.shape):
            break
        following = Stage(catalogue, *converge(weighting, found.fit, 3))
        # A weighting is linearised about one f, and can flatter another that lacks some of its variables.
        if not before.kept <= major.kept and output_evidence(following) < output_evidence(stage) - FLATTERY:
            return Selection(replace(stage, fit=start), search, ruler, paths)
        if attempt < MOST_SEARCHES - 1:
            stage, ruler = following, Ruler(following.weighting)
    return Selection(found, search, ruler, paths)


def _major_shape(stage: Stage, ruler: Ruler, settings: Settings) -> Shape:
    """The shape without its clearly minor claims, on which fine surfaces would be wasted."""
    if not settings.min_effect or len(stage.fit.unit) < PLAIN_COLUMNS:
        return stage.fit.shape
    components = dict.fromkeys([*stage.fit.components, *stage.catalogue.linear()])
    search = Search(stage.weighting.table(list(components)))
    fit = search.fit(stage.fit.choice)
    return simplify(search, stage.catalogue, ruler, fit, settings.min_effect / 2)[0].shape
