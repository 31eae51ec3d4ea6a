"""What holds for every format. A new one is picked up here, and needs a writer in scripts/sample_files."""

import numpy as np
import pytest

from scripts.sample_files import WRITERS
from torchlpv import DataError
from torchlpv.data import limits, read_channels
from torchlpv.data.reading.formats import formats
from torchlpv.data.reading.formats.format import Source


@pytest.fixture(params=[known.name for known in formats()])
def sample(request, truth, tmp_path):
    """A format's name, and a file of it whose own name says nothing."""
    WRITERS[request.param](tmp_path / "記録", *truth)
    return request.param, tmp_path / "記録"


def test_the_samples_come_back_without_a_notice(sample, truth, read):
    before = sample[1].read_bytes()
    record = read(sample[1])
    np.testing.assert_allclose([record.u, record.y], truth[1:], atol=1e-8)
    assert (record.fs, record.notices) == (20, ())
    assert sample[1].read_bytes() == before


def test_no_other_format_claims_the_file(sample):
    assert [known.name for known in formats() if known.recognises(Source(sample[1]))] == [sample[0]]


def test_a_missing_sample_keeps_its_place(sample, truth, read):
    t, u, y = truth
    WRITERS[sample[0]](sample[1], t, u, np.where(np.arange(60) == 33, np.nan, y))
    record = read(sample[1])
    assert np.flatnonzero(np.isnan(record.y)).tolist() == [33] and len(record) == 60


@pytest.mark.parametrize(("limit", "value"), [("MAX_SAMPLES", 40), ("MAX_VALUES", 80), ("MAX_CHANNELS", 1)])
def test_the_limits_hold(limit, value, sample, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(DataError, match="limit"):
        read_channels(sample[1])


def test_a_cut_file_is_refused_or_read_as_far_as_it_goes(sample, truth, read):
    whole = sample[1].read_bytes()
    sample[1].write_bytes(whole[: len(whole) * 4 // 5])
    try:
        record = read(sample[1])
    except DataError as error:
        assert "damaged" in str(error)
    else:
        np.testing.assert_allclose(record.y[:-1], truth[2][: len(record) - 1], atol=1e-8)


def test_running_out_of_memory_is_named(sample, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(limits, "check_table", exhausted)
    with pytest.raises(DataError, match="Memory ran out while reading 記録"):
        read_channels(sample[1])
