"""The recorded signals, with what was set aside marked on them."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchlpv.data import Record
from torchlpv.data.screening.screen import Exclusion
from torchlpv.detection.result import Result
from torchlpv.model.labels import describe_variable
from torchlpv.report.excluded import cause, record_name
from torchlpv.report.figures.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    STACKED,
    new_figure,
    plain,
    plot_signal,
    styled,
)

MAX_PANELS = 12
COLOURS = {"spike": RED, "sentinel": PINK, "missing": GREY, "before the trigger": ORANGE, "rest": GREEN}
# Samples with these reasons have a wrong value, which gets a cross. The others are stretches, and are shaded.
WILD = ("spike", "sentinel")
# Shading is laid out in this many columns, so that a single sample of a long record still shows.
COLUMNS = 600


@styled()
def signals_figure(result: Result) -> Figure:
    """One panel for each signal of the records that lost samples. If they are many, those that lost any."""
    lost: dict[tuple[int, str], list[Exclusion]] = {}
    for part in result.excluded:
        lost.setdefault((part.record, part.signal), []).append(part)
    numbers = sorted({number for number, _ in lost})
    panels = [(number, signal) for number in numbers for signal in result.records[number].signals]
    panels = panels if len(panels) <= MAX_PANELS else sorted(lost)[:MAX_PANELS]
    figure, grid = new_figure(
        len(panels), height=0.7 + 1.6 * len(panels), margins=replace(STACKED, bottom=0.8)
    )
    for axes, (number, signal) in zip(grid[:, 0], panels, strict=True):
        _plot(axes, result.records[number], signal, lost.get((number, signal), []))
        where = f" in {record_name(result, number)}" if len(result.records) > 1 else ""
        axes.set_title(plain(describe_variable(result.model.labels, signal) + where, 90))
    grid[-1, 0].set_xlabel("time [s]")
    marks = {x: mark for axes in grid.flat for mark, x in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(marks.values(), marks, loc="lower center", ncols=len(marks))
    return figure


def _plot(axes: Axes, record: Record, signal: str, parts: list[Exclusion]) -> None:
    values, time = record.signals[signal], record.start_time + np.arange(len(record)) / record.fs
    masks = {reason: np.zeros(len(record), bool) for reason in dict.fromkeys(x.reason for x in parts)}
    for part in parts:
        masks[part.reason][part.start : part.stop] = True
    wild = np.any([np.zeros(len(record), bool), *(masks[x] for x in WILD if x in masks)], axis=0)
    plot_signal(axes, time, np.where(wild, np.nan, values), color=BLUE, linewidth=0.8)
    axes.margins(y=0.12)
    low, high = axes.get_ylim()
    axes.set(xlim=time[[0, -1]], ylim=(low, high))
    for reason, mask in masks.items():
        look: dict[str, Any] = {"color": COLOURS.get(reason, GREY), "label": cause(reason)}
        if reason in WILD:
            # A value beyond the axes stands at their edge, so that it does not flatten the signal.
            shown = np.clip(np.nan_to_num(values[mask], nan=low), low, high)
            axes.plot(time[mask], shown, "x", markersize=6, markeredgewidth=1.5, clip_on=False, **look)
        else:
            starts = np.unique(np.linspace(0, len(mask), COLUMNS, endpoint=False).astype(int))
            hit = np.r_[False, np.logical_or.reduceat(mask, starts), False]
            edges = np.append(time[starts], time[-1] + 1 / record.fs)[np.flatnonzero(np.diff(hit))]
            spans = list(zip(edges[::2], edges[1::2] - edges[::2], strict=True))
            axes.broken_barh(spans, (low, high - low), alpha=0.3, linewidth=0, **look)
