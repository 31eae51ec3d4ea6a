"""The best linear model of a record, and a model's error in a free run, for the scripts that compare them."""

import numpy as np

from torchlpv import Model, Record
from torchlpv.detection.candidates.linear import linear_candidate
from torchlpv.detection.detector import problem_of


def linear_model(record: Record) -> Model:
    """The output-error model that `detect` holds its answers against."""
    problem = problem_of(record, na="auto")
    return Model(linear_candidate(problem, [fits.chosen for fits in problem.linear]).with_bands())


def free_run_error(model: Model, test: Record, state: int = 50) -> np.ndarray:
    """Each output's RMS error. The first `state` samples give the state, and are not scored."""
    run = model.run(test, initial=test.y[:state])
    if run.diverged:
        return np.full(test.y.shape[1:], np.inf)
    return np.sqrt(np.nanmean((run.y - test.y)[state:] ** 2, axis=0))
