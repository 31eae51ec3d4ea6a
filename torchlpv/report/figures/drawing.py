"""The figures of a result."""

from collections.abc import Iterator
from math import ceil

import numpy as np
from matplotlib.figure import Figure

from torchlpv.detection.result import Result
from torchlpv.formulas import Formula
from torchlpv.model import Model, Subfunction
from torchlpv.report.figures.couplings import couplings_figure, plot_couplings
from torchlpv.report.figures.derivatives import coefficients_figure, hessian_figure
from torchlpv.report.figures.runs import plot_validation, validation_figure
from torchlpv.report.figures.selectors import selectors_figure
from torchlpv.report.figures.signals import signals_figure
from torchlpv.report.figures.style import Margins, glimpse, headline, new_figure, plain, styled
from torchlpv.report.figures.subfunctions import closed_form, plot_subfunction, subfunction_figure

# More points than this are finer than a figure's pixels.
MAX_POINTS = 2000
# This many give an RMS to the two digits that are shown.
AVERAGED = 500
# The overview has room for this many subfunctions, and for the couplings of this many signals.
MAX_SHOWN, MAX_SIGNALS = 7, 6
LINE_HEIGHT = 0.21  # inches, of an equation


@styled()
def draw(result: Result, formula: Formula | None = None) -> dict[str, Figure]:
    """The figures by name.

    They are overview, couplings, signals, f1, f2, …, validation, coefficients, hessian and selectors, as far
    as the result has something to show in them. The result's `formula` is drawn over its curves.
    """
    model, trajectory = result.model, _spread(result)
    figures = {"overview": overview_figure(result)}
    if model.variables.outputs > 1:
        figures["couplings"] = couplings_figure(result)
    if result.excluded and result.records:
        figures["signals"] = signals_figure(result)
    figures |= {
        part.name: subfunction_figure(own, part, trajectory, closed_form(own, part, formula))
        for own, part in _subfunctions(model)
    }
    if result.validation:
        figures["validation"] = validation_figure(model, result.validation)
    shown = glimpse(result.trajectory[:, 0])
    figures["coefficients"] = coefficients_figure(model, result.time[shown], result.trajectory[shown])
    figures["hessian"] = hessian_figure(model, _spread(result, AVERAGED))
    if model.variables.outputs == 1 and result.paths:
        figures["selectors"] = selectors_figure(result.paths)
    return figures


@styled()
def overview_figure(result: Result) -> Figure:
    """The equations above the couplings, the subfunctions, and the start of the held-out run."""
    model, check, lines = result.model, result.validation, result.equation.splitlines()
    parts = list(_subfunctions(model))[:MAX_SHOWN]
    coupled = len(lines) > 1 and len(model.variables.signals) <= MAX_SIGNALS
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
    for axes, (own, part) in zip(grid.flat[coupled:], parts, strict=False):
        plot_subfunction(figure, axes, own, part, _spread(result))
    if check:
        plot_validation(grid.flat[panels - 1], model, check)
    for axes in grid.flat[panels:]:
        axes.remove()
    return figure


def _subfunctions(model: Model) -> Iterator[tuple[Model, Subfunction]]:
    """Each with the equation that it is part of."""
    return ((own, part) for own in model.equations.values() for part in own.subfunctions.values())


def _spread(result: Result, points: int = MAX_POINTS) -> np.ndarray:
    return result.trajectory[:: ceil(len(result.trajectory) / points)]
