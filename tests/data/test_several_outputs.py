import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, lfilter

from torchlpv import DataError, Pair, Record, SettingError, TorchLPVWarning, read_record
from torchlpv.data import require_live_sensors
from torchlpv.data.screening.feedback import feedback
from torchlpv.data.screening.gaps import bridge, stretches
from torchlpv.data.screening.screen import Exclusion, screen, screen_pair

NOISE = np.random.default_rng(0).standard_normal((4, 2000))
U, SMALL = (lfilter(*butter(4, 0.05), x) for x in NOISE[:2])


def response(u):
    first = lfilter([0, 0.1], [1, -0.9], u)
    return np.column_stack([first, lfilter([0, 0.2], [1, -0.8], np.tanh(first))])


@pytest.mark.parametrize("form", [np.array, np.transpose, lambda y: list(y.T), np.ndarray.tolist])
def test_outputs_are_columns_named_y1_and_y2(form):
    record = Record(U, form(response(U)), 10)
    assert list(record.signals) == ["y1", "y2", "u"]
    np.testing.assert_array_equal(record.y, response(U))
    np.testing.assert_array_equal(record[5:50].signals["y2"], response(U)[5:50, 1])


def test_one_column_is_one_output():
    record = Record(U, response(U)[:, :1], 10)
    assert (list(record.signals), record.y.shape, record.outputs.shape) == (["y", "u"], (2000,), (2000, 1))


def test_a_frame_names_each_output():
    record = Record(pd.Series(U, name="pump"), pd.DataFrame(response(U), columns=["top", "low"]), 10)
    assert {key: x.name for key, x in record.labels.items()} == {"y1": "top", "y2": "low", "u": "pump"}
    assert record.describe("y2") == "The output 'low' of record"


def test_a_file_gives_the_outputs_in_the_order_asked(tmp_path):
    path, y = tmp_path / "tanks.csv", response(U)
    table = np.column_stack([np.arange(len(U)) / 10, y, U])
    np.savetxt(path, table, delimiter=",", header="time,top [m],low [cm],pump", comments="")
    record = read_record(path, input="pump", output=["low", "top"])
    np.testing.assert_array_equal(record.y, y[:, ::-1])
    assert [str(record.labels[key]) for key in record.signals] == ["low [cm]", "top [m]", "pump"]
    with pytest.raises(SettingError, match="No output"):
        read_record(path, input="pump", output=[])


def test_a_dead_second_sensor_is_named():
    y = response(U)
    y[1000:, 1] = 7.0
    with pytest.raises(DataError, match=r"'y2'.* from sample 1000"):
        require_live_sensors([Record(U, y, 10)])
    with pytest.raises(DataError, match=r"'y2'.* constant at 7"):
        Record(U[1000:], y[1000:], 10)


def test_each_flaw_is_found_in_its_own_signal():
    u, y = U.copy(), response(U) + 1e-3 * NOISE[2:].T
    y[300, 0], y[700, 1], y[900:1100, 1], u[1500] = 3.0, -9999.0, np.nan, 4.0
    found = screen(Record(u, y, 10))
    assert found.excluded == (
        Exclusion(0, "y1", 300, 301, "spike"),
        Exclusion(0, "y2", 700, 701, "sentinel"),
        Exclusion(0, "y2", 900, 1100, "missing"),
        Exclusion(0, "u", 1500, 1501, "spike"),
    )
    assert stretches(found.record) == [slice(0, 900), slice(1100, 2000)]
    np.testing.assert_allclose(bridge(found.record).y[:900], response(U)[:900], atol=5e-3)


def test_a_pulse_that_only_the_second_output_answers_is_kept():
    u = U.copy()
    u[1500] = 4.0
    y = np.column_stack([response(SMALL)[:, 0], response(u)[:, 0]]) + 1e-3 * NOISE[2:].T
    assert screen(Record(u, y, 10)).excluded == ()


def test_a_hold_is_set_aside_only_if_every_output_is_held():
    time = np.arange(-300, 1700) / 50
    swing = np.exp(-0.1 * time.clip(0)) * np.cos(3 * time.clip(0))
    held = np.column_stack([swing, np.sin(2 * time.clip(0)) ** 3]) + 1e-3 * NOISE[2:].T
    found = screen(Record(None, held, 50)).excluded
    assert [(x.signal, x.reason) for x in found] == [(key, "before the trigger") for key in ("y1", "y2")]
    assert all(abs(x.stop - 300) <= 2 for x in found)
    assert screen(Record(None, [held[:, 0], np.sin(2 * time)], 50)).excluded == ()


def test_feedback_from_the_second_output_is_found():
    y = lfilter([1], [1, -0.9], NOISE[2])
    (found,) = feedback(Record(-2 * y, [U, y], 10))
    assert found.controller == "P"
    assert not feedback(Record(U, response(U), 10))[0].flagged


def test_a_pair_is_aligned_and_screened_on_all_outputs():
    u = U + 0.02 * SMALL
    y = response(u)
    y[500, 1] += 2.0
    with pytest.warns(TorchLPVWarning):
        pair = Pair(Record(U, response(U), 10), Record(u[7:], y[7:], 10))
    np.testing.assert_array_equal(pair.baseline.y, response(U)[7:])
    np.testing.assert_array_equal(pair.perturbed.y, y[7:])
    assert screen_pair(pair).excluded == (Exclusion(1, "y2", 493, 494, "spike"),)


def test_a_pair_needs_the_same_outputs():
    with pytest.raises(DataError, match="outputs differ in number: 2 in the baseline record and 1"):
        Pair(Record(U, response(U), 10), Record(U + SMALL, response(U + SMALL)[:, 0], 10))
