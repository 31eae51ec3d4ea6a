"""The Universal File Format, as its description allows it and as pyuff writes it."""

import re

import numpy as np
import pytest
import pyuff

from scripts.sample_files import others
from torchlpv import DataError
from torchlpv.data import Label

T = np.arange(61) / 512
U, Y = np.sin(40 * T), np.cos(70 * T)


@pytest.mark.parametrize("form", [{}, {"binary": True}, {"even": False}], ids=["text", "58b", "uneven"])
def test_uff(form, tmp_path, read):
    t = np.arange(61) / 512 + 0.5
    u, y = np.sin(40 * t), np.cos(70 * t)
    other = b"    -1\n   164\n         1SI\n    -1\n"
    path = tmp_path / "a.unv"
    path.write_bytes(other + others.uff_dataset("u", t, u, **form) + others.uff_dataset("NONE", t, y, **form))
    record = read(path, "u", "4+Z")
    np.testing.assert_allclose([record.u, record.y], [u, y], atol=1e-12)
    assert (record.fs, record.labels["y"]) == (512, Label("Force 4+Z", "N"))


@pytest.mark.parametrize(
    ("kind", "axis", "cause"), [(2, 18, "spectrum"), (0, 18, "spectrum"), (7, 17, "correl")]
)
def test_uff_functions_that_are_no_recordings(kind, axis, cause, truth, write, read):
    t, u, y = truth
    with pytest.raises(DataError, match=cause):
        read(write(others.uff_dataset("u", t, u) + others.uff_dataset("y", t, y, kind, axis)))


SPELLINGS = {
    "lines padded to 80 columns": lambda text: b"".join(x.ljust(80) + b"\n" for x in text.splitlines()),
    "a few blanks after each line": lambda text: text.replace(b"\n", b"   \r\n"),
    "D exponents": lambda text: re.sub(rb"(\d)E([-+])", rb"\1D\2", text),
    "zeros fill the last line": lambda text: text.replace(
        b"\n    -1\n    -1", b"%20.12E\n    -1\n    -1" % 0
    ),
    "a -1 ends a line of another dataset": lambda text: (
        b"    -1\n    82\n         1        -1\n    -1\n" + text
    ),
    "no last line end": lambda text: text.rstrip(),
    "a byte order mark": lambda text: b"\xef\xbb\xbf" + text,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_double_precision(spelling, write, read):
    record = read(write(SPELLINGS[spelling](others.uff_dataset("u", T, U) + others.uff_dataset("y", T, Y))))
    np.testing.assert_allclose([record.u, record.y], [U, Y], atol=1e-12)
    assert record.fs == 512


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_names_beyond_ascii(encoding, write, read):
    text = others.uff_dataset("Länge", T, Y).decode()
    assert read(write(text, encoding=encoding), None, "Länge").labels["y"].name == "Länge"


def test_floats_that_are_not_ieees_are_refused(write, read):
    stored = others.uff_dataset("y", T, Y, binary=True).replace(b"58b     1     2", b"58b     1     1")
    with pytest.raises(DataError, match="DEC VMS"):
        read(write(stored), None)


def test_bytes_of_double_precision_under_a_header_of_single_are_refused(write, read):
    stored = others.uff_dataset("y", T, Y, binary=True).replace(b"%10d%10d" % (4, 61), b"%10d%10d" % (2, 61))
    with pytest.raises(DataError, match="more bytes than its 61 values take"):
        read(write(stored), None)


@pytest.mark.parametrize("even", [0, 1])
@pytest.mark.parametrize(("double", "binary"), [(False, 0), (True, 0), (True, 1)])
def test_what_pyuff_writes(double, even, binary, tmp_path, read):
    about = {"type": 58, "func_type": 1, "rsp_node": 4, "rsp_dir": -2, "ref_node": 1, "ref_dir": 1}
    about |= {"binary": binary, "abscissa_spacing": even, "ord_data_type": 4 if double else 2, "x": T}
    about |= {"abscissa_spec_data_type": 17, "ordinate_spec_data_type": 8, "orddenom_spec_data_type": 0}
    sets = [
        about | {"id1": name, "data": x, "ordinate_axis_units_lab": "m"} for name, x in (("u", U), ("y", Y))
    ]
    pyuff.UFF(str(tmp_path / "a.uff")).write_sets(sets, force_double=double)
    record = read(tmp_path / "a.uff")
    np.testing.assert_allclose([record.u, record.y], [U, Y], atol=1e-5)
    assert (record.fs, record.labels["y"]) == (512, Label("y", "m"))
