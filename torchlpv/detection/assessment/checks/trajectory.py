"""A free response that follows one curve, such as a decay to rest or a limit cycle, shows f only along it."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from torchlpv.detection.assessment.findings import Finding, Outcome, everything
from torchlpv.detection.result import Diagnostic

# The box-counting dimension is taken between boxes of these sizes, in standard deviations.
COARSE, FINE = 0.8, 0.2
# A curve has the dimension 1, and a trajectory that fills a plane has 2.
CURVE = 1.25
# The path is followed at about this many points, so that it skips no box.
POINTS = 20_000
# An output that rises and falls once crosses its mean this often.
ONE_SWING = 2


def check(outcome: Outcome) -> Iterator[Finding]:
    equation = outcome.equations[0]
    if equation.variables.inputs or len(equation.variables) < 2:
        return
    points = np.concatenate(
        [_followed(x.cpu().numpy(), len(equation.time)) for x in equation.split(equation.trajectory)]
    )
    dimension = max(_dimension(points[:, list(pair)]) for pair in combinations(range(points.shape[1]), 2))
    if dimension < CURVE or _never_returns(outcome):
        message = (
            "The states follow a single curve, as in a decay to rest or a limit cycle. Along it each "
            "state is a function of the others, so the data cannot decide which of them act, or what f is "
            "away from the curve. Record more runs from other starting states, or add an input."
        )
        yield Finding(Diagnostic("trajectory", True, message, dimension), everything)


def _never_returns(outcome: Outcome) -> bool:
    """Whether there is one run, in which no output swings back and forth.

    Noise can make that look like a plane.
    """
    runs = outcome.comparison.answer.runs
    if len(runs.data.stretches) > 1 or not runs.finished:
        return False
    y = np.concatenate([run.path.y for run in runs.by_window])
    return bool((np.diff(y > y.mean(0), axis=0).sum(0) <= ONE_SWING).all())


def _followed(path: np.ndarray, total: int) -> np.ndarray:
    places = np.arange(0, len(path) - 1, min(total / POINTS, 1.0))
    return np.column_stack([np.interp(places, np.arange(len(path)), column) for column in path.T])


def _dimension(points: np.ndarray) -> float:
    coarse, fine = (len(np.unique(np.floor(points / size) @ [1, 1j])) for size in (COARSE, FINE))
    return float(np.log(fine / coarse) / np.log(COARSE / FINE))
