"""When a search without surfaces competes with the full one, and which of the two stands."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from torchlpv.detection.candidates.candidate import FittedEquation
from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.detection.hypotheses.orders import CLEARLY
from torchlpv.detection.search.initial_fit import Regression
from torchlpv.fitting.runs import LOST

# Held-out runs that miss this many times what the fitted run does show an overfit.
OVERFIT = 1.5


def plainest(
    regressions: Sequence[Regression],
    model_of: Callable[[Sequence[Regression]], FittedEquation],
    expected: float,
) -> FittedEquation:
    """The model of a search from the `regressions`, or a plainer one. `expected` is a rough model's error."""
    best = model_of(regressions)
    assert best.proposal is not None
    problem = best.proposal.rough.problem
    if problem.recordings.paired or any(chosen.binding for chosen in best.proposal.chosen):
        return best
    doubtful = _overfitted(best, expected) or not (best.linear or _outdoes_linear(problem, best))
    if doubtful and not all(regression.dictionary.is_plain for regression in regressions):
        # Surfaces and fine curves can fit what no f describes.
        plain = model_of(
            [replace(regression, dictionary=regression.dictionary.plain()) for regression in regressions]
        )
        horizon = plain.shared_horizon(best)
        best = min(plain, best, key=lambda x: (min(x.held_out(horizon).error, LOST), x.runs.error))
    return best


def _outdoes_linear(problem: Problem, candidate: FittedEquation) -> bool:
    """Whether it leaves only white noise, or its held-out runs are clearly closer than the linear fits'."""
    if candidate.adequate:
        return True
    linear = np.sqrt(np.mean([fits.chosen.held_out.error**2 for fits in problem.linear]))
    return bool(CLEARLY * candidate.held_out().error < linear)


def _overfitted(candidate: FittedEquation, expected: float) -> bool:
    """Whether it leaves a misfit, and its held-out runs fall behind its own fit or the `expected` error."""
    limit = min(OVERFIT * candidate.runs.error, CLEARLY * expected, LOST)
    return not candidate.adequate and not candidate.held_out().error < limit
