"""The figures that compare a sweep's jobs."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchlpv.report.figures import style
from torchlpv.report.sweep.jobs import ERRORS, JobRow, setting_text

# The measures that get a panel, if any job has them.
TITLES = {
    "exact": "exact structure [% of runs]",
    "error": "error of the free run [%]",
    "loss": "loss [nats]",
    "coefficient_error": "error of the coefficients [%]",
    "seconds": "time [s]",
}
# Jobs that differ only in these keys repeat one experiment.
REPEATS = ("seed", "shard")
# A longer legend would hide the figure.
MOST_LABELS, LEGEND_COLUMNS = 12, 3
# With the six colours, these tell 30 series apart.
MARKERS = "osD^v"
# Names along an axis are slanted if they have more characters than this together, so that none overlap.
MOST_UPRIGHT = 22
HEIGHT = 3.2  # inches


@style.styled()
def draw(keys: Sequence[str], jobs: Sequence[JobRow]) -> dict[str, bytes]:
    """As PNG files, those of "measures", "peaks" and "losses" that the finished jobs have values for."""
    finished = [job for job in jobs if job.failure is None]
    figures = {}
    if keys and finished:
        figures["measures"] = _measures(keys, finished)
    if studies := [job for job in finished if job.peaks]:
        figures["peaks"] = _peaks(keys, studies)
    if learners := [job for job in finished if job.losses]:
        figures["losses"] = _losses(keys, learners)
    return {name: style.png(figure) for name, figure in figures.items()}


def _measures(keys: Sequence[str], jobs: Sequence[JobRow]) -> Figure:
    """Each measure against one swept key, a numeric one if possible, with a series for the other keys."""
    varied = [key for key in keys if key not in REPEATS] or list(keys)
    numeric = [key for key in varied if all(type(job.settings.get(key)) in (int, float) for job in jobs)]
    across = (numeric or varied)[0]
    names = list(dict.fromkeys(setting_text(job.settings.get(across)) for job in jobs))
    series: dict[str, list[tuple[float, JobRow]]] = defaultdict(list)
    for job in jobs:
        value = job.settings.get(across)
        place = job.settings[across] if numeric else names.index(setting_text(value))
        series[_label([key for key in varied if key != across], job)].append((place, job))

    measures = [name for name in TITLES if any(_measure(job, name) is not None for job in jobs)]
    figure, grid = style.new_figure(1, len(measures), height=HEIGHT)
    for name, axes in zip(measures, grid.flat, strict=True):
        for index, (label, placed) in enumerate(series.items()):
            points = [(x, value) for x, job in placed if (value := _measure(job, name)) is not None]
            _plot_means(axes, points, index, label, joined=bool(numeric))
        _name_axis(axes, across, None if numeric else names)
        axes.set_title(TITLES[name])
        if name == "exact":
            axes.set_ylim(-5, 105)
        elif name != "loss":
            axes.set_ylim(bottom=0, top=1.1 * axes.get_ylim()[1])
    _legend(figure, grid[0, -1])
    return figure


def _measure(job: JobRow, name: str) -> float | None:
    value = job.seconds if name == "seconds" else job.figures.get(name)
    if value is None:
        return None
    if name == "exact":
        return 100 * value / max(job.figures.get("runs", 1), 1)
    return 100 * value if name in ERRORS else value


def _plot_means(axes: Axes, points: list[tuple[float, float]], index: int, label: str, joined: bool) -> None:
    """The mean at each place, over faint dots for the single jobs."""
    x, y = np.array(points, dtype=float).reshape(-1, 2).T
    places = np.unique(x)
    means = [y[x == place].mean() for place in places]
    marker, linestyle = MARKERS[index % len(MARKERS)], "-" if joined else "none"
    (line,) = axes.plot(places, means, label=label, marker=marker, linestyle=linestyle, fillstyle="none")
    axes.plot(x, y, ".", color=line.get_color(), alpha=0.3)


def _name_axis(axes: Axes, key: str, names: Sequence[str] | None) -> None:
    """Label the horizontal axis with the `key`, or with the `names` of its values if those are no numbers."""
    axes.margins(x=0.08)
    if names is None:
        axes.set_xlabel(style.plain(key))
        return
    slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if sum(map(len, names)) > MOST_UPRIGHT else {}
    axes.set_xticks(range(len(names)), [style.plain(name) for name in names], **slant)
    axes.set_xlim(-0.5, len(names) - 0.5)


def _peaks(keys: Sequence[str], jobs: Sequence[JobRow]) -> Figure:
    """Each coefficient's largest magnitude over a study's runs, as the paper's Figure 2 shows it."""
    variables = list(dict.fromkeys(name for job in jobs for name in job.peaks))
    figure, grid = style.new_figure(height=HEIGHT)
    axes = grid[0, 0]
    for index, job in enumerate(jobs):
        shift = 0.6 * ((index + 0.5) / len(jobs) - 0.5)
        places = [variables.index(name) + shift for name in job.peaks]
        means, deviations = (np.array([x[key] for x in job.peaks.values()], float) for key in ("mean", "std"))
        marker = MARKERS[index % len(MARKERS)]
        axes.errorbar(places, means, deviations, fmt=marker, markersize=4, label=_label(keys, job))
    _name_axis(axes, "", variables)
    axes.set_title("peak of each coefficient: the mean and the standard deviation over the runs")
    _legend(figure, axes)
    return figure


def _losses(keys: Sequence[str], jobs: Sequence[JobRow]) -> Figure:
    """A poor start lies 10⁵ nats above the end, so the scale is logarithmic down to one nat."""
    figure, grid = style.new_figure(height=HEIGHT)
    axes = grid[0, 0]
    for job in jobs:
        axes.plot(np.subtract(job.losses, min(job.losses)), label=_label(keys, job))
    axes.set_yscale("symlog", linthresh=1.0)
    axes.set(xlabel="step", title="loss above the run's lowest [nats]", ylim=(0, None))
    _legend(figure, axes)
    return figure


def _label(keys: Sequence[str], job: JobRow) -> str:
    return ", ".join(style.plain(f"{key}={setting_text(job.settings.get(key))}") for key in keys)


def _legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if 1 < len(labels) <= MOST_LABELS:
        figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), LEGEND_COLUMNS))
