"""The figures of a result."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from torchlpv.detection.result import Result, SelectorStep, Validation
from torchlpv.model import Estimate, Model, Run
from torchlpv.model.labels import describe_variable
from torchlpv.report import wording
from torchlpv.report.style import BLUE, GREY, INK, ORANGE, RED, new_figure, plain, plot_band, styled
from torchlpv.report.subfunctions import plot_subfunction, subfunction_figure

# More points than this are finer than a figure's pixels.
MAX_POINTS = 2000
# The Hessian's cells have room for their numbers up to this many variables.
MAX_NUMBERED = 12
# The colours of the Hessian span this ratio below its largest entry.
HESSIAN_RANGE = 300
# A selector's path names this many of its largest groups. The rest are grey.
MAX_NAMED = 6
# A narrow panel has room for this many crossings of the output's mean. Noise crosses it often, so the
# panel also shows a least number of samples.
GLIMPSE, MIN_GLIMPSE = 16, 250

# Simulated outputs, or None for one that diverged, with their colours, by label.
Runs = dict[str, tuple[np.ndarray | None, str]]


def draw(result: Result) -> dict[str, Figure]:
    """The figures by name: overview, f1, f2, …, validation, coefficients, hessian and selectors."""
    model, trajectory = result.model, _spread(result)
    figures = {"overview": overview_figure(result)}
    figures |= {
        name: subfunction_figure(model, part, trajectory) for name, part in model.subfunctions.items()
    }
    if result.validation:
        figures["validation"] = validation_figure(model, result.validation)
    shown = _glimpse(result.trajectory[:, 0])
    figures["coefficients"] = coefficients_figure(model, result.time[shown], result.trajectory[shown])
    figures["hessian"] = hessian_figure(model, trajectory)
    if result.paths:
        figures["selectors"] = selectors_figure(result.paths)
    return figures


@styled()
def overview_figure(result: Result) -> Figure:
    """The equation above one panel for each subfunction, and the start of the held-out run."""
    model, check = result.model, result.validation
    panels = len(model.subfunctions) + bool(check)
    columns = 2 if panels == 4 else min(max(panels, 1), 3)
    rows = max(ceil(panels / columns), 1)
    figure, grid = new_figure(rows, columns, height=0.5 + 2.8 * rows * bool(panels))
    figure.suptitle(plain(result.equation, 85), fontsize=12, family="DejaVu Sans Mono", weight="bold")
    for axes, part in zip(grid.flat, model.subfunctions.values(), strict=False):
        plot_subfunction(figure, axes, model, part, _spread(result))
    if check:
        axes, shown = grid.flat[panels - 1], _glimpse(check.measured)
        runs = {label: (y if y is None else y[shown], x) for label, (y, x) in _validation_runs(check).items()}
        _plot_runs(axes, model, check.time[shown], check.measured[shown], runs)
        low, high = axes.get_ylim()
        axes.set(title=_validation_title(check), xlabel="time [s]", ylim=(low, high + 0.35 * (high - low)))
        axes.legend(loc="upper left", labelspacing=0.25)
    for axes in grid.flat[panels:]:
        axes.remove()
    return figure


@styled()
def coefficients_figure(model: Model, time: np.ndarray, trajectory: np.ndarray) -> Figure:
    """The LPV coefficient of each variable that f uses, along the trajectory."""
    structure, variables = model.structure, model.variables
    names = [name for name in variables.names if name not in structure.dropped] or list(variables.names)
    slopes, columns = model.coefficients(trajectory), min(len(names), 2 if len(names) <= 8 else 3)
    rows = ceil(len(names) / columns)
    figure, grid = new_figure(rows, columns, height=0.9 + 1.7 * rows)
    for axes, name in zip(grid.flat, names, strict=False):
        column = variables.index(name)
        plot_band(axes, time, Estimate(slopes.value[:, column], slopes.deviation[:, column]), linewidth=1.1)
        title = f"∂f/∂{name}"
        if name in structure.linear:
            # With zero in view, the band shows how well the constant is known.
            axes.axhline(0, color=GREY, linewidth=0.8)
            axes.margins(y=0.2)
            title += f" = {structure.linear[name]:.4g}"
        axes.set_title(title)
    for axes in grid.flat[len(names) :]:
        axes.remove()
    for axes in grid.flat[max(len(names) - columns, 0) : len(names)]:
        axes.set_xlabel("time [s]")
    absent = f"; zero for {', '.join(structure.dropped)}" if structure.dropped else ""
    figure.suptitle(plain(f"LPV coefficients along the data, with 95 % bands{absent}", 110), fontsize=10)
    return figure


@styled()
def hessian_figure(model: Model, trajectory: np.ndarray) -> Figure:
    """The RMS of each second derivative over the data, with f and the variables in standard deviations."""
    names, scale = model.variables.names, model.scale.cpu().numpy()
    standard = model.hessian(trajectory).value * np.outer(scale, scale) / model.definition.target_scale
    size = np.sqrt(np.mean(standard**2, axis=0))
    side = min(2.2 + 0.33 * len(names), 8.0)
    figure, ((axes,),) = new_figure(height=side)
    figure.set_figwidth(side + 0.3)
    top = size.max() or 1.0
    norm = LogNorm(top / HESSIAN_RANGE, top, clip=True)
    axes.imshow(np.ma.masked_equal(size, 0), cmap="Blues", norm=norm)
    for i, j in np.ndindex(size.shape) if len(names) <= MAX_NUMBERED else ():
        value = float(size[i, j])
        colour = GREY if not value else "white" if norm(value) > 0.55 else INK
        axes.text(j, i, f"{value:.2g}", ha="center", va="center", color=colour, fontsize=8)
    for block in model.structure.blocks:
        for i, j in ((names.index(a), names.index(b)) for a in block for b in block):
            axes.add_patch(Rectangle((j - 0.5, i - 0.5), 1, 1, fill=False, edgecolor="white", linewidth=1.5))
    edges = np.arange(len(names) + 1) - 0.5
    axes.set_xticks(range(len(names)), names, rotation=90 if len(names) > MAX_NUMBERED else 0)
    axes.set_yticks(range(len(names)), names)
    axes.set_xticks(edges, minor=True)
    axes.set_yticks(edges, minor=True)
    axes.grid(False)
    axes.grid(True, which="minor")
    axes.tick_params(which="both", length=0)
    axes.spines[:].set_visible(False)
    axes.set_title("Hessian of f: RMS over the data, standardised")
    return figure


def validation_figure(model: Model, check: Validation) -> Figure:
    return _comparison(model, check.time, check.measured, _validation_runs(check), _validation_title(check))


def _validation_runs(check: Validation) -> Runs:
    def label(name: str, error: float | None) -> str:
        return name if error is None else f"{name}, off by {wording.percent(error)}"

    return {
        label("best linear model", check.linear_error): (check.linear, ORANGE),
        label("model", check.error): (check.simulated, BLUE),
    }


def _validation_title(check: Validation) -> str:
    return "The held-out run diverged" if check.simulated is None else "Free run on held-out data"


@styled()
def run_figure(model: Model, time: np.ndarray, measured: np.ndarray | None, run: Run, title: str) -> Figure:
    """A free run, beside the measured output if there is one."""
    if measured is not None:
        return _comparison(model, time, measured, {"model": (run.y, BLUE)}, title, run.diverged_at)
    figure, ((axes,),) = new_figure(height=3.0)
    axes.plot(time[: len(run.y)], run.y, linewidth=1.0)
    axes.set(
        title=plain(title, 100), xlabel="time [s]", ylabel=plain(describe_variable(model.labels, "y"), 34)
    )
    return figure


def _plot_runs(axes: Axes, model: Model, time: np.ndarray, measured: np.ndarray, runs: Runs) -> None:
    width = _line_width(time)
    axes.plot(time, measured, color="#b8bcc4", linewidth=3 * width, label="measured")
    for label, (y, colour) in runs.items():
        if y is not None:
            axes.plot(time[: len(y)], y, color=colour, linewidth=width, label=label)
    # A run that goes astray must not flatten the measurement.
    reach = np.ptp(measured) or 1.0
    axes.set_ylim(*np.clip(axes.get_ylim(), measured.min() - reach, measured.max() + reach))
    axes.set_ylabel(plain(describe_variable(model.labels, "y"), 34))


def _line_width(time: np.ndarray) -> float:
    return 1.0 if len(time) < MAX_POINTS else 0.5


@styled()
def _comparison(
    model: Model,
    time: np.ndarray,
    measured: np.ndarray,
    runs: Runs,
    title: str,
    diverged_at: int | None = None,
) -> Figure:
    """The measured output and the runs, above their errors."""
    figure, ((top,), (bottom,)) = new_figure(2, height=4.3, sharex=True, height_ratios=(3, 2))
    _plot_runs(top, model, time, measured, runs)
    for y, colour in runs.values():
        if y is not None:
            bottom.plot(time[: len(y)], y - measured[: len(y)], color=colour, linewidth=_line_width(time))
    if diverged_at is not None:
        top.axvline(time[diverged_at], color=RED, linestyle="--", linewidth=1, label="divergence begins")
    reach = 2 * np.ptp(measured) or 1.0
    top.set_title(plain(title, 100))
    bottom.set(xlabel="time [s]", ylabel="error", ylim=np.clip(bottom.get_ylim(), -reach, reach))
    for line in figure.legend(loc="outside lower center", ncols=4).get_lines():
        line.set_linewidth(2)
    figure.align_ylabels()
    return figure


@styled()
def selectors_figure(paths: Sequence[SelectorStep]) -> Figure:
    """Each group's peak as the penalty grows."""
    selectors = list(dict.fromkeys(step.selector for step in paths))
    figure, (row,) = new_figure(1, len(selectors), height=3.1)
    for axes, selector in zip(row, selectors, strict=True):
        steps = [step for step in paths if step.selector == selector]
        groups = dict.fromkeys(group for step in steps for group in step.peaks)
        peaks = {group: [step.peaks.get(group, 0.0) for step in steps] for group in groups}
        named = sorted(peaks, key=lambda group: -max(peaks[group]))[:MAX_NAMED]
        for group, path in peaks.items():
            if group in named:
                axes.plot(path, "o-", markersize=3, label=group)
            else:
                axes.plot(path, color=GREY, linewidth=0.6)
        axes.set_yscale("symlog", linthresh=1)
        axes.set_xticks(range(len(steps)), [f"{step.penalty:.3g}" for step in steps])
        axes.margins(x=0.04, y=0.08)
        axes.set_ylim(bottom=-0.1)
        axes.set(title=f"The {selector} selector", xlabel="penalty", ylabel="peak, in posterior deviations")
        if named:
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _glimpse(y: np.ndarray) -> slice:
    """The first few swings of a signal."""
    crossings = np.flatnonzero(np.diff(y > y.mean()))
    return slice(max(crossings[GLIMPSE], MIN_GLIMPSE) if len(crossings) > GLIMPSE else None)


def _spread(result: Result) -> np.ndarray:
    return result.trajectory[:: ceil(len(result.trajectory) / MAX_POINTS)]
