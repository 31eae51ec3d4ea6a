"""The README and the docs: their Python runs, their commands compose, and their links lead somewhere.

A page's Python blocks run in order, as one script. They find run.csv, a record of the Duffing example, and
baseline.csv, perturbed.csv and mirrored.csv, a lab test of it, each with the columns t, u and y.
"""

import os
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest

from torchlpv.app.checks import RULES
from torchlpv.app.groups import groups
from torchlpv.simulation import example

ROOT = Path(__file__).parents[1]
# scripts/run_manual.py puts another revision's pages here.
MANUAL = Path(os.environ.get("TORCHLPV_MANUAL", ROOT))
PAGES = [*sorted(MANUAL.glob("*.md")), *sorted((MANUAL / "docs").glob("*.md"))]
FENCE = re.compile(r"^(?P<indent> *)```(?P<language>\w*)\n(?P<body>.*?)^ *```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(
    r"^\s*(?:\$ )?(?:\.venv/bin/)?(?:torchlpv|python -m torchlpv)( +[-+~\w'\"].*)?$", re.MULTILINE
)


def read(page):
    return page.read_text(encoding="utf-8")


def script(page):
    """The page's Python, with each line at its own number."""
    text, lines = read(page), []
    for block in (block for block in FENCE.finditer(text) if block["language"] == "python"):
        lines += [""] * (text.count("\n", 0, block.start("body")) - len(lines))
        lines += [line.removeprefix(block["indent"]) for line in block["body"].splitlines()]
    return "\n".join(lines)


def commands(page):
    bodies = [
        block["body"] for block in FENCE.finditer(read(page)) if block["language"] in ("", "sh", "bash")
    ]
    return [line.strip() for body in bodies for line in COMMAND.findall(body.replace("\\\n", " "))]


def pages(having):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if having(page)], ids=lambda page: page.name
    )


@pages(script)
def test_the_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    records = [example("duffing", "record"), *example("duffing", "lab").records]
    for name, record in zip(["run", "baseline", "perturbed", "mirrored"], records, strict=True):
        table = np.column_stack([np.arange(len(record)) / record.fs, record.u, record.y])
        np.savetxt(f"{name}.csv", table, delimiter=",", header="t,u,y", comments="")
    path = tmp_path / f"{page.stem}.md.py"
    path.write_text(script(page), encoding="utf-8")
    runpy.run_path(str(path), run_name="__main__")


@pages(commands)
def test_the_commands_compose(page, command):
    for line in commands(page):
        words = shlex.split(line, comments=True)
        if {"-m", "--multirun"} & set(words):
            words = [first_of_sweep(word) for word in words if word not in ("-m", "--multirun")]
        outcome = command(*words, "--cfg", "job")
        assert outcome.status == 0, f"torchlpv {line}\n{outcome.err}"


def first_of_sweep(word):
    return word if "[" in word else re.sub(r"=range\(.*", "=0", word).split(",")[0]


@pages(read)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]+`", "", FENCE.sub("", read(page)))
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in anchors, link


def test_the_configuration_page_names_every_option_and_key():
    words = set(re.findall(r"\w+", read(ROOT / "docs" / "configuration.md")))
    elsewhere = ("learn.", "design.")
    options = {option for found in groups().values() for option in found}
    assert not (options | {key.rsplit(".", 1)[-1] for key in RULES if not key.startswith(elsewhere)}) - words
