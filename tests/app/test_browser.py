"""The command's report, in a real browser."""

from dataclasses import replace

import numpy as np

from tests.report import browser
from torchlpv.simulation import Noise, System, record_experiment, simulate

pytestmark = browser.needs_browser


def test_the_report_of_a_coupled_system_with_a_dead_time_a_formula_and_flaws(command, tmp_path):
    tanks = System([lambda y1, u: u - y1 - 0.5 * y1**3, lambda y1, y2: y1 - 0.7 * y2], 1, nb=0, delay=0.83)
    record = simulate(tanks, replace(record_experiment(1.5, top=0.25), samples=1200), Noise(40), seed=0).data
    y = record.y.copy()
    y[[200, 700], 0] += 6
    y[400:420, 1] = np.nan
    table = np.column_stack([np.arange(len(y)) / record.fs, record.u, y])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="t,pump [V],upper [m],lower [m]", comments="")
    run = command(
        "data.path=a.csv", "data.input=pump", "data.output=[upper,lower]", "model.na=0", "model.nb=0"
    )
    first, second = run.result["structures"].values()
    assert (
        first["blocks"] == [["y1"]]
        and list(first["delays"]) == ["u"]
        and list(second["linear"]) == ["y1", "y2"]
    )

    assert "y1^3" in run.result["formula"]["text"] and "(t - 0.8" in run.result["formula"]["latex"]

    for width in (1000, 360):
        seen = browser.load(run.folder / "report.html", tmp_path, width)
        assert not seen.errors and not seen.overflows
    assert {"couplings", "signals", "f1", "validation"} <= set(seen.images) and all(seen.images.values())
    assert {"math", "msubsup", "mover"} <= set(seen.tags) and "the formula is off by" in seen.text
    for words in (run.result["equation"], "The equation of y2", "u is delayed", "spikes", "missing"):
        assert words in seen.text


def test_a_faulty_page_would_be_noticed(tmp_path):
    policy = """<meta http-equiv="Content-Security-Policy" content="default-src 'none'">"""
    (tmp_path / "a.html").write_text(f'{policy}<p class="lost"><img src="data:,"></p><pre>{"x" * 500}</pre>')
    seen = browser.load(tmp_path / "a.html", tmp_path)
    assert seen.errors and seen.overflows and seen.images == {"lost": 0}
