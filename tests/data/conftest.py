import warnings

import numpy as np
import pytest

from torchlpv import TorchLPVWarning, read_record


@pytest.fixture
def truth():
    """Sixty samples at 20 Hz: t, u and y."""
    t = np.arange(60) / 20
    return t, np.sin(1.7 * t + 0.3), 2.5 * np.cos(4.1 * t) - 0.25


@pytest.fixture
def read():
    """`read_record`, checking that the notices are just what was given as warnings."""

    def run(*arguments, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            record = read_record(*arguments, **options)
        given = [w for w in caught if issubclass(w.category, TorchLPVWarning | RuntimeWarning)]
        assert tuple(str(w.message) for w in given) == record.notices
        return record

    return run


@pytest.fixture
def write(tmp_path):
    def run(content, name="run.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return run


@pytest.fixture
def table(truth, write):
    """A file with `head`, then `row` filled in for each sample, then `foot`. `comma` makes decimal commas."""

    def run(head="t,u,y\n", row="{t},{u},{y}\n", foot="", comma=False, **file):
        rows = "".join(
            row.format(t=t, u=u, y=y, i=i, n=i + 1, ms=50 * i, us=50_000 * i, ns=50_000_000 * i)
            for i, (t, u, y) in enumerate(zip(*(x.tolist() for x in truth), strict=True))
        )
        return write(head + (rows.replace(".", ",") if comma else rows) + foot, **file)

    return run


@pytest.fixture
def same(truth):
    def check(record):
        np.testing.assert_array_equal(record.u, truth[1])
        np.testing.assert_array_equal(record.y, truth[2])
        assert record.fs == 20

    return check
