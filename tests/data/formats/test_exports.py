"""Files in other programs' formats, with their right outcomes. TORCHLPV_DATA names the folder that has them.

Each holds u = 2 + sin(2πk/40) and y = 5 + 3 cos(2πk/25).
"""

import csv
import os
from pathlib import Path

import numpy as np
import pytest

from torchlpv import DataError

FOLDER = Path(os.environ.get("TORCHLPV_DATA", "absent")) / "exports"


def rows_of(name):
    if not FOLDER.is_dir():
        return {}
    with (FOLDER / name).open(encoding="utf-8") as file:
        return {row["file"]: row for row in csv.DictReader(file, delimiter="\t")}


EXPECTED, EXTRAS = rows_of("expected.tsv"), rows_of("extras.tsv")


@pytest.mark.skipif(not FOLDER.is_dir(), reason="TORCHLPV_DATA names no folder with the exported files")
@pytest.mark.parametrize("name", EXPECTED or ["none"])
def test_each_file_is_read_right_or_refused_with_its_cause(name, read):
    case, extra = EXPECTED[name], EXTRAS.get(name, {})
    outcome, _, word = case["outcome"].partition(":")
    fs = float(case["fs"])
    options = {"fs": fs} if extra.get("give_fs") == "yes" else {}
    if outcome == "refuse":
        with pytest.raises(DataError, match=word):
            read(FOLDER / name, case["input"], case["output"], **options)
        return
    # Where either outcome is allowed, torchlpv reads the file.
    record = read(FOLDER / name, case["input"], case["output"], **options)
    if int(case["samples"]):
        assert (len(record), record.fs) == (int(case["samples"]), pytest.approx(fs, rel=1e-3))
    assert len(record) / record.fs >= 190 / fs
    k = np.arange(len(record)) * (1 if int(case["samples"]) else fs / record.fs)
    gain = float(extra.get("gain", 1))
    # A peak of the signal sets the scale, since the files round their values.
    for key, truth in (("u", 2 + np.sin(2 * np.pi * k / 40)), ("y", 5 + 3 * np.cos(2 * np.pi * k / 25))):
        missing = [int(index) for index in extra.get(f"missing_{key}", "-").split() if index != "-"]
        truth[missing] = np.nan
        np.testing.assert_allclose(record.signals[key], gain * truth, atol=1e-3 * gain * np.nanmax(truth))
    if extra.get("output_unit", "-") != "-":
        assert record.labels["y"].unit == extra["output_unit"]
