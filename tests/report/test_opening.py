"""The report's first screen, and statements that must hold of the run that they describe."""

from dataclasses import replace

import numpy as np
import pytest

import torchlpv
from tests.model import known
from tests.proposals import plants
from tests.report import results
from tests.report.test_html import Page
from torchlpv.detection.result import Diagnostic
from torchlpv.report import html, opening
from torchlpv.report.variables import variable_rows


def page_text(result, pictures=()):
    return " ".join(Page(html.page(result, dict.fromkeys(pictures, b""))).text.split())


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda: known.linear({"y": -1.0, "u": 1.0}), "Found a linear equation of order 2."),
        (
            known.van_der_pol,
            "an equation of order 2, with a nonlinear function of (y, dy) and a nonlinear function of u.",
        ),
        (lambda: known.motor(0.206), "of (y1, y2) and a dead time of 0.206 s in u."),
        (known.motor, "Found 2 equations, together of order 3, with"),
    ],
)
def test_what_a_detection_found(model, words):
    assert words in opening.finding(results.bare(model()))


def test_a_fits_page_opens_with_the_finding_the_files_the_verdict_and_the_next_step():
    text = page_text(plants.heater_result())
    parts = [
        "Fitted your equations of order 2, with 3 parameters and the learned function gain.",
        "From run0.csv and run1.csv: 800 samples at 10 Hz. The output is y: temperature [K].",
        "It passed every check. On held-out samples a free run misses",
        "Next: Check the model on a record that it has not seen",
        "Parameters",
    ]
    places = [text.index(words) for words in parts]
    assert places == sorted(places)


def test_only_a_checked_certain_result_without_warnings_passes():
    doubtful = replace(results.full(known.duffing()), diagnostics=())
    sure = replace(doubtful, decisions=results.DECISIONS[:1])
    warned = replace(sure, diagnostics=(Diagnostic("clipping", True, "y clips."),))
    verdicts = {
        "It passed every check.": [sure],
        "Its structure is not settled.": [doubtful],
        "Use it with care.": [warned],
        "It was not checked on held-out data.": [replace(sure, validation=None)],
        "Do not rely on it.": [
            replace(sure, validation=replace(sure.validation, simulated=None, error=None)),
            replace(sure, diagnostics=(Diagnostic("fit", True, "The fit is poor."),)),
        ],
    }
    for headline, cases in verdicts.items():
        assert all(headline in page_text(case) for case in cases)


@pytest.mark.parametrize(
    ("settings", "words"),
    [({}, "had no part in the answer"), ({"estimator": "selectors"}, "The selectors chose the structure")],
)
def test_the_selectors_are_credited_only_where_they_decided(settings, words):
    result = replace(results.full(known.duffing()), settings=settings)
    assert words in page_text(result, ["coefficients", "selectors"])


@pytest.fixture(scope="module")
def steps():
    u, y = np.repeat(np.random.default_rng(0).uniform(-11.6, 11.6, 60), 10), np.zeros(600)
    for k in range(599):
        y[k + 1] = 0.9 * y[k] + 0.1 * u[k]
    return plants.recorded(u, y)


def rows_of(result):
    return {row.name: row for row in variable_rows(result, result.model)}


def test_a_held_inputs_derivative_is_not_called_absent(steps):
    row = rows_of(torchlpv.detect(steps, na=0, nb=1))["du"]
    assert (row.role, row.span) == ("not in the model", "none, since the input is held")
    assert rows_of(results.full(known.van_der_pol()))["du"].role == "absent (uncertain)"


def test_a_signals_range_is_that_of_its_samples_though_the_models_box_overshoots(steps):
    result = torchlpv.fit("dy = -a*y + b*u(t - 0.05)", steps, hold=False)
    assert result.model.upper[1] > 1.05 * steps.u.max()
    assert rows_of(result)["u"].span == f"{steps.u.min():.3g} to {steps.u.max():.3g}"


def test_a_variable_of_a_known_term_is_not_called_absent(steps):
    result = torchlpv.detect(steps, na=0, nb=0, known="-a*y")
    assert rows_of(result)["y"].role == "in the known terms"
    assert opening.finding(result) == "Found an equation of order 1, with your known terms."
