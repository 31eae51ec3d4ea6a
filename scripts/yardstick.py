"""The best linear model of a record, and a model's error in a free run, for the scripts that compare them."""

import numpy as np

from torchlpv import Model, Record
from torchlpv.detection.candidates.linear import best_linear
from torchlpv.detection.hypotheses.hypothesis import Problem
from torchlpv.detection.recordings import screened
from torchlpv.detection.settings import Settings


def linear_model(record: Record) -> Model:
    """The output-error model that `detect` holds its answers against."""
    problem = Problem(screened(record, ()), Settings(na="auto"))
    return Model(best_linear(problem).with_bands())


def free_run_error(model: Model, test: Record, state: int = 50) -> np.ndarray:
    """Each output's RMS error. The first `state` samples give the state, and are not scored."""
    run = model.run(test, initial=test.y[:state])
    if run.diverged:
        return np.full(test.y.shape[1:], np.inf)
    return np.sqrt(np.nanmean((run.y - test.y)[state:] ** 2, axis=0))
