"""The figures of a result."""

from math import ceil

import numpy as np
from matplotlib.figure import Figure

from torchlpv.detection.result import Result
from torchlpv.formulas import Formula
from torchlpv.model.state_model import StateModel
from torchlpv.report.figures.chains import diagram_figure, loops_figure, with_loops
from torchlpv.report.figures.couplings import couplings_figure, plot_couplings
from torchlpv.report.figures.derivatives import coefficients_figure, hessian_figure
from torchlpv.report.figures.learned import learned_functions
from torchlpv.report.figures.operating_range import operating_range_figure
from torchlpv.report.figures.residuals import residuals_figure
from torchlpv.report.figures.runs import plot_validation, validation_figure
from torchlpv.report.figures.selectors import selectors_figure
from torchlpv.report.figures.signals import signals_figure
from torchlpv.report.figures.states import states_figure
from torchlpv.report.figures.style import Margins, glimpse, headline, new_figure, plain, styled
from torchlpv.report.figures.subfunctions import plot_subfunction, subfunction_figure
from torchlpv.report.variables import hidden_states

# More points than this are finer than a figure's pixels.
MAX_POINTS = 2000
# This many give an RMS to the two digits that are shown.
AVERAGED = 500
# The overview has room for this many subfunctions, and for the couplings of this many signals.
MAX_SHOWN, MAX_SIGNALS = 7, 6
LINE_HEIGHT = 0.21  # inches, of an equation
# The overview has room for this many equations.
MAX_LINES = 12
# The figures that are not named after a subfunction.
NAMES = (
    *("overview", "summary", "couplings", "signals", "states", "validation", "residuals"),
    *("chain", "loops", "operating_range", "coefficients", "hessian", "selectors"),
)
# The summary has room for this many subfunctions beside the held-out run.
IN_SUMMARY = 2


@styled()
def draw(result: Result, formula: Formula | None = None) -> dict[str, Figure]:
    """The figures by name.

    They are overview, summary, chain, loops, couplings, signals, one for each subfunction under its own name,
    states, validation, residuals, operating_range, coefficients, hessian and selectors, as far as the result
    has something to show in them. The `formula` of a detection is drawn over its curves.
    """
    model, is_detected = result.model, not isinstance(result.model, StateModel)
    figures = {"overview": overview_figure(result)}
    if result.validation or model.subfunctions:
        figures["summary"] = summary_figure(result)
    if result.diagrams:
        figures["chain"] = diagram_figure(result.diagrams)
    if looped := with_loops(result):
        figures["loops"] = loops_figure(result, looped)
    if is_detected and model.variables.outputs > 1:
        figures["couplings"] = couplings_figure(result)
    if result.excluded and result.records:
        figures["signals"] = signals_figure(result)
    for function in learned_functions(model, _spread(result), formula):
        figures[file_names(result)[function.part.name]] = subfunction_figure(function)
    if hidden := hidden_states(model):
        figures["states"] = states_figure(result, hidden)
    if result.validation:
        figures["validation"] = validation_figure(model, result.validation)
    if result.residual_tests:
        figures["residuals"] = residuals_figure(result.residual_tests)
    if operating_range := operating_range_figure(result):
        figures["operating_range"] = operating_range
    if is_detected:
        shown = glimpse(result.trajectory[:, 0])
        figures["coefficients"] = coefficients_figure(model, result.time[shown], result.trajectory[shown])
        figures["hessian"] = hessian_figure(model, _spread(result, AVERAGED))
    if model.variables.outputs == 1 and result.paths:
        figures["selectors"] = selectors_figure(result.paths)
    return figures


def file_names(result: Result) -> dict[str, str]:
    """By subfunction, the name of its figure and its table.

    It is the subfunction's own, unless that would overwrite another file where capitals make no difference.
    """
    taken, names = set(NAMES), {}
    for name in result.model.subfunctions:
        free = name
        while free.casefold() in taken:
            free += "_"
        taken.add(free.casefold())
        names[name] = free
    return names


@styled()
def overview_figure(result: Result) -> Figure:
    """The equations above the couplings, the subfunctions, and the start of the held-out run."""
    model, check, lines = result.model, result.validation, result.equation.splitlines()
    if len(lines) > MAX_LINES:
        lines[MAX_LINES - 1 :] = [f"… and {len(lines) - MAX_LINES + 1} more lines"]
    parts = learned_functions(model, _spread(result))[:MAX_SHOWN]
    has_couplings = model.variables.outputs > 1 and not isinstance(model, StateModel)
    coupled = has_couplings and len(model.variables.signals) <= MAX_SIGNALS
    panels = coupled + len(parts) + bool(check)
    columns = 2 if panels == 4 else min(max(panels, 1), 3)
    rows = max(ceil(panels / columns), 1)
    top = 0.5 + LINE_HEIGHT * len(lines)
    margins = Margins(top=top, right=0.35, across=0.95)
    figure, grid = new_figure(rows, columns, height=top + (2.75 * rows if panels else 0.6), margins=margins)
    title, size = "\n".join(plain(line, 104) for line in lines), 12 if max(map(len, lines)) <= 85 else 10
    headline(figure, title, fontsize=size, family="DejaVu Sans Mono", weight="bold", multialignment="left")
    if coupled:
        plot_couplings(grid[0, 0], result)
    for axes, part in zip(grid.flat[coupled:], parts, strict=False):
        plot_subfunction(figure, axes, part)
    if check:
        plot_validation(grid.flat[panels - 1], model, check)
    for axes in grid.flat[panels:]:
        axes.remove()
    return figure


@styled()
def summary_figure(result: Result) -> Figure:
    """One row for the top of the report: the start of the held-out run, and the first subfunctions."""
    parts, check = learned_functions(result.model, _spread(result))[:IN_SUMMARY], result.validation
    panels = len(parts) + bool(check)
    figure, (row,) = new_figure(1, panels, height=2.7, margins=Margins(right=0.35, across=0.95))
    if check:
        plot_validation(row[0], result.model, check)
    for axes, part in zip(row[panels - len(parts) :], parts, strict=True):
        plot_subfunction(figure, axes, part)
    return figure


def _spread(result: Result, points: int = MAX_POINTS) -> np.ndarray:
    return result.trajectory[:: ceil(len(result.trajectory) / points)]
