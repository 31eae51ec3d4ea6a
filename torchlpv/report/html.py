"""A result as HTML that needs no other file: a whole page, or a fragment for a notebook."""

from base64 import b64encode
from collections.abc import Mapping
from functools import cache

import jinja2

from torchlpv import __version__
from torchlpv.detection.result import Result
from torchlpv.formulas import Formula
from torchlpv.model import Model
from torchlpv.model.labels import describe_variable, printable
from torchlpv.report import wording
from torchlpv.report.excluded import set_aside
from torchlpv.report.formula import forms, remarks
from torchlpv.report.mathml import typeset


def page(result: Result, pictures: Mapping[str, bytes], formula: Formula | None = None) -> str:
    """The whole report, with the PNG `pictures` inside it."""
    return _render("page.html", result, pictures, formula)


def fragment(result: Result) -> str:
    """What a notebook shows: the report with one figure, in the notebook's own colours."""
    from torchlpv.report.figures.drawing import overview_figure
    from torchlpv.report.figures.style import png

    return _render("result.html", result, {"overview": png(overview_figure(result))})


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("torchlpv.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    environment.globals |= {
        "wording": wording,
        "version": __version__,
        "variables": _variables,
        "set_aside": set_aside,
        "forms": forms,
        "remarks": remarks,
        "typeset": typeset,
    }
    return environment


def _render(
    template: str, result: Result, pictures: Mapping[str, bytes], formula: Formula | None = None
) -> str:
    images = {name: b64encode(picture).decode() for name, picture in pictures.items()}
    return _environment().get_template(template).render(result=result, images=images, formula=formula)


def _variables(model: Model) -> list[tuple[str, str, str]]:
    """Each variable's name, its role in one equation, and its range. Of a coupled system's, those it uses."""
    roles = {name: f"in {part}" for part in model.subfunctions.values() for name in part.variables}
    roles |= {x.variable: f"linear: {x.value} ± {x.half_width}" for x in wording.linear_terms(model)}
    return [
        (
            describe_variable(model.labels, x.name),
            roles.get(x.name, "absent") + f"; acts {x.delay:.4g} s late" * (x.delay > 0 and x.name in roles),
            f"{low:.3g} to {high:.3g}",
        )
        for x, low, high in zip(model.variables.each, model.lower.tolist(), model.upper.tolist(), strict=True)
        if x.name in roles or model.variables.outputs == 1
    ]
