import numpy as np
import pandas as pd
import pytest
import torch

from torchlpv import DataError, Record
from torchlpv.data import clipping, require_live_sensors

T = np.arange(1000) / 20
U = np.sin(T) + 0.3 * np.sin(2.7 * T)
Y = np.cos(T) + 0.2 * np.sin(3.1 * T)


@pytest.mark.parametrize("convert", [list, np.array, torch.tensor, pd.Series, lambda x: x[:, None]])
def test_any_sequence_becomes_a_float_array(convert):
    record = Record(convert(U), convert(Y), 20)
    np.testing.assert_array_equal(record.u, U)
    np.testing.assert_array_equal(record.y, Y)


def test_the_samples_are_copied_and_several_inputs_are_columns():
    y = Y.copy()
    record = Record([U, 2 * U], y, 20)
    y[0] = 9
    assert record.y[0] == Y[0]
    np.testing.assert_array_equal(record.u, np.c_[U, 2 * U])
    assert (record[100:300:2].fs, record[100:300].start_time) == (10, 5)


def test_missing_samples_keep_their_place():
    y = np.ma.masked_array(Y, np.arange(1000) % 7 == 0)
    record = Record(pd.Series([None, *U[1:]], dtype="Float64"), y, 20)
    np.testing.assert_array_equal(record.y, y.filled(np.nan))
    np.testing.assert_array_equal(record.u, np.r_[np.nan, U[1:]])


@pytest.mark.parametrize(
    ("u", "y", "fs", "cause"),
    [
        (U[:-1], Y, 20, "same length"),
        (U, np.r_[Y[:3], np.nan * Y[3:]], 20, "output .* only 3 of its 1,000 samples"),
        (np.nan * U, Y, 20, "input .* only 0 of its 1,000 samples"),
        (U, np.r_[np.nan, 0 * Y[1:] + 3], 20, "constant at 3"),
        (np.r_[np.inf, U[1:]], Y, 20, "infinite value at sample 0"),
        (U, 0 * Y + 3, 20, "constant at 3"),
        (U[:3], Y[:3], 20, "too few samples"),
        (U, 1j * Y, 20, "complex"),
        (U, np.ones((len(Y), 2, 2)), 20, "one column for each output"),
        (U, Y, 0, "positive"),
        (U, Y, "fast", "positive"),
    ],
)
def test_bad_records_are_refused(u, y, fs, cause):
    with pytest.raises(DataError, match=cause):
        Record(u, y, fs)


@pytest.mark.parametrize("dead", [slice(600, None), slice(300, 500), slice(200)])
@pytest.mark.parametrize("level", ["zero", "held"])
def test_a_sensor_that_dies_is_refused(dead, level):
    y = Y.copy()
    y[dead] = 0 if level == "zero" else y[dead][0]
    with pytest.raises(DataError, match="dead sensor"):
        require_live_sensors([Record(U, y, 20)])


def test_missing_samples_neither_hide_a_dead_sensor_nor_make_one():
    gaps = np.where((np.arange(1000) % 3 == 0) | ((T > 5) & (T < 12)), np.nan, 1)
    require_live_sensors([Record(U * gaps, Y * gaps, 20)])
    with pytest.raises(DataError, match="from sample 601 to 998, as from a dead sensor"):
        require_live_sensors([Record(U * gaps, Y * gaps * (T < 30), 20)])
    with pytest.raises(DataError, match="constant at 1, so its effect"):
        require_live_sensors([Record(gaps, Y, 20)])
    assert clipping(np.minimum(Y, 0.9) * gaps) == pytest.approx(np.mean(Y[gaps == 1] >= 0.9))


def test_a_constant_input_is_refused_unless_it_differs_between_records():
    with pytest.raises(DataError, match="give no input"):
        require_live_sensors([Record(0 * U, Y, 20)])
    require_live_sensors([Record(0 * U, Y, 20), Record(0 * U + 1, Y, 20)])


@pytest.mark.parametrize(
    ("u", "y"),
    [
        (1.0 * (T > 10), np.where(T > 10, 1 - np.exp(10 - T), 0)),
        (U * (T > 20), np.sin(T - 20) * (T > 20)),
        (None, np.round(np.exp(-T / 4) * np.cos(T), 2)),
        (U, np.clip(Y, -0.5, 0.5)),
        (U, np.minimum(np.sin(T / 8), 0.6)),
        (U, np.sign(np.sin(T / 2)) * np.maximum(np.abs(np.sin(T / 2)) - 0.7, 0)),
    ],
    ids=["step", "rest first", "ring-down", "clipped", "clipped once", "sticking"],
)
def test_a_signal_that_is_only_flat_for_a_while_is_alive(u, y):
    require_live_sensors([Record(u, y, 20)])


def test_clipping_only_warns(read):
    record = read({"u": U, "y": np.minimum(Y, 0.9), "fs": 20})
    assert f"clipped in {np.mean(Y >= 0.9):.1%}" in record.notices[0]


@pytest.mark.parametrize(
    "signal",
    [
        Y,
        np.round(127 * np.sin(T)),
        np.sign(U),
        np.sin(np.pi * T / 5),
        np.where(T > 10, 1 - np.exp(10 - T), 0),
    ],
    ids=["smooth", "eight bits", "square", "periodic", "step"],
)
def test_what_is_not_clipping(signal):
    assert clipping(signal) is None
