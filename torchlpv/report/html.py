"""A result as HTML that needs no other file: a whole page, or a fragment for a notebook."""

from base64 import b64encode
from collections.abc import Mapping
from functools import cache

import jinja2

from torchlpv import __version__
from torchlpv.detection.result import Result
from torchlpv.formulas import Formula
from torchlpv.model.labels import printable
from torchlpv.report import chains, opening, wording
from torchlpv.report.excluded import set_aside
from torchlpv.report.figures.drawing import file_names, overview_figure
from torchlpv.report.figures.style import png
from torchlpv.report.formula import forms, remarks
from torchlpv.report.mathml import typeset
from torchlpv.report.variables import variable_rows


def page(
    result: Result,
    pictures: Mapping[str, bytes],
    formula: Formula | None = None,
    files: Mapping[str, str] | None = None,
) -> str:
    """The whole report, with the PNG `pictures` inside it, and with a list of the `files` beside it."""
    return _render("page.html", result, pictures, formula, files)


def fragment(result: Result) -> str:
    """What a notebook shows: the report with one figure, in the notebook's own colours."""
    return _render("result.html", result, {"overview": png(overview_figure(result))})


@cache
def environment() -> jinja2.Environment:
    found = jinja2.Environment(
        loader=jinja2.PackageLoader("torchlpv.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.filters["printable"] = printable
    found.globals |= {
        "wording": wording,
        "chains": chains,
        "opening": opening,
        "version": __version__,
        "variable_rows": variable_rows,
        "file_names": file_names,
        "set_aside": set_aside,
        "forms": forms,
        "remarks": remarks,
        "typeset": typeset,
    }
    return found


def _render(
    template: str,
    result: Result,
    pictures: Mapping[str, bytes],
    formula: Formula | None = None,
    files: Mapping[str, str] | None = None,
) -> str:
    images = {name: b64encode(picture).decode() for name, picture in pictures.items()}
    return (
        environment()
        .get_template(template)
        .render(result=result, images=images, formula=formula, files=files)
    )
