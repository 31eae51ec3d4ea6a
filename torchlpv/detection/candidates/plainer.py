"""When a search without surfaces competes with the full one, and which of the two stands."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from torchlpv.detection.candidates.candidate import Candidate
from torchlpv.detection.hypotheses.orders import CLEARLY
from torchlpv.detection.search.initial_fit import Stage
from torchlpv.fitting.output_error import LOST

# Held-out runs that miss this many times what the fitted run does show an overfit.
OVERFIT = 1.5


def plainest(
    stages: Sequence[Stage], model_of: Callable[[Sequence[Stage]], Candidate], expected: float
) -> Candidate:
    """The model of a search from the `stages`, or a plainer one. `expected` is a rough model's error."""
    best = model_of(stages)
    assert best.origin is not None
    recordings = best.origin.rough.problem.recordings
    if recordings.paired or any(chosen.binding for chosen in best.origin.chosen):
        return best
    if not all(stage.dictionary.is_plain for stage in stages) and _overfitted(best, expected):
        # Surfaces can fit what no f describes.
        plain = model_of([replace(stage, dictionary=stage.dictionary.plain()) for stage in stages])
        horizon = plain.shared_horizon(best)
        best = min(plain, best, key=lambda x: (min(x.held_out(horizon).error, LOST), x.runs.error))
    return best


def _overfitted(candidate: Candidate, expected: float) -> bool:
    """Whether it leaves a misfit, and its held-out runs fall behind its own fit or the `expected` error."""
    limit = min(OVERFIT * candidate.runs.error, CLEARLY * expected, LOST)
    return not candidate.adequate and not candidate.held_out().error < limit
