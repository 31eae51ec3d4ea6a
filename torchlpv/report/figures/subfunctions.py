"""The figure of one subfunction: a curve with its slope, a map with slices, or slices alone."""

from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from torchlpv.report.figures.learned import LearnedFunction
from torchlpv.report.figures.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    Margins,
    focus,
    new_figure,
    plain,
    plot_band,
    styled,
)

CURVE_POINTS = 301
MAP_POINTS = 45
# Slices hold the next variable at these quantiles of the data.
SLICES = {0.1: BLUE, 0.5: GREEN, 0.9: ORANGE}
# The map is veiled where the band is wider than this share of the subfunction's range over the data.
VEILED = 0.2
COLUMNS = 3
FORMULA_LINE: dict[str, Any] = {"color": INK, "linestyle": (0, (1.5, 2)), "linewidth": 1.5}


@styled()
def subfunction_figure(function: LearnedFunction) -> Figure:
    """Its closed form, if it has one, is drawn over the bands."""
    names = function.part.variables
    if len(names) == 1:
        figure, ((left, right),) = new_figure(1, 2, height=3.1, margins=Margins(across=0.7))
        _curve(left, function)
        _slope(right, function)
        return figure
    panels = len(names) + (len(names) == 2)
    rows = ceil(panels / COLUMNS)
    figure, grid = new_figure(rows, COLUMNS, height=0.2 + 2.9 * rows, margins=Margins(across=0.65))
    for axes, name in zip(grid.flat[panels - len(names) :], names, strict=False):
        _slices(axes, function, name)
    for axes in grid.flat[panels:]:
        axes.remove()
    if len(names) == 2:
        _map(figure, grid[0, 0], function)
    return figure


def plot_subfunction(figure: Figure, axes: Axes, function: LearnedFunction) -> None:
    """The one view that says most about a subfunction."""
    names = function.part.variables
    if len(names) == 1:
        _curve(axes, function)
    elif len(names) == 2:
        _map(figure, axes, function)
    else:
        _slices(axes, function, names[0])


def _axis(function: LearnedFunction, name: str) -> str:
    return plain(function.label(name), 34)


def _curve(axes: Axes, function: LearnedFunction) -> None:
    ((name, visited),) = function.visited.items()
    x = function.span(name, CURVE_POINTS)
    curve = function.part.evaluate(x)
    plot_band(axes, x, curve, label="estimate, 95 % band")
    if function.closed:
        axes.plot(x, function.closed({name: x}), label="formula", **FORMULA_LINE)
    if np.ptp(visited) > 0:
        line = np.polynomial.Polynomial.fit(visited, function.part(visited), 1)
        axes.plot(x, line(x), color=GREY, linestyle="--", linewidth=1, label="nearest straight line")
    focus(axes, curve)
    axes.set(title=plain(function.title), xlabel=_axis(function, name))
    axes.legend()


def _slope(axes: Axes, function: LearnedFunction) -> None:
    (name,) = function.part.variables
    x = function.span(name, CURVE_POINTS)
    slope = function.slope(x)
    plot_band(axes, x, slope)
    if function.closed:
        axes.plot(x, function.closed.slope(name, x), **FORMULA_LINE)
    focus(axes, slope)
    axes.set(title=plain(f"Slope ∂{function.part.name}/∂{name}"), xlabel=_axis(function, name))


def _slices(axes: Axes, function: LearnedFunction, name: str) -> None:
    part, data = function.part, function.visited
    partner = part.variables[(part.variables.index(name) + 1) % len(data)]
    x, middle = function.span(name, CURVE_POINTS), {key: np.median(values) for key, values in data.items()}
    curves = []
    for quantile, colour in SLICES.items():
        level = np.quantile(data[partner], quantile)
        values = middle | {partner: level, name: x}
        estimate = part.evaluate(**values)
        plot_band(axes, x, estimate, colour, label=f"{partner} = {level:.3g}")
        curves.append(estimate)
        if function.closed:
            label = "formula" if len(curves) == len(SLICES) else ""
            axes.plot(x, function.closed(values), label=label, **FORMULA_LINE)
    focus(axes, *curves)
    axes.set(title=plain(f"{part.name} along {name}, 95 % bands"), xlabel=_axis(function, name))
    axes.legend(title="others at their medians" if len(data) > 2 else None, title_fontsize=8)


def _map(figure: Figure, axes: Axes, function: LearnedFunction) -> None:
    part, data = function.part, function.visited
    first, second = part.variables
    x, y = np.meshgrid(function.span(first, MAP_POINTS), function.span(second, MAP_POINTS))
    estimate, visited = part.evaluate(x, y), part(**data)
    low, high = estimate.band()
    doubt = (high - low) / (VEILED * (np.ptp(visited) or 1.0))
    trusted = np.append(estimate.value[doubt <= 1], visited)
    reach = np.abs(trusted).max() or 1.0
    levels = MaxNLocator(16).tick_values(trusted.min(), trusted.max())
    filled = axes.contourf(
        x, y, estimate.value, levels, cmap="RdBu_r", vmin=-reach, vmax=reach, extend="both"
    )
    if doubt.max() > 1:
        axes.contourf(x, y, doubt, [1, np.inf], colors="#eeeeee", alpha=0.9)
    axes.plot(data[first], data[second], ".", color=INK, markersize=2, alpha=0.45, markeredgewidth=0)
    axes.set(title=plain(function.title), xlabel=_axis(function, first), ylabel=_axis(function, second))
    axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    axes.grid(False)
    figure.colorbar(filled, ax=axes, pad=0.02, aspect=30).outline.set_visible(False)
