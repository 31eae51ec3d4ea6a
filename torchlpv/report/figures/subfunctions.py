"""The figure of one subfunction: a curve with its slope, a map with slices, or slices alone."""

from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from torchlpv.formulas import Formula
from torchlpv.model import Estimate, Model, Subfunction
from torchlpv.model.labels import describe_variable, variable_label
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


def closed_form(model: Model, part: Subfunction, formula: Formula | None) -> Model | None:
    """The formula's f for the output of `model`, less any known terms. None if `part` has none."""
    if formula is None or model.variables.signals[model.variables.output] in formula.restructured:
        return None
    own = formula.model.definition.equations[model.variables.output]
    stayed = (x for name, x in formula.model.subfunctions.items() if name in formula.curves)
    names = Model(own).subfunctions
    if any(x.name in names and x.variables == part.variables for x in stayed):
        return None
    return Model(own.found)


@styled()
def subfunction_figure(
    model: Model, part: Subfunction, trajectory: np.ndarray, closed: Model | None = None
) -> Figure:
    """`trajectory` (T, variables) is where the data lay. The `closed` form is drawn over the bands."""
    data = _visited(model, part, trajectory)
    if len(data) == 1:
        figure, ((left, right),) = new_figure(1, 2, height=3.1, margins=Margins(across=0.7))
        _curve(left, model, part, data, closed)
        _slope(right, model, part, closed)
        return figure
    panels = len(data) + (len(data) == 2)
    rows = ceil(panels / COLUMNS)
    figure, grid = new_figure(rows, COLUMNS, height=0.2 + 2.9 * rows, margins=Margins(across=0.65))
    for axes, name in zip(grid.flat[panels - len(data) :], part.variables, strict=False):
        _slices(axes, model, part, data, name, closed)
    for axes in grid.flat[panels:]:
        axes.remove()
    if len(data) == 2:
        _map(figure, grid[0, 0], model, part, data)
    return figure


def plot_subfunction(
    figure: Figure, axes: Axes, model: Model, part: Subfunction, trajectory: np.ndarray
) -> None:
    """The one view that says most about a subfunction."""
    data = _visited(model, part, trajectory)
    if len(data) == 1:
        _curve(axes, model, part, data)
    elif len(data) == 2:
        _map(figure, axes, model, part, data)
    else:
        _slices(axes, model, part, data, part.variables[0])


def _visited(model: Model, part: Subfunction, trajectory: np.ndarray) -> dict[str, np.ndarray]:
    return {name: trajectory[:, model.variables.index(name)] for name in part.variables}


def _span(model: Model, name: str, points: int) -> np.ndarray:
    variable = model.variables.index(name)
    return np.linspace(float(model.lower[variable]), float(model.upper[variable]), points)


def _axis(model: Model, name: str) -> str:
    return plain(describe_variable(model.labels, name), 34)


def _with_unit(model: Model, words: str) -> str:
    unit = variable_label(model.labels, model.variables.target).unit
    return plain(f"{words} [{unit}]" if unit else words)


def _plot_closed(
    axes: Axes, x: np.ndarray, model: Model, closed: Model, values: dict, label: str = "formula"
) -> None:
    """Like a subfunction, it is zero at the model's reference."""
    axes.plot(x, closed(model.reference | values) - closed(model.reference), label=label, **FORMULA_LINE)


def _curve(
    axes: Axes, model: Model, part: Subfunction, data: dict[str, np.ndarray], closed: Model | None = None
) -> None:
    ((name, visited),) = data.items()
    x = _span(model, name, CURVE_POINTS)
    curve = part.evaluate(x)
    plot_band(axes, x, curve, label="estimate, 95 % band")
    if closed:
        _plot_closed(axes, x, model, closed, {name: x})
    if np.ptp(visited) > 0:
        line = np.polynomial.Polynomial.fit(visited, part(visited), 1)
        axes.plot(x, line(x), color=GREY, linestyle="--", linewidth=1, label="nearest straight line")
    focus(axes, curve)
    axes.set(title=_with_unit(model, str(part)), xlabel=_axis(model, name))
    axes.legend()


def _slope(axes: Axes, model: Model, part: Subfunction, closed: Model | None) -> None:
    (name,) = part.variables
    x, column = _span(model, name, CURVE_POINTS), model.variables.index(name)
    slopes = Model(model.definition.found).coefficients(model.reference | {name: x})
    slope = Estimate(slopes.value[:, column], slopes.deviation[:, column])
    plot_band(axes, x, slope)
    if closed:
        axes.plot(x, closed.coefficients(model.reference | {name: x}).value[:, column], **FORMULA_LINE)
    focus(axes, slope)
    axes.set(title=f"Slope ∂{part.name}/∂{name}", xlabel=_axis(model, name))


def _slices(
    axes: Axes,
    model: Model,
    part: Subfunction,
    data: dict[str, np.ndarray],
    name: str,
    closed: Model | None = None,
) -> None:
    partner = part.variables[(part.variables.index(name) + 1) % len(data)]
    x, middle = _span(model, name, CURVE_POINTS), {key: np.median(values) for key, values in data.items()}
    curves = []
    for quantile, colour in SLICES.items():
        level = np.quantile(data[partner], quantile)
        values = middle | {partner: level, name: x}
        estimate = part.evaluate(**values)
        plot_band(axes, x, estimate, colour, label=f"{partner} = {level:.3g}")
        curves.append(estimate)
        if closed:
            _plot_closed(axes, x, model, closed, values, "formula" if len(curves) == len(SLICES) else "")
    focus(axes, *curves)
    axes.set(title=f"{part.name} along {name}, 95 % bands", xlabel=_axis(model, name))
    axes.legend(title="others at their medians" if len(data) > 2 else None, title_fontsize=8)


def _map(figure: Figure, axes: Axes, model: Model, part: Subfunction, data: dict[str, np.ndarray]) -> None:
    first, second = part.variables
    x, y = np.meshgrid(_span(model, first, MAP_POINTS), _span(model, second, MAP_POINTS))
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
    axes.set(title=_with_unit(model, str(part)), xlabel=_axis(model, first), ylabel=_axis(model, second))
    axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    axes.grid(False)
    figure.colorbar(filled, ax=axes, pad=0.02, aspect=30).outline.set_visible(False)
