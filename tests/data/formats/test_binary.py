import struct
from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import torch
from scipy.io import loadmat, savemat

from scripts.sample_files import others
from torchlpv import DataError
from torchlpv.data import Label, read_channels


def structs(*items):
    return np.array([tuple(item.values()) for item in items], dtype=[(name, object) for name in items[0]])


def save_v73(path, variables):
    """Write dicts, lists of dicts, strings and arrays as MATLAB lays them out in HDF5."""

    def put(parent, name, value):
        if isinstance(value, dict):
            node, kind = parent.create_group(name), "struct"
            for field, item in value.items():
                put(node, field, item)
        elif isinstance(value, list):
            node, kind = parent.create_group(name), "struct"
            pool = parent.file.require_group("#refs#")
            for field in value[0]:
                refs = [[put(pool, str(len(pool)), item[field]).ref] for item in value]
                node.create_dataset(field, data=refs, dtype=h5py.ref_dtype)
        elif isinstance(value, str):
            node, kind = parent.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        else:
            node, kind = parent.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_v5(path, variables, **options):
    def convert(value):
        if isinstance(value, list):
            return structs(*map(convert, value))
        return {name: convert(item) for name, item in value.items()} if isinstance(value, dict) else value

    savemat(path, convert(variables), **options)


TREES = {
    "plain": lambda t, u, y: {"t": t, "u": u, "y": y, "gain": 3.0, "note": "rig 2"},
    "rate": lambda t, u, y: {"u": u[:, None], "y": y[:, None], "Fs": 20.0},
    "step among settings": lambda t, u, y: {"run": {"u": u, "y": y}, "config": {"Ts": 0.05}},
    "unit of time": lambda t, u, y: {"t": 1000 * t, "u": u, "y": y, "TimeUnit": "ms"},
    "nested": lambda t, u, y: {"a": {"b": {"time": t, "c": {"u": u, "y": y}}}},
    "structure with time": lambda t, u, y: {
        name: {"time": t, "signals": {"values": x, "dimensions": 1.0}} for name, x in (("u", u), ("y", y))
    },
    "labelled signals": lambda t, u, y: {
        "scope": {"time": t, "signals": [{"values": u, "label": "u"}, {"values": y, "label": "y"}]}
    },
    "axis and signals": lambda t, u, y: {
        "rec": {
            "X": {"Data": t, "Raster": "host"},
            "Y": [{"Data": u, "Name": "u", "Unit": "V"}, {"Data": y, "Name": "y", "Unit": "m"}],
        }
    },
}


@pytest.mark.parametrize("save", [save_v5, lambda *a: save_v5(*a, do_compression=True), save_v73])
@pytest.mark.parametrize("tree", TREES)
def test_mat_files(tree, save, truth, tmp_path, read, same):
    save(tmp_path / "run.mat", TREES[tree](*truth))
    record = read(tmp_path / "run.mat")
    same(record)
    assert record.notices == ()


def test_mat_matrices_and_v4(truth, tmp_path, read, same):
    path, matrix = tmp_path / "run.mat", np.column_stack(truth)
    savemat(path, {"log": {"data": matrix, "colheaders": np.array(["t", "u", "y"], dtype=object)}})
    same(read(path))
    savemat(path, {"m": matrix.T})
    same(read(path, "m_1", "m[2]"))
    savemat(path, dict(zip("tuy", truth, strict=True)), format="4")
    same(read(path))


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8", "?"])
def test_the_mat_parser_agrees_with_scipy(dtype, tmp_path):
    values = np.random.default_rng(0).uniform(0, 100, (30_001, 3)).astype(dtype)
    savemat(tmp_path / "a.mat", {"x": values, "short": values[:2, 0]}, do_compression=dtype > "i")
    channels, oracle = read_channels(tmp_path / "a.mat").channels, loadmat(tmp_path / "a.mat")
    np.testing.assert_array_equal(np.column_stack([c.values for c in channels[:3]]), oracle["x"])
    np.testing.assert_array_equal(channels[3].values, oracle["short"].ravel())


def test_a_big_endian_mat_file(write):
    body = struct.pack(">4I4I", 6, 8, 6, 0, 5, 8, 4, 1) + struct.pack(">HH4s", 1, 1, b"y")
    body += struct.pack(">II4d", 9, 32, 1, 2, 3, 5)
    path = write(b"MATLAB 5.0".ljust(124) + b"\x01\x00MI" + struct.pack(">II", 14, len(body)) + body, "a.mat")
    np.testing.assert_array_equal(read_channels(path).channels[0].values, loadmat(path)["y"].ravel())


def test_runs_in_one_file_keep_their_own_time(truth, tmp_path, read, same):
    t, u, y = truth
    savemat(
        tmp_path / "a.mat",
        {"slow": {"t": 2 * t, "u": y, "y": u}, "fast": {"t": t, "u": u, "y": y}, "z": 1j * t},
    )
    same(read(tmp_path / "a.mat", "fast.u", "fast.y"))
    with pytest.raises(DataError, match="'slow.y' at position 2, 'fast.y'"):
        read(tmp_path / "a.mat")
    assert "not sampled together" in read(tmp_path / "a.mat", "slow.u", "fast.y").notices[-1]
    with pytest.raises(DataError, match=r"z \(complex numbers\)"):
        read(tmp_path / "a.mat", None, "z")


