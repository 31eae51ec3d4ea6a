from itertools import combinations

import pytest

from tests.model import known
from tests.report import results
from torchlpv.data import Label
from torchlpv.data.screening.screen import Exclusion
from torchlpv.detection.result import Decision, Diagnostic, Validation
from torchlpv.report import wording
from torchlpv.report.text import describe


def test_the_equation_comes_first_and_then_every_decision():
    lines = describe(results.full(known.van_der_pol())).splitlines()
    assert lines[0] == "d2y = f1(y, dy) + f2(u) + 0.200 d2u"
    rows = {" ".join(line.split()) for line in lines}
    assert {"y matters 1,234 85 % certain", "du is absent 1.3 uncertain", "0.40 % d2u is nonlinear"} <= rows
    assert "warning The residual is not white." in rows
    assert [row for row in rows if "runner-up" in row] == [f"runner-up: {results.DECISIONS[1].runner_up}"]


def test_a_result_without_decisions_claims_no_certainty():
    assert "certain" not in describe(results.bare(known.duffing()))


def test_many_separate_pairs_fold_but_doubts_do_not():
    pairs = combinations("abcdefghij", 2)
    decisions = [
        Decision("interacts", pair, False, 2.0 + i, None, i > 0, "x") for i, pair in enumerate(pairs)
    ]
    text = " ".join(describe(results.bare(known.duffing(), decisions=tuple(decisions))).split())
    assert "a and b are separate 2.0 uncertain" in text and "44 more pairs are separate 3.0 or more" in text


def test_each_equation_of_a_coupled_system_has_its_own_decisions():
    text = " ".join(describe(results.coupled()).split())
    assert text.startswith(
        "dy1 = f1(u) - 2.00 y1 - 1.00 dy2, with u delayed by 0.206 s d2y2 = f2(y1, y2) - 0.700"
    )
    _, first, second = text.split("The equation of ")
    assert "u is delayed 310 12 % certain" in first and "interact" not in first
    assert "y1 and y2 interact 88.0 30 % certain" in second and "the constant 0.2." in second
    assert "2 of y1: spikes, at 7.00, 9.50 s 30 of y2: missing, at 15.00 to 16.45 s" in second


def test_many_exclusions_are_summed_up_by_record():
    excluded = tuple(Exclusion(1, "y", k, k + 1, "missing") for k in range(1, 4000, 2))
    text = describe(results.bare(known.duffing(), excluded=excluded))
    assert "2,000  of y in record 2: missing, in 2,000 places from 0.05 to 199.95 s" in text


def test_a_linear_answer_is_explained_first_and_once():
    said = (
        Diagnostic("fit", False, "It fits."),
        Diagnostic("linear", False, "The answer is a linear model."),
    )
    text = describe(results.bare(known.linear({"y": -1.0, "u": 1.0}), diagnostics=said))
    assert text.splitlines()[2] == said[1].message and text.count(said[1].message) == 1


def test_names_cannot_steer_the_terminal():
    name = "a\x1b[2J\r\u202eb"
    text = describe(results.full(known.duffing(labels={"y": Label(name, name)}), name))
    assert all(character.isprintable() or character == "\n" for character in text)


def test_a_diverged_validation_is_said():
    assert "diverged" in wording.validation(Validation(None, None, None, None, None, 0.2))


@pytest.mark.parametrize(
    ("share", "words"), [(0.0123, "1.2 %"), (0.0999, "10 %"), (12.5, "1,250 %"), (1e-9, "< 0.001 %")]
)
def test_percentages(share, words):
    assert wording.percent(share) == words
