"""A result as HTML that needs no other file: a whole page, or a fragment for a notebook."""

from base64 import b64encode
from collections.abc import Mapping
from functools import cache

import jinja2

from torchlpv import __version__
from torchlpv.detection.result import Result
from torchlpv.model.labels import describe_variable, printable
from torchlpv.report import wording


def page(result: Result, pictures: Mapping[str, bytes]) -> str:
    """The whole report, with the PNG `pictures` inside it."""
    return _render("page.html", result, pictures)


def fragment(result: Result) -> str:
    """What a notebook shows: the report with one figure, in the notebook's own colours."""
    from torchlpv.report.figures import overview_figure
    from torchlpv.report.style import png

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
    environment.globals |= {"wording": wording, "version": __version__}
    return environment


def _render(template: str, result: Result, pictures: Mapping[str, bytes]) -> str:
    model = result.model
    terms = {
        term.variable: f"linear: {term.value} ± {term.half_width}" for term in wording.linear_terms(model)
    }
    roles = {name: f"in {part}" for part in model.subfunctions.values() for name in part.variables} | terms
    variables = [
        (describe_variable(model.labels, name), roles.get(name, "absent"), f"{low:.3g} to {high:.3g}")
        for name, low, high in zip(
            model.variables.names, model.lower.tolist(), model.upper.tolist(), strict=True
        )
    ]
    images = {name: b64encode(picture).decode() for name, picture in pictures.items()}
    return _environment().get_template(template).render(result=result, variables=variables, images=images)
