"""The model as C99 with no dependency and no allocation. The text around its equations is in `templates/`."""

import re
import unicodedata
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from torchlpv import __version__
from torchlpv.errors import SettingError
from torchlpv.expressions.c_code import CWriter, initialiser, literal
from torchlpv.expressions.graph import ZERO, variable
from torchlpv.files import atomic_path
from torchlpv.model.export.sampled import SampledSystem
from torchlpv.model.export.standalone import Standalone
from torchlpv.model.labels import describe_variable, printable
from torchlpv.model.simulation import steady_state
from torchlpv.model.simulation.free_run import EFFORT, MAX_EFFORT
from torchlpv.solvers.tableaus import TABLEAUS

C_FORMAT = 1


def write(system: SampledSystem, equation: str, path: Path) -> list[Path]:
    """Write the source and its header. Neither replaces an earlier file until both are whole."""
    header = path.with_suffix(".h")
    if printable(header.name) != header.name or re.search(r"""["'\\]|\?\?""", header.name):
        raise SettingError(
            f"C cannot include a file that is called {header.name!r}. Choose a name without quotes, "
            "backslashes and question marks."
        )
    if folders := [each for each in (path, header) if each.is_dir()]:
        raise SettingError(f"Cannot write {folders[0]}, because it is a folder. Choose another name.")
    texts = sources(system, equation, identifier(path.stem), header.name)
    with atomic_path(header) as header_scratch, atomic_path(path) as source_scratch:
        for scratch, text in zip((source_scratch, header_scratch), texts, strict=True):
            scratch.write_text(text, encoding="utf-8")
    return [path, header]


def identifier(name: str) -> str:
    """A name that C allows, and as like the given one as it can be."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    plain = re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_")
    return plain if plain[:1].isalpha() else f"model_{plain}".rstrip("_")


def comment(text: str) -> str:
    """The text on one line, such that it can neither end a C comment nor continue it on the next line."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", printable(text)).replace("\\", "∖")


def rendered(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(version=__version__, format=C_FORMAT, **values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates"), encoding="utf-8"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        literal=literal, initialiser=initialiser, comment=comment, sum_of=_sum_of_rates
    )
    return environment


def _sum_of_rates(weights: np.ndarray) -> str:
    """A row of a Butcher tableau, applied to the stages' rates k."""
    terms = [f"{literal(weight)} * k[{stage}][j]" for stage, weight in enumerate(weights) if weight]
    return "\n            + ".join(terms).replace("+ -", "- ")


def sources(system: SampledSystem, equation: str, name: str, header: str) -> tuple[str, str]:
    """The source and the header. Every public name in them starts with `name`."""
    continuous, fitted = system.continuous, system.continuous.fitted
    order, own_order = len(continuous.states), fitted.equations.order
    writer = CWriter(fitted.values)

    def body(target: str, expressions: Any, states: int) -> str:
        variables = [f"x[{j}]" for j in range(states)] + [f"v[{i}]" for i in range(len(continuous.arrivals))]
        return writer.body({f"{target}[{i}]": each for i, each in enumerate(expressions)}, variables)

    rest = _rest(continuous)
    slopes = [rate.gradient.get(variable(j), ZERO) for rate in continuous.rates for j in range(order)]
    bodies = {
        "rates": body("dx", continuous.rates, order),
        "output": body("y", continuous.outputs, order),
        "jacobian": body("slopes", slopes, order),
        "start": body("self->x", continuous.start, own_order),
        "balances": body("balances", continuous.balances if rest["free"] else (), own_order),
    }
    values = {
        "name": name,
        "NAME": name.upper(),
        "header": header,
        "equation": equation.strip().splitlines(),
        "system": system,
        "continuous": continuous,
        "order": order,
        "own_states": fitted.equations.states,
        "describe": lambda signal: describe_variable(fitted.labels, signal),
        "most_substeps": int(min(EFFORT * max(1.0, fitted.fs / system.fs), MAX_EFFORT)),
    }
    source = rendered(
        "model.c.jinja", bodies=bodies, definitions=writer.definitions, rest=rest, tableaus=TABLEAUS, **values
    )
    return source, rendered("model.h.jinja", **values)


def _rest(system: Standalone) -> dict[str, Any]:
    """What the C code needs to find the state at rest in the way that `resting_state` does."""
    fitted, (point, conditions, free) = system.fitted, steady_state.rest_problem(system.fitted)
    free = free if conditions else []
    found = {"state": point[: fitted.equations.order], "free": free, "conditions": len(conditions)}
    if len(conditions) == len(free) == 1:
        middle, half, widths = steady_state.search_ranges(fitted, free[0])
        return found | {
            "middle": middle,
            "reaches": half * np.array(widths),
            "reference": fitted.reference[free[0]],
            "points": steady_state.SEARCH_POINTS,
        }
    return found | {"balanced": steady_state.BALANCED}
