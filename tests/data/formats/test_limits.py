"""Each file here is small, and claims or unpacks to more than a limit allows."""

import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from scripts.sample_files import WRITERS
from torchlpv import DataError, Record
from torchlpv.data import limits, read_channels

MAT_HEADER = b"MATLAB 5.0".ljust(124) + b"\x00\x01IM"


def mat_array(kind, rows, columns, size=100):
    body = struct.pack("<4I4I", 6, 8, kind, 0, 5, 8, rows, columns) + struct.pack("<HH4s", 1, 1, b"x")
    packed = zlib.compress(struct.pack("<II", 14, size) + body + bytes(64))
    return struct.pack("<II", 15, len(packed)) + packed


def sparse_file(path):
    with path.open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)


def nested_mat(path):
    tree = {"y": np.arange(9.0)}
    for _ in range(limits.MAX_NESTING + 1):
        tree = {"inner": tree}
    savemat(path, tree, appendmat=False)


def hdf5_array(*shape):
    def save(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("y", shape, "f4", chunks=True)

    return save


def hdf5_loop(path):
    with h5py.File(path, "w") as file:
        file["again"] = file["/"]


def npy_header(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**10,)}
        )


def archive(member, size):
    def save(path):
        with zipfile.ZipFile(path, "w") as file:
            file.writestr(member, b"x")
            file.getinfo(member).file_size = size

    return save


CASES = {
    "file size": (sparse_file, "4 GiB"),
    "text channels": (
        lambda p: p.write_text("a," * 5000 + "\n" + ("1," * 5000 + "\n") * 9),
        "5,000 channels",
    ),
    "line length": (lambda p: p.write_text("1" * (limits.MAX_LINE_BYTES + 1)), "line longer"),
    "header lines": (lambda p: p.write_text("word\n" * 6000 + "1,2\n" * 99), "5,000 lines"),
    "mat unpacked": (lambda p: p.write_bytes(MAT_HEADER + 2 * mat_array(6, 9, 1, 2**32 - 8)), "unpacks"),
    "mat samples": (lambda p: p.write_bytes(MAT_HEADER + mat_array(6, 10**8, 1)), "samples"),
    "mat cells": (lambda p: p.write_bytes(MAT_HEADER + mat_array(1, 10**9, 1)), "fields and cells"),
    "mat nesting": (nested_mat, "nested"),
    "hdf5 samples": (hdf5_array(10**8), "samples"),
    "hdf5 channels": (hdf5_array(5000, 6000), "channels"),
    "hdf5 values": (hdf5_array(10**7, 40), "values"),
    "hdf5 unpacked": (hdf5_array(10**12), "unpacks"),
    "hdf5 loop": (hdf5_loop, "nested"),
    "npy samples": (npy_header, "samples"),
    "npz unpacked": (archive("y.npy", 2**33), "unpacks"),
    "xlsx sheet": (archive("xl/workbook.xml", 2**31), "unpacks"),
}


@pytest.mark.parametrize("case", CASES)
def test_input_past_a_limit_is_refused_before_it_is_allocated(case, tmp_path):
    save, cause = CASES[case]
    save(tmp_path / "big")
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match=cause) as caught:
            read_channels(tmp_path / "big")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert "limit" in str(caught.value)


def test_too_many_rows_of_text(monkeypatch, table):
    monkeypatch.setattr(limits, "MAX_SAMPLES", 59)
    with pytest.raises(DataError, match="60 samples or more"):
        read_channels(table())


def test_too_many_samples_in_python_or_from_resampling(read):
    with pytest.raises(DataError, match="limit"):
        Record(None, np.broadcast_to(1.0, 10**11), 1)
    with pytest.raises(DataError, match="limit"):
        read({"t": np.arange(50.0) ** 1.5, "y": np.arange(50.0) % 7}, None, fs=1e12)


@pytest.mark.parametrize(("kind", "offset"), [("TDMS", 32), ("netCDF", 16), ("MAT v4", 4)])
def test_a_length_that_a_header_claims_is_not_allocated(kind, offset, truth, tmp_path):
    WRITERS[kind](path := tmp_path / "a", *truth)
    data = path.read_bytes()
    path.write_bytes(data[:offset] + b"\x07\0\0\x07" + data[offset + 4 :])
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match="damaged|limit"):
            read_channels(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_a_cell_for_each_sample_does_not_keep_the_signals_from_being_read(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ENTRIES", 50)
    stamps = np.array(["3/18/2017 2:35:01 AM"] * 60, dtype=object)
    savemat(tmp_path / "a.mat", {"meas": {"TimeStamp": stamps, "Voltage": np.arange(60.0)}})
    contents = read_channels(tmp_path / "a.mat")
    np.testing.assert_array_equal(contents.channels[0].values, np.arange(60))
    assert "meas.TimeStamp (60 cells, past the limit" in contents.notices[0]
