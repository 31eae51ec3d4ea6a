"""The report of a fit of the user's own equations."""

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import torchlpv
from tests.proposals import plants
from tests.report import browser
from tests.report.test_html import Page
from torchlpv.report import TensorBoardLog, draw, write_report


@pytest.fixture(scope="module")
def result():
    return plants.heater_result()


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    with TensorBoardLog(folder / "log") as log:
        log.add_result(result, write_report(result, folder, result.formula()))
    return folder


def test_the_text_has_the_equations_and_each_records_parameters(result):
    text = str(result)
    assert text.startswith("dw = (gain(u) - w) / tau\ndx = w - loss*x\ny = x + offset\n")
    rows = dict(line.strip().split(" = ") for line in text.splitlines() if "±" in line)
    truths = {"tau": 0.5, "loss": 0.3, "offset in run0.csv": 1.0, "offset in run1.csv": -0.5}
    assert {name: float(row.split()[0]) for name, row in rows.items()} == pytest.approx(truths, rel=0.03)
    assert "gain(u), for u from" in text and "the best linear model misses" in " ".join(text.split())
    assert "margin" not in text


def test_the_page_and_the_notebook_name_each_variables_role(result, folder):
    for source in (folder / "report.html").read_text(encoding="utf-8"), result._repr_html_():
        text = Page(source).text
        for words in (result.equation, "offset in run1.csv", "whidden state", "u: command [V]input"):
            assert words in text
        assert "Hessian" not in text and "Minor effects" not in text
    assert [path.name for path in (folder / "tables").iterdir()] == ["gain.csv"]


def test_the_formula_has_each_records_parameter_too(folder):
    text = Page((folder / "report.html").read_text(encoding="utf-8")).text
    assert "offset in run1.csv" in text.partition("Parameters and LaTeX")[2]


def test_the_figures_show_the_true_curve_its_slope_and_the_true_hidden_states(result):
    figures = draw(result)
    assert {"overview", "gain", "states", "validation"} <= set(figures) and "hessian" not in figures
    (u, gain), (_, slope) = (axes.lines[0].get_data() for axes in figures["gain"].axes)
    usual = np.abs(u) < 1.5
    assert gain[usual] == pytest.approx(np.tanh(2 * u[usual]), abs=0.04)
    assert slope[usual] == pytest.approx(2 / np.cosh(2 * u[usual]) ** 2, abs=0.25)
    for axes, truth in zip(figures["states"].axes, plants.heater(0, 1.0)[1], strict=True):
        assert axes.lines[0].get_ydata() == pytest.approx(truth, abs=0.03)


def test_a_curve_whose_level_is_open_still_shows_its_shape():
    axes = draw(torchlpv.fit("dy = f(y) + g(u)", plants.lag(a=0.8)))["f"].axes[0]
    y, f = axes.lines[0].get_data()
    assert axes.get_title() == "f(y) − f(0)" and f == pytest.approx(-0.8 * y, abs=0.05)
    assert np.ptp(axes.get_ylim()) < 2 * np.ptp(f)


def test_the_log_has_the_figures_and_the_parameters(result, folder):
    log = EventAccumulator(str(folder / "log")).Reload()
    assert {"figures/gain", "figures/states"} <= set(log.Tags()["images"])
    assert log.Scalars("parameter/tau")[0].value == pytest.approx(result.parameters["tau"].value)


def test_a_static_map_is_drawn_and_its_functions_overwrite_no_other_figure(tmp_path):
    u = np.column_stack([plants.waves(seed)(np.arange(300) / 10) for seed in (0, 1)])
    record = plants.recorded(u, np.column_stack([np.sin(u[:, 0] + u[:, 1]), u[:, 0] * u[:, 1]]))
    result = torchlpv.fit("y1 = Validation(u1 + u2); y2 = validation(u1, u2)", record)
    pictures = write_report(result, tmp_path)
    assert {"validation", "Validation_", "validation__"} <= set(pictures) and "states" not in pictures
    assert {path.name for path in (tmp_path / "tables").iterdir()} == {"Validation_.csv", "validation__.csv"}


@browser.needs_browser
def test_a_browser_shows_every_figure(folder, tmp_path):
    seen = browser.load(folder / "report.html", tmp_path)
    assert {"gain", "states", "validation"} <= set(seen.images) and all(seen.images.values())
    assert not seen.errors and not seen.overflows
