import shlex

import numpy as np
import pytest


@pytest.fixture
def scope(tmp_path):
    t = np.arange(200) / 50
    rows = "".join(f"{1000 * x:g};{np.sin(x)};{np.cos(3 * x)};7\n" for x in t).replace(".", ",")
    path = tmp_path / "Prüfstand, Tag 2 (neu).csv"
    path.write_text("Zeit;Kraft $1$;V(out);Modus\n(ms);(N);(V);\n" + rows, encoding="cp1252")
    return path


def test_inspect_shows_what_was_understood(scope, command):
    run = command("task=inspect", f"data.path={scope.name}")
    channels = run.result["files"][0]["channels"]
    assert [(c["name"], c["unit"], c["role"], c["samples"], c["fs"]) for c in channels] == [
        ("Zeit", "ms", "time", 200, None),
        ("Kraft $1$", "N", "signal", 200, 50),
        ("V(out)", "V", "signal", 200, 50),
        ("Modus", "", "constant", 200, 50),
    ]
    assert "50 Hz" in run.out and run.result["command"] in run.out
    assert (run.folder / "channels.png").read_bytes().startswith(b"\x89PNG")


def test_the_printed_command_names_the_same_file_and_channels(scope, command):
    printed = command("task=inspect", f"data.path={scope.name}").result["command"]
    assert "Kraft" in printed and "V(out)" in printed
    assert command(*shlex.split(printed)[1:], "task=inspect").result["command"] == printed


@pytest.mark.parametrize(
    ("header", "words", "expected"),
    [
        ("t,u1,u2,y1,y2", [], "data.input=[u1,u2] data.output=[y1,y2]"),
        ("t,CH1,CH2,CH3,CH4", [], "data.input=CH1 data.output=CH2"),
        (
            "t,a,b,c,d",
            ["data.output=[a,b,d]", "model.delay=0.3"],
            "data.input=c data.output=[a,b,d] model.delay=0.3",
        ),
        ("t,a,b,c,d", ["data.input=[a,b,c]"], "data.input=[a,b,c] data.output=d"),
    ],
)
def test_the_printed_command_takes_several_outputs(tmp_path, command, header, words, expected):
    t = np.arange(100) / 10
    np.savetxt(tmp_path / "a.csv", np.c_[t, np.sin(np.outer(t, [1, 2, 3, 4]))], delimiter=",", header=header)
    assert (
        shlex.split(command("task=inspect", "data.path=a.csv", *words).result["command"])[3:]
        == expected.split()
    )


def test_a_missing_rate_or_a_gap_is_shown_and_is_no_failure(tmp_path, command):
    np.savetxt(tmp_path / "bare.txt", np.sin(np.arange(100.0).reshape(-1, 2)))
    assert command("task=inspect", "data.path=bare.txt").result["command"].endswith("data.fs=RATE_IN_HZ")
    t = np.r_[:20, 25:50] / 10
    np.savetxt(tmp_path / "gap.txt", np.c_[t, np.sin(t)], header="t y")
    run = command("task=inspect", "data.path=gap.txt")
    assert "gap" in run.out and "data.input=null" in run.result["command"]


def test_an_unreadable_file_or_a_wrong_name_ends_with_status_2(scope, command):
    for words in (["data.path=absent.csv"], [f"data.path={scope.name}", "data.output=Weg"]):
        run = command("task=inspect", *words)
        assert run.status == 2 and "Traceback" not in run.err
