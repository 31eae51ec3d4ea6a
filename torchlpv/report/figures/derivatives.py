"""Figures of f's derivatives along the data: the LPV coefficients, and the Hessian's pattern."""

from dataclasses import replace
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from torchlpv.model import Estimate, Model
from torchlpv.report.figures.style import (
    GREY,
    INK,
    STACKED,
    Margins,
    headline,
    new_figure,
    plain,
    plot_band,
    styled,
)

# The Hessian's cells have room for their numbers up to this many variables.
MAX_NUMBERED = 12
# The colours of the Hessian span this ratio below its largest entry.
HESSIAN_RANGE = 300
# The most coefficients that are drawn.
MAX_PANELS = 18


@styled()
def coefficients_figure(model: Model, time: np.ndarray, trajectory: np.ndarray) -> Figure:
    """The LPV coefficient of each variable that f uses. Of several equations, those that vary."""
    structures, variables = model.structures, model.variables
    used = [(y, name) for y, own in structures.items() for name in variables.names if name not in own.dropped]
    used = used or [(next(iter(structures)), name) for name in variables.names]
    if len(structures) > 1:
        used = [(y, name) for y, name in used if name not in structures[y].linear] or used
    remark = f"; the first {MAX_PANELS} of {len(used)}" * (len(used) > MAX_PANELS)
    used = used[:MAX_PANELS]
    columns = min(len(used), 2 if len(used) <= 8 else 3)
    rows, equations = ceil(len(used) / columns), model.equations
    slopes = {y: equations[y].coefficients(trajectory) for y in dict(used)}
    figure, grid = new_figure(
        rows, columns, height=0.7 + 1.8 * rows, margins=replace(STACKED, top=0.65, across=0.7)
    )
    for axes, (y, name) in zip(grid.flat, used, strict=False):
        column = variables.index(name)
        plot_band(
            axes, time, Estimate(slopes[y].value[:, column], slopes[y].deviation[:, column]), linewidth=1.1
        )
        title = f"∂f/∂{name}" if len(structures) == 1 else f"∂({equations[y].variables.target})/∂{name}"
        if name in structures[y].linear:
            # With zero in view, the band shows how well the constant is known.
            axes.axhline(0, color=GREY, linewidth=0.8)
            axes.margins(y=0.2)
            title += f" = {structures[y].linear[name]:.4g}"
        axes.set_title(title)
    for axes in grid.flat[len(used) :]:
        axes.remove()
    for axes in grid.flat[max(len(used) - columns, 0) : len(used)]:
        axes.set_xlabel("time [s]")
    dropped = model.structure.dropped if len(structures) == 1 else ()
    absent = f"; zero for {', '.join(dropped)}" if dropped else ""
    headline(figure, plain(f"LPV coefficients along the data, with 95 % bands{remark}{absent}", 110))
    return figure


@styled()
def hessian_figure(model: Model, trajectory: np.ndarray) -> Figure:
    """The RMS of each second derivative over the data, with f and the variables in standard deviations."""
    if model.variables.outputs == 1:
        side = min(2.6 + 0.33 * len(model.variables), 8.0)
        figure, ((axes,),) = new_figure(height=side, width=side + 0.5, margins=Margins(left=0.55))
        _plot_hessian(axes, model, trajectory, model.variables.names)
        axes.set_title("Hessian of f: RMS over the data, standardised")
        return figure
    equations = list(model.equations.values())
    columns = min(len(equations), 3)
    rows = ceil(len(equations) / columns)
    figure, grid = new_figure(rows, columns, height=0.5 + 2.7 * rows, margins=replace(STACKED, top=0.65))
    for axes, equation in zip(grid.flat, equations, strict=False):
        names, dropped = model.variables.names, equation.structure.dropped
        _plot_hessian(axes, equation, trajectory, tuple(x for x in names if x not in dropped) or names)
        axes.set_title(equation.variables.target)
    for axes in grid.flat[len(equations) :]:
        axes.remove()
    headline(figure, "Hessian of each equation: RMS over the data, standardised")
    return figure


def _plot_hessian(axes: Axes, model: Model, trajectory: np.ndarray, names: tuple[str, ...]) -> None:
    kept, scale = [model.variables.index(name) for name in names], model.scale.cpu().numpy()
    size = np.sqrt(np.mean(model.hessian(trajectory).value ** 2, axis=0))
    size = (size * np.outer(scale, scale) / model.definition.target_scale)[np.ix_(kept, kept)]
    top = size.max() or 1.0
    norm = LogNorm(top / HESSIAN_RANGE, top, clip=True)
    edges = np.arange(len(names) + 1) - 0.5
    cells = np.ma.masked_equal(size, 0)
    axes.pcolormesh(edges, edges, cells, cmap="Blues", norm=norm)
    axes.hlines(edges, *edges[[0, -1]], color="#e8eaed", linewidth=1)
    axes.vlines(edges, *edges[[0, -1]], color="#e8eaed", linewidth=1)
    for i, j in np.argwhere(size) if len(names) <= MAX_NUMBERED else ():
        colour = "white" if norm(size[i, j]) > 0.55 else INK
        axes.text(j, i, f"{size[i, j]:.2g}", ha="center", va="center", color=colour, fontsize=8)
    axes.set_xticks(range(len(names)), names, rotation=90 if len(names) > MAX_NUMBERED else 0)
    axes.set_yticks(range(len(names)), names)
    axes.set(xlim=edges[[0, -1]], ylim=edges[[-1, 0]], aspect="equal")
    axes.grid(False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
