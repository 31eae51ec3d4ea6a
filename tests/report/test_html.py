from base64 import b64decode
from html.parser import HTMLParser

import pytest

from tests.model import known
from tests.report import browser, results
from torchlpv import TorchLPVError
from torchlpv.data import Label
from torchlpv.report import html, write_report

NAME = '<b id="x">F&amp;</b> {{ 1 + 1 }}'


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def result():
    return results.full(known.van_der_pol(labels={"y": Label(NAME, "<i>")}), NAME)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "new"
    write_report(result, folder)
    return folder


def test_the_page_holds_everything_and_needs_no_other_file(result, folder):
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    for words in (result.equation, "1,234", results.DECISIONS[1].runner_up, "d2u is nonlinear", "2.0 %"):
        assert words in page.text
    assert "Nothing clips." in page.text and "lengthscales.y" in page.text
    assert all(link.startswith("data:") for link in page.links) and "script" not in page.tags
    inside = {b64decode(link.split(",")[1]) for link in page.links if "image/png" in link}
    beside = {path.read_bytes() for path in (folder / "figures").iterdir() if path.stem != "overview"}
    assert inside == beside and len(inside) == 8
    assert {path.name for path in (folder / "tables").iterdir()} == {"f1.csv", "f2.csv"}


def test_a_coupled_result_shows_each_equation_and_what_was_set_aside():
    text = " ".join(Page(html.fragment(results.coupled())).text.split())
    _, first, second = text.split("The equation of ")
    assert "acts 0.206 s late" in first and "u is delayed" in first and "u is delayed" not in second
    assert "15.00 to 16.45 s" in second and "y2 by 5.4 %" in second


def test_names_stay_text_in_the_page_and_in_a_notebook(result, folder):
    fragment = Page(html.fragment(result))
    for page in (Page((folder / "report.html").read_text(encoding="utf-8")), fragment):
        assert f"y: {NAME} [<i>]" in page.text and not {"b", "i"} & page.tags
    assert "img" in fragment.tags and not {"html", "body"} & fragment.tags


@browser.needs_browser
def test_a_browser_reads_the_same_page(result, folder, tmp_path):
    seen = browser.load(folder / "report.html", tmp_path)
    assert result.equation in seen.text and NAME in seen.text and "b" not in seen.tags and not seen.errors


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(TorchLPVError, match="Cannot write into .*file"):
        write_report(results.bare(known.linear({"y": -1.0})), tmp_path / "file")
