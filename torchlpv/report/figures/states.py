"""The figure of the states that were not measured."""

from collections.abc import Sequence
from math import ceil

from matplotlib.figure import Figure

from torchlpv.detection.result import Result
from torchlpv.report.figures.style import STACKED, new_figure, plain, plot_signal, styled

# The most states that are drawn, and the most that stand in one column.
MAX_STATES, ONE_COLUMN = 12, 3


@styled()
def states_figure(result: Result, names: Sequence[str]) -> Figure:
    """The paths of these states in the fitted run, at the start of the first record."""
    shown = names[:MAX_STATES]
    columns = 1 if len(shown) <= ONE_COLUMN else 2
    rows = ceil(len(shown) / columns)
    figure, grid = new_figure(rows, columns, height=0.4 + 1.8 * rows, margins=STACKED)
    for axes, name in zip(grid.flat, shown, strict=False):
        plot_signal(axes, result.time, result.trajectory[:, result.model.variables.index(name)], linewidth=1)
        axes.set_title(plain(f"The hidden state {name}"))
    for axes in grid.flat[len(shown) :]:
        axes.remove()
    for axes in grid.flat[len(shown) - columns : len(shown)]:
        axes.set_xlabel("time [s]")
    return figure
