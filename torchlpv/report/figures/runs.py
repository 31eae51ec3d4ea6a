"""Figures of free runs beside the measured outputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchlpv.detection.result import Validation
from torchlpv.model import Model, Run
from torchlpv.model.labels import describe_variable
from torchlpv.report import wording
from torchlpv.report.figures.style import (
    BLUE,
    ORANGE,
    RED,
    Margins,
    glimpse,
    new_figure,
    plain,
    plot_signal,
    styled,
)

# From this many samples on, lines are drawn thinner.
DENSE = 2000
# A step of the time that is this many times the usual one lies between two stretches.
BREAK = 1.5
PALE = "#b8bcc4"
CLOSE = Margins(down=0.22)


@dataclass(frozen=True, eq=False)
class Traces:
    """One output's measurement and its runs, by label and with their colours. Each is as long as `time`."""

    signal: str
    time: np.ndarray
    measured: np.ndarray
    runs: dict[str, tuple[np.ndarray, str]]

    def __getitem__(self, part: slice) -> "Traces":
        runs = {label: (y[part], colour) for label, (y, colour) in self.runs.items()}
        return replace(self, time=self.time[part], measured=self.measured[part], runs=runs)


def validation_figure(model: Model, check: Validation) -> Figure:
    return runs_beside_measurements(model, held_out_traces(model, check), _title(check))


def plot_validation(axes: Axes, model: Model, check: Validation) -> None:
    """The start of the held-out runs, for the output that they miss most."""
    errors = wording.output_errors(check.measured, check.simulated)
    traces = held_out_traces(model, check)[int(np.argmax(np.nan_to_num(errors)))]
    _plot_runs(axes, model, traces[glimpse(traces.measured)])
    low, high = axes.get_ylim()
    axes.set(title=_title(check), xlabel="time [s]", ylim=(low, high + 0.35 * (high - low)))
    axes.legend(loc="upper left", labelspacing=0.25)


def held_out_traces(model: Model, check: Validation) -> list[Traces]:
    """Each output's, in the order of time, with NaN between two stretches so that no line joins them."""
    order = np.argsort(check.time, kind="stable")[: np.isfinite(check.time).sum()]
    steps = np.diff(check.time[order])
    breaks = 1 + np.flatnonzero(steps > BREAK * (np.median(steps) if len(steps) else 0))

    def arranged(values: np.ndarray) -> np.ndarray:
        return np.insert(values.reshape(len(check.time), -1)[order].astype(float), breaks, np.nan, axis=0)

    time, measured = np.insert(check.time[order], breaks, check.time[order][breaks]), arranged(check.measured)
    found = [
        Traces(signal, time, y, {}) for signal, y in zip(model.variables.signals, measured.T, strict=False)
    ]
    for name, run, error, colour in (
        ("best linear model", check.linear, check.linear_error, ORANGE),
        ("model", check.simulated, check.error, BLUE),
    ):
        errors = [error] if len(found) == 1 else wording.output_errors(check.measured, run)
        for traces, y, own in zip(found, arranged(run).T if run is not None else (), errors, strict=False):
            traces.runs[name if own is None else f"{name}, off by {wording.percent(own)}"] = y, colour
    return found


def _title(check: Validation) -> str:
    return "The held-out run diverged" if check.simulated is None else "Free run on held-out data"


@styled()
def run_figure(model: Model, time: np.ndarray, measured: np.ndarray | None, run: Run, title: str) -> Figure:
    """A free run, beside the `measured` outputs (N, outputs) if there are any."""
    signals = model.variables.signals[: model.variables.outputs]
    simulated = np.full((len(time), len(signals)), np.nan)
    simulated[: len(run.trajectory)] = run.y.reshape(len(run.trajectory), len(signals))
    if measured is not None:
        parts = zip(signals, measured.T, simulated.T, strict=True)
        traces = [Traces(signal, time, y, {"model": (own, BLUE)}) for signal, y, own in parts]
        return runs_beside_measurements(
            model, traces, title, None if run.diverged_at is None else time[run.diverged_at]
        )
    figure, grid = new_figure(len(signals), height=1.2 + 1.8 * len(signals), margins=CLOSE, sharex=True)
    for axes, signal, y in zip(grid[:, 0], signals, simulated.T, strict=True):
        plot_signal(axes, time, y, linewidth=1.0)
        axes.set_ylabel(plain(describe_variable(model.labels, signal), 34))
    grid[0, 0].set_title(plain(title, 100))
    grid[-1, 0].set_xlabel("time [s]")
    return figure


def _plot_runs(axes: Axes, model: Model, traces: Traces) -> None:
    width, measured = _line_width(traces), traces.measured[np.isfinite(traces.measured)]
    plot_signal(axes, traces.time, traces.measured, color=PALE, linewidth=3 * width, label="measured")
    for label, (y, colour) in traces.runs.items():
        plot_signal(axes, traces.time, y, color=colour, linewidth=width, label=label)
    if measured.size:
        # A run that goes astray must not flatten the measurement.
        reach = np.ptp(measured) or 1.0
        axes.set_ylim(*np.clip(axes.get_ylim(), measured.min() - reach, measured.max() + reach))
    axes.set_ylabel(plain(describe_variable(model.labels, traces.signal), 30))


def _line_width(traces: Traces) -> float:
    return 1.0 if len(traces.time) < DENSE else 0.5


@styled()
def runs_beside_measurements(
    model: Model, outputs: Sequence[Traces], title: str, diverged_at: float | None = None
) -> Figure:
    """Each measured output and its runs, above their errors."""
    count = len(outputs)
    figure, grid = new_figure(
        2 * count, height=0.8 + 3.3 * count, margins=CLOSE, sharex=True, height_ratios=(3, 2) * count
    )
    for (top, bottom), traces in zip(grid.reshape(count, 2), outputs, strict=True):
        _plot_runs(top, model, traces)
        for y, colour in traces.runs.values():
            plot_signal(bottom, traces.time, y - traces.measured, color=colour, linewidth=_line_width(traces))
        if diverged_at is not None:
            top.axvline(diverged_at, color=RED, linestyle="--", linewidth=1, label="divergence begins")
        reach = np.ptp(top.get_ylim())
        bottom.set(ylabel="error", ylim=np.clip(bottom.get_ylim(), -2 * reach, 2 * reach))
        low, high = top.get_ylim()
        top.set_ylim(low, high + 0.2 * (high - low))
        for line in top.legend(loc="upper right", ncols=4, borderaxespad=0.1).get_lines():
            line.set_linewidth(2)
    grid[0, 0].set_title(plain(title, 100))
    grid[-1, 0].set_xlabel("time [s]")
    figure.align_ylabels()
    return figure
