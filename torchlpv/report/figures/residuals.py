"""The figure of the residual tests."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from torchlpv.model.filtering.residual_tests import ResidualTests
from torchlpv.report.figures.style import BLUE, GREY, RED, Margins, new_figure, plain, styled

COLUMNS = 3


@styled()
def residuals_figure(found: ResidualTests) -> Figure:
    """Each test's correlations, within the band that holds 99 % of a right model's."""
    columns = min(len(found.tests), COLUMNS)
    rows = -(-len(found.tests) // columns)
    figure, grid = new_figure(rows, columns, height=0.3 + 2.4 * rows, margins=Margins(across=0.7, down=0.9))
    for axes, test in zip(grid.flat, found.tests, strict=False):
        places = test.lags if len(test.lags) else np.arange(1, len(test.correlation) + 1)
        axes.fill_between(places, -test.band, test.band, step="mid", color=GREY, alpha=0.25, linewidth=0)
        axes.vlines(places, 0, test.correlation, color=BLUE if test.passed else RED, linewidth=2)
        other = {"whiteness": "its own past", "input": test.input}.get(test.kind, "nonlinear terms")
        axes.set_title(plain(f"{test.output} with {other}: {'passed' if test.passed else 'failed'}", 40))
        axes.set_xlim(places[0] - 0.7, places[-1] + 0.7)
        axes.set_xlabel("lag [samples]" if len(test.lags) else "term")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axes in grid[:, 0]:
        axes.set_ylabel("the residual's correlation")
    for axes in grid.flat[len(found.tests) :]:
        axes.remove()
    return figure
