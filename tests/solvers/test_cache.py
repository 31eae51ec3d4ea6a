"""The disk cache of compiled code may fail in any way, and that costs only time."""

import importlib.util
import sys

import numba
import pytest
from numba.core import caching

SOURCE = "from torchlpv.solvers.compiled import compiled\n@compiled()\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives a compiled function as a new process would find it."""
    (tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def imported():
        spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        monkeypatch.setitem(sys.modules, "doubling", importlib.util.module_from_spec(spec))
        spec.loader.exec_module(sys.modules["doubling"])
        return sys.modules["doubling"].double

    return imported


def is_from_disk(function):
    assert function(2.5) == 5.0
    return bool(function.stats.cache_hits)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[: len(x) // 2], lambda x: b"text"])
def test_a_damaged_cache_is_made_anew(fresh, tmp_path, suffix, damage):
    assert not is_from_disk(fresh())
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert not is_from_disk(fresh())
    assert is_from_disk(fresh())


@pytest.mark.parametrize(
    ("owner", "method"),
    [(caching._CacheLocator, "ensure_cache_path"), (caching.IndexDataCacheFile, "_open_for_write")],
    ids=["no folder is writable", "the disk is full"],
)
def test_code_that_cannot_be_kept_still_runs(fresh, tmp_path, monkeypatch, owner, method):
    """File permissions do not stop an administrator, so the refusal is simulated."""

    def refuse(*_):
        raise OSError(30, "Read-only file system")

    monkeypatch.setattr(owner, method, refuse)
    assert not is_from_disk(fresh()) and not list(tmp_path.rglob("*.nb?"))
