"""What the command does differently on Windows, played on any platform."""

import errno
import io
import subprocess
from pathlib import Path

import pytest

from torchlpv.app import shell, terminal
from torchlpv.app.arguments import spelled
from torchlpv.app.folder import staged
from torchlpv.errors import TorchLPVError


@pytest.fixture(autouse=True)
def windows(monkeypatch):
    monkeypatch.setattr(shell, "is_windows", lambda: True)


@pytest.mark.parametrize(
    "word", ["a=C:\\runs\\1.csv", "a=my run.csv", "a=my runs\\", 'a="x y\\"', "a=[b, c]"]
)
def test_words_are_quoted_by_the_rules_of_the_c_runtime(word):
    assert shell.command_line(["torchlpv", word]) == subprocess.list2cmdline(["torchlpv", word])


def test_a_printed_path_needs_no_quotes_within_quotes():
    word = f"data.path={spelled('C:/my runs/a&b.csv')}"
    assert (
        shell.command_line([word, "data.input=[u1,u2]"])
        == '''"data.path='C:/my runs/a&b.csv'" "data.input=[u1,u2]"'''
    )


def test_a_result_that_another_program_holds_open_stops_the_run_before_any_is_replaced(tmp_path, monkeypatch):
    for name in "abc":
        (tmp_path / name).write_text("earlier")
    opened = Path.open

    def locked(path, mode="r", *rest, **more):
        if path == tmp_path / "b" and mode == "rb+":
            raise PermissionError(errno.EACCES, "Permission denied")
        return opened(path, mode, *rest, **more)

    monkeypatch.setattr(Path, "open", locked)
    with pytest.raises(TorchLPVError, match="Close it"), staged(tmp_path, "detect") as stage:
        for name in "abc":
            (stage / name).write_text("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"] * 3


def test_a_western_code_page_and_a_closed_pipe_stop_nothing(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", newline="\r\n")
    monkeypatch.setattr("sys.stdout", stream)
    terminal.say("2.0 ± 0.1 dy: 角度′")
    assert stream.buffer.getvalue() == "2.0 ± 0.1 dy: ???\r\n".encode("cp1252")

    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("sys.stdout", Closed())
    terminal.say("unread")
