"""Every kind of model, through every export, against `simulate`."""

import numpy as np
import pytest

from tests.model import known
from tests.model.exports.kinds import KINDS, model_of, steps_for
from tests.model.exports.runners import RUNNERS
from torchlpv import TorchLPVWarning

# The largest error at any sample, as a share of the output's standard deviation.
AGREEMENT = 1e-3


@pytest.fixture(scope="module")
def folder_of(tmp_path_factory):
    """A folder for each model, so that both kinds of FMU run from one build."""
    folders = {}
    return lambda kind: folders.get(kind) or folders.setdefault(kind, tmp_path_factory.mktemp(kind))


def error_of(y, run):
    truth = run.y.reshape(len(run.y), -1)
    assert not run.diverged
    return float((np.abs(y - truth).max(axis=0) / truth.std(axis=0)).max())


@pytest.mark.parametrize("export", RUNNERS)
@pytest.mark.parametrize("kind", KINDS)
def test_an_export_agrees_with_simulate_within_and_beyond_the_data(kind, export, folder_of, record_property):
    model = model_of(kind)
    u, far = steps_for(model, 1.0), steps_for(model, 2.5)
    corner = (model.centre + 1.3 * (model.upper - model.centre))[: len(model.states)].numpy()
    beyond = model.run(far, state=corner, hold=True)
    assert beyond.excursion
    errors = [error_of(RUNNERS[export](model, far, model.fs, corner, folder_of(kind)), beyond)]
    if u.size:
        errors.append(
            error_of(RUNNERS[export](model, u, model.fs, None, folder_of(kind)), model.run(u, hold=True))
        )
    record_property("error", max(errors))
    assert max(errors) < AGREEMENT


@pytest.mark.parametrize("export", RUNNERS)
def test_a_derivative_that_reaches_a_nonlinearity_comes_from_a_filter(export, tmp_path, record_property):
    model, fs = known.van_der_pol(), 500.0
    time = np.arange(1000) / fs
    u, state = (1 - np.cos(time))[:, None] ** 2 / 2, np.array([0.5, 1.0])
    with pytest.warns(TorchLPVWarning, match="filter"):
        y = RUNNERS[export](model, u, fs, state, tmp_path)
    error = error_of(y, model.run(u, fs, state=state, hold=True))
    record_property("error", error)
    assert error < AGREEMENT
