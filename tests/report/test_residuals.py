"""The residual tests and the list of files in a report, and f's constant in its JSON."""

import pytest

from tests.model import known
from tests.model.test_prediction import spring
from tests.report import results
from torchlpv.report import write_report


def test_the_report_has_the_residual_tests_and_lists_the_files_that_are_there(tmp_path):
    result = spring()[0]
    result.model.save(tmp_path / "model.safetensors")
    assert "residuals" in write_report(result, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The residual of y is white" in page and "The residual of y is uncorrelated with u" in page
    assert "<code>model.safetensors</code>" in page and "formula.safetensors" not in page


def test_the_json_has_the_constant():
    content = results.full(known.linear({"y": -2.0, "dy": -1.0, "u": 3.0}, constant=0.7)).to_dict()
    assert content["constant"] == pytest.approx(0.7)
