"""Missing samples keep their place on the time grid."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from torchlpv import DataError


def waves(t):
    return {"u": np.sin(t), "y": np.cos(2 * t)}


def without(values, missing):
    values = np.array(values, dtype=float)
    values[missing] = np.nan
    return values


@pytest.mark.parametrize("row", [2, 3, 30, 61])
@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "OVER", "-∞", "9.9E37", "-9999"])
def test_a_bad_cell_is_missing_and_named_with_its_row(row, cell, truth, table, write, read):
    lines = table().read_text().splitlines()
    lines[row - 1] = lines[row - 1].rsplit(",", 1)[0] + f",{cell}"
    path = write("\n".join(lines))
    record = read(path)
    np.testing.assert_array_equal([record.u, record.y], [truth[1], without(truth[2], row - 2)])
    (notice,) = record.notices
    assert "'y' of run.csv" in notice and f"row {row} (sample {row - 2})" in notice
    assert ("'OVER'" in notice) == (cell == "OVER")
    assert read(path, None, "u").notices == ()


@pytest.mark.parametrize("slow", ["u", "y"])
def test_a_slower_column_is_missing_between_its_samples(slow, truth, read):
    columns = dict(zip("tuy", truth, strict=True))
    columns[slow] = np.where(np.arange(60) % 5, np.nan, columns[slow])
    record = read(columns)
    np.testing.assert_array_equal([record.u, record.y], [columns["u"], columns["y"]])
    assert "48 of its 60" in record.notices[0]


def test_too_few_values_are_refused_with_their_number(truth, read):
    with pytest.raises(DataError, match="only 3 of its 60"):
        read({"t": truth[0], "u": without(truth[1], slice(3, None)), "y": truth[2]})
    t = np.r_[truth[0], 3600 + truth[0]]
    with pytest.raises(DataError, match=r"only 120 of 72,060 rows \(0.2%\).* sample 60.* start and stop"):
        read({"t": t, **waves(t)})
    assert len(read({"t": t, **waves(t)}, start=60)) == 60


LOST = {
    "one": [50],
    "the second": [1],
    "a run": np.r_[50:180],
    "a few": [20, 50, 51, 70],
    "a third": np.random.default_rng(0).choice(np.r_[1:999], 330, replace=False),
    "most": np.random.default_rng(1).choice(np.r_[1:999], 600, replace=False),
}


@pytest.mark.parametrize(("fs", "decimals"), [(10, 1), (10, 4), (300, 3), (1024, 9)])
@pytest.mark.parametrize("lost", LOST)
def test_lost_rows_keep_their_place(lost, fs, decimals, read):
    kept = np.delete(np.arange(1000), LOST[lost])
    record = read({"t": np.round(kept / fs, decimals), **waves(kept / 20)})
    assert record.fs == pytest.approx(fs, rel=1e-4)
    np.testing.assert_array_equal(record.y, without(waves(np.arange(1000) / 20)["y"], LOST[lost]))
    assert f"lost {1000 - len(kept)} of its 1,000 rows" in record.notices[0]


@pytest.mark.parametrize("jittered", ["stamps", "samples"])
def test_lost_rows_among_jittered_times(jittered, read):
    lost = [100, 500, 501, 502]
    kept = np.delete(np.arange(1000), lost)
    t = (kept + np.r_[0, np.random.default_rng(0).uniform(-0.1, 0.1, len(kept) - 2), 0]) / 20
    record = read({"t": t, **waves(t if jittered == "samples" else kept / 20)})
    np.testing.assert_allclose(record.y, without(waves(np.arange(1000) / 20)["y"], lost), atol=1e-5)


def test_a_gap_in_times_that_are_too_coarse_to_place_it_is_refused(read):
    kept = np.r_[:300, 310:900]
    with pytest.raises(DataError, match="rounded too coarsely .* sample 300"):
        read({"t": np.round(kept / 750, 3), **waves(kept / 20)})


@pytest.mark.parametrize("turn", [10**6, 256])
def test_a_counter_shows_lost_rows(turn, read):
    lost = [7, 255, 256, 300]
    kept = np.delete(np.arange(600), lost)
    record = read({"sample": kept % turn, **waves(kept / 20)}, fs=20)
    np.testing.assert_array_equal(record.u, without(np.sin(np.arange(600) / 20), lost))


@pytest.mark.parametrize("row", [",\n", "NaN,NaN\n"])
def test_a_row_of_empty_cells_is_a_sample_where_there_is_no_time(row, truth, table, write, read, same):
    lines = table("u,y\n", "{u},{y}\n").read_text().splitlines(keepends=True)
    record = read(write("".join([*lines[:30], row, row, *lines[32:]])), fs=20)
    np.testing.assert_array_equal(record.y, without(truth[2], [29, 30]))
    same(read(table("u,y\n", "{u},{y}\n,\n"), fs=20))


def test_a_row_without_a_time_stays_between_even_neighbours(truth, read, same):
    record = read({"t": without(truth[0], [5, 6]), "u": truth[1], "y": truth[2]})
    same(record)
    assert "missing in 2 of its 60 rows" in record.notices[0]


def test_a_row_that_is_written_twice_counts_once(truth, read, same):
    record = read({name: x[np.r_[:30, 29:60, 59]] for name, x in zip("tuy", truth, strict=True)})
    same(record)
    assert "repeated in 2 of its rows" in record.notices[0]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("code", [9.9e37, -9.9e37, 9.91e37, 3.4e38, -9999, 9999, -999.9, 32767, -32768, -127])
def test_sentinels_far_from_the_signal_are_missing(code, dtype, truth, read):
    y = truth[2].astype(dtype)
    y[[3, 20, 21, 22]] = code
    record = read({"t": truth[0], "u": truth[1], "y": y})
    np.testing.assert_array_equal(record.y, without(y, [3, 20, 21, 22]))
    assert "in 4 of its 60 samples" in record.notices[0]


def test_several_sentinels_in_a_held_input(truth, read):
    u = np.repeat([0.0, 1.0, 0.5], 20)
    u[[5, 6, 30, 50]] = -9999, -9999, 9.9e37, -999
    np.testing.assert_array_equal(read({"t": truth[0], "u": u, "y": truth[2]}).u, without(u, [5, 6, 30, 50]))


@pytest.mark.parametrize(
    "u",
    [
        np.round(9999 * np.sin(np.arange(60) * np.pi / 10)),
        np.repeat([0, 999, 0], 20),
        np.repeat([0, 65535, 0], [30, 1, 29]),
        np.repeat([0, 100, 999, 50], 15),
        np.repeat([-32768, 32767] * 3, 10),
        np.repeat([0, -999], 30),
        1e33 * np.sin(np.arange(60)),
        np.where(np.arange(60) == 9, 5000.0, np.sin(np.arange(60))),
    ],
    ids=["crest", "step", "pulse", "levels", "square", "step down", "huge unit", "hammer"],
)
def test_a_value_that_belongs_to_the_signal_is_kept(u, truth, read):
    np.testing.assert_array_equal(read({"t": truth[0], "u": u, "y": truth[2]}).u, u)


@pytest.mark.parametrize("decimals", [5, 15])
@pytest.mark.parametrize("method", ["RK45", "Radau", "BDF", "LSODA", "RK23"])
@pytest.mark.parametrize("tolerance", [1e-6, 1e-8])
def test_a_solvers_own_steps_are_no_gaps(method, tolerance, decimals, read):
    run = solve_ivp(lambda t, x: [x[1], -4 * x[0]], (0, 12), [1, 0], method, rtol=tolerance, atol=tolerance)
    record = read({"t": run.t, **{k: np.round(x, decimals) for k, x in waves(run.t).items()}})
    np.testing.assert_allclose(record.y, waves(np.arange(len(record)) / record.fs)["y"], atol=1e-4)


def test_rows_at_a_simulators_events_leave_its_even_output_exact(truth, read, same):
    t = np.sort(np.r_[truth[0], 1.0, 1.234, 1.234])
    u = np.interp(t, truth[0], truth[1])
    u[20] = 5.0  # the value just before the event
    record = read({"time": t, "u": u, "y": np.interp(t, truth[0], truth[2])})
    assert record.fs == 20
    np.testing.assert_allclose([record.u, record.y], truth[1:], atol=1e-12)


def test_a_hole_in_variable_steps_is_not_interpolated(read):
    t = np.r_[0, np.cumsum(np.random.default_rng(1).uniform(0.005, 0.06, 800))]
    t = t[(t < 10) | (t > 12)]
    record = read({"t": t, **waves(t)}, fs=20)
    grid = np.arange(len(record)) / 20
    assert np.isnan(record.y[(grid > 10.05) & (grid < 11.95)]).all()
    outside = (grid < 9.9) | (grid > 12.1)
    np.testing.assert_allclose(record.y[outside], np.cos(2 * grid[outside]), atol=1e-5)


def test_a_stiff_solvers_longest_stride_is_interpolated(read):
    t = np.r_[0, np.cumsum(np.r_[0.01 * 1.05 ** np.arange(50), 1.0, 0.1])]
    assert np.isfinite(read({"t": t, "u": t**2, "y": t**3}).y).all()