def test_plain_hdf5_with_attributes_and_no_links(truth, tmp_path, read, same):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["sample_rate"] = 20
        file["u"], file["y"] = truth[1:]
        file["y"].attrs["unit"] = "mm"
        file["elsewhere"] = h5py.ExternalLink("b.h5", "/")
    record = read(tmp_path / "a.h5")
    same(record)
    assert record.labels["y"] == Label("y", "mm")


def test_numpy_files(truth, tmp_path, read, same):
    t, u, y = truth
    np.save(tmp_path / "columns.npy", np.c_[t, u, y])
    np.save(tmp_path / "rows.npy", np.array(truth))
    np.save(tmp_path / "fields.npy", np.rec.fromarrays(truth, names="t,u,y"))
    np.savez_compressed(tmp_path / "rate.npz", u=u, y=y, fs=20)
    np.savez(
        tmp_path / "dates.npz",
        u=u,
        y=y,
        when=np.datetime64("2024-03-04") + np.arange(60) * np.timedelta64(50, "ms"),
    )
    np.savez(tmp_path / "named.npz", data=np.c_[t, u, y], columns=["t", "u", "y"])
    for name in ("columns.npy", "rows.npy"):
        same(read(tmp_path / name, 1, 2))
    for name in ("fields.npy", "rate.npz", "dates.npz", "named.npz"):
        same(read(tmp_path / name))


def test_pickles_are_never_loaded(tmp_path, read):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.save(tmp_path / "a.npy", np.array([Trap()]), allow_pickle=True)
    with pytest.raises(DataError, match="pickle"):
        read(tmp_path / "a.npy")
    assert not (tmp_path / "sprung").exists()


def test_tdms(truth, tmp_path, read, same):
    others.tdms(tmp_path / "a.tdms", truth[0] + 2, *truth[1:])
    record = read(tmp_path / "a.tdms", "Rig/u", "y")
    same(record)
    assert (record.start_time, record.labels["y"].unit, record.notices) == (2, "V", ())


@pytest.mark.parametrize("clock", ["ms", "dates", "durations"])
def test_workbooks(clock, truth, tmp_path, read):
    book = openpyxl.Workbook()
    book.active.append(["Notes on run", 3])
    sheet = book.create_sheet("Data")
    for row in (["Shaker test"], [], [None, "Time\n(ms)" if clock == "ms" else "Time", "u", "y"]):
        sheet.append(row)
    for i, (u, y) in enumerate(zip(*truth[1:], strict=True)):
        span = timedelta(milliseconds=50 * i)
        sheet.append(
            [None, {"ms": 50 * i, "dates": datetime(2024, 3, 4) + span, "durations": span}[clock], u, str(y)]
        )
    book.save(tmp_path / "a.xlsx")
    record = read(tmp_path / "a.xlsx")
    np.testing.assert_allclose(np.c_[record.u, record.y], np.column_stack(truth[1:]), rtol=1e-15)
    assert (record.fs, record.notices) == (20, ())


@pytest.mark.parametrize("name", ["a.mat", "packed.mat", "v73.mat", "a.npy", "a.npz", "a.xlsx"])
def test_a_cut_file_is_called_damaged(name, truth, tmp_path, read):
    path, columns = tmp_path / name, dict(zip("tuy", truth, strict=True))
    {
        "a.mat": lambda: savemat(path, columns),
        "packed.mat": lambda: savemat(path, columns, do_compression=True),
        "v73.mat": lambda: save_v73(path, columns),
        "a.npy": lambda: np.save(path, np.array(truth)),
        "a.npz": lambda: np.savez(path, **columns),
        "a.xlsx": lambda: pd.DataFrame(columns).to_excel(path),
    }[name]()
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(DataError, match="damaged"):
        read(path)


def test_frames_arrays_and_tensors(truth, read, same):
    t, u, y = truth
    frame = pd.DataFrame({"Time (ms)": 1000 * t, "u": u, "y": y, "note": "ok"})
    dates = pd.date_range("2024-03-04", periods=60, freq="50ms", tz="UTC")
    for source in (
        frame,
        frame.set_index("Time (ms)"),
        frame[["u", "y"]].set_index(t),
        frame[["u", "y"]].set_index(dates),
        frame[["u", "y"]].assign(when=dates.strftime("%Y-%m-%d %H:%M:%S.%f")),
        frame[["u", "y"]].set_index(dates - dates[0]),
        {"u": torch.tensor(u, requires_grad=True), "y": list(y), "fs": 20},
    ):
        same(read(source))
    same(read(torch.tensor(np.c_[u, y]), 0, 1, fs=20))
    same(read(pd.DataFrame(np.c_[t, u, y]), 1, 2))
    assert np.flatnonzero(np.isnan(read(frame[["u", "y"]].drop(index=7), fs=20).y)).tolist() == [7]
    with pytest.raises(DataError, match="Give a file's path"):
        read(None)
