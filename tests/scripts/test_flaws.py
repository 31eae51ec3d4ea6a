import numpy as np
import pytest

from scripts.catalogue.flaws import FLAWS, compatible, flawed, random_pair
from scripts.catalogue.rigs import DEVELOPMENT
from torchlpv.data.screening.feedback import feedback
from torchlpv.data.screening.screen import screen
from torchlpv.data.screening.staircases import input_levels

RIG = DEVELOPMENT["mount"]


@pytest.mark.parametrize("flaws", [*zip(FLAWS), *(random_pair(RIG, seed) for seed in range(8))], ids="+".join)
def test_screening_leaves_only_noise_and_finds_what_cannot_be_decided(flaws):
    case = flawed(RIG, flaws)
    record = screen(case.test.record).record
    error = record.y - case.test.clean
    if case.period:
        error -= case.period * np.round(np.nanmedian(error) / case.period)
    assert np.nanmax(np.abs(error)) < np.ptp(case.test.clean) / 20
    assert any(found.flagged for found in feedback(record)) == (case.cause == "feedback")
    assert any(len(np.atleast_1d(input_levels(u))) == 2 for u in record.inputs.T) == (case.cause == "levels")


def test_a_test_has_one_experiment_and_only_a_swinging_rig_is_let_go():
    assert not compatible(RIG, ["two_levels", "long_rest"])
    assert not compatible(DEVELOPMENT["tank"], ["pretrigger"])
    assert flawed(RIG, ["pretrigger"]).structure.equation("d2y") == "d2y = f1(y) - 16.0 dy"
