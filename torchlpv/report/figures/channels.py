"""What a file holds, as text and as a figure."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from rich.cells import cell_len, set_cell_size

from torchlpv.data import Contents
from torchlpv.data.reading.overview import Entry
from torchlpv.data.sentinels import sentinels
from torchlpv.model.labels import printable
from torchlpv.report.figures.style import new_figure, plain, plot_signal, styled

# The most channels that the table and the figure show.
LISTED = 64
DRAWN = 12


def describe_channels(contents: Contents, entries: Sequence[Entry]) -> str:
    """A table of the channels, then where the rate comes from, and all that was assumed or is wrong."""
    rows = [("position", "name", "unit", "role", "samples", "rate", "range")]
    rows += [_row(position, entry) for position, entry in enumerate(entries[:LISTED])]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    # East Asian characters take two columns of a terminal.
    table = ["  " + "  ".join(map(set_cell_size, row, widths)).rstrip() for row in rows]
    if len(entries) > LISTED:
        table.append(f"  and {len(entries) - LISTED:,} more, which result.json lists")
    timings = [entry.timing for entry in entries if entry.timing]
    notes = [f"The rate is from {timing.source}." for timing in timings]
    notes += [
        f"The steps vary from {np.diff(timing.uneven).min():.4g} to {np.diff(timing.uneven).max():.4g} s. "
        "Reading puts the samples on an even grid."
        for timing in dict.fromkeys(timings)
        if timing.uneven is not None
    ]
    notes += [*contents.notices, *(notice for timing in timings for notice in timing.notices)]
    notes += [f"The channel {e.channel.name!r} {e.channel.remark}" for e in entries if e.channel.remark]
    notes += [entry.problem for entry in entries if entry.problem]
    lines = [f"{contents.name}: {contents.format}", "", *table, "", *dict.fromkeys(notes)]
    return "\n".join(map(printable, lines))


@styled()
def draw_channels(contents: Contents, entries: Sequence[Entry], part: slice = slice(None)) -> Figure:
    """The samples `part` of each signal, against time where that is known."""
    signals = [entry for entry in entries if entry.role in ("signal", "constant")]
    shown = signals[:DRAWN]
    figure, axes = new_figure(max(len(shown), 1), height=0.8 + 1.4 * max(len(shown), 1))
    timed = all(entry.timing for entry in shown)
    for entry, panel in zip(shown, axes[:, 0], strict=False):
        values = entry.channel.values[part]
        values = np.where(sentinels(values), np.nan, values)
        x = np.arange(len(entry.channel), dtype=float)[part]
        if timed and entry.timing:
            x = entry.timing.times(len(values))
            values = values if entry.timing.kept is None else values[entry.timing.kept]
        plot_signal(panel, x, values, linewidth=0.8)
        unit = f" [{entry.channel.unit}]" if entry.channel.unit else ""
        panel.set_title(plain(entry.handle + unit))
    axes[-1, 0].set_xlabel("time from the first sample [s]" if timed else "sample")
    more = f": the first {DRAWN} of {len(signals):,} signals" if len(signals) > DRAWN else ""
    figure.suptitle(plain(contents.name) + more)
    return figure


def _row(position: int, entry: Entry) -> tuple[str, str, str, str, str, str, str]:
    channel = entry.channel
    finite = channel.values[~np.isnan(channel.values) & ~sentinels(channel.values)]
    if channel.fault or not finite.size:
        span = channel.fault.partition(". ")[0]
    else:
        span = f"{finite.min():.6g} to {finite.max():.6g}"
        span += f", {len(channel) - finite.size:,} missing" if finite.size < len(channel) else ""
    unit = channel.unit if channel.origin is None else "timestamps"
    rate = f"{entry.timing.fs:.9g} Hz" if entry.timing else "unknown" if entry.problem else ""
    return (
        str(position),
        printable(entry.handle),
        printable(unit),
        entry.role,
        f"{len(channel):,}",
        rate,
        span,
    )
