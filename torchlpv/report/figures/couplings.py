"""Which signal drives which, as a directed graph."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from torchlpv.detection.result import Result
from torchlpv.model.labels import describe_variable
from torchlpv.report.figures.style import BLUE, GREY, INK, Margins, new_figure, plain, styled

# More arrows than this leave no room for words on them.
MAX_LABELLED = 12
# An arrow bows by this share of its length, which parts it from the one that runs the other way.
BOW = 0.16
NODE = 30  # points across
PALE_BLUE = "#cfe5f2"


@dataclass(frozen=True)
class Link:
    """The `variables` of the signal `source` are in the equation of the output `target`."""

    source: str
    target: str
    variables: tuple[str, ...]
    nonlinear: bool
    certain: bool
    delay: float


def links(result: Result) -> list[Link]:
    """Every signal's part in every equation, an output's part in its own included."""
    variables, found = result.model.variables, []
    unsure = {(d.output, *d.variables) for d in result.decisions if d.question == "present" and not d.certain}
    for target, structure in result.structures.items():
        curved = {name for block in structure.blocks for name in block}
        for number, source in enumerate(variables.signals):
            used = [x.name for x in variables.each if x.signal == number and x.name not in structure.dropped]
            if used:
                certain = any((target, name) not in unsure for name in used)
                delay = structure.delays.get(source, 0.0)
                found.append(Link(source, target, tuple(used), not curved.isdisjoint(used), certain, delay))
    return found


@styled()
def couplings_figure(result: Result) -> Figure:
    count = len(result.model.variables.signals)
    figure, ((axes,),) = new_figure(
        height=min(2.6 + 0.3 * count, 6.5), margins=Margins(left=0.2, bottom=0.35)
    )
    plot_couplings(axes, result, named=True)
    key = {
        "linear": Line2D([], [], color=GREY, linewidth=1.2),
        "nonlinear": Line2D([], [], color=BLUE, linewidth=2.4),
        "uncertain": Line2D([], [], color=GREY, linewidth=1.2, linestyle="--"),
        "nonlinear in itself": Line2D([], [], ls="", marker="o", ms=9, mfc=PALE_BLUE, mec=INK),
    }
    figure.legend(key.values(), key, loc="lower center", ncols=len(key))
    return figure


def plot_couplings(axes: Axes, result: Result, named: bool = False) -> None:
    """Inputs are squares and outputs are circles. With `named`, each has the user's own name beside it."""
    model, found = result.model, links(result)
    outputs, inputs = np.split(np.array(model.variables.signals), [model.variables.outputs])
    # On a ring, no arrow crosses a third signal. The inputs are on its left.
    ring = [*inputs[::-1], *outputs]
    angles = np.pi - 2 * np.pi * (np.arange(len(ring)) - max(len(inputs) - 1, 0) / 2) / len(ring)
    places = dict(zip(ring, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    curved = {link.source for link in found if link.source == link.target and link.nonlinear}
    for signal, (x, y) in places.items():
        fill, shape = PALE_BLUE if signal in curved else "white", "o" if signal in outputs else "s"
        axes.plot(x, y, shape, markersize=NODE * (0.85 if shape == "s" else 1), mfc=fill, mec=INK, zorder=3)
        axes.text(x, y, signal, ha="center", va="center", zorder=4)
        if named and (name := describe_variable(model.labels, signal).removeprefix(signal).lstrip(": ")):
            side = 1 if x > -0.01 else -1
            align: dict[str, Any] = {"ha": "left" if side > 0 else "right", "va": "center"}
            axes.annotate(
                plain(name, 26), (x, y), (0.7 * NODE * side, 0), textcoords="offset points", **align
            )
    arrows = [link for link in found if link.source != link.target]
    for link in arrows:
        bow = BOW * any((other.target, other.source) == (link.source, link.target) for other in arrows)
        _arrow(axes, link, places[link.source], places[link.target], bow, len(arrows) <= MAX_LABELLED)
    axes.set(
        xlim=(-2.4, 2.4) if named else (-1.3, 1.3), ylim=(-1.25, 1.25), title="Which signal drives which"
    )
    axes.set_axis_off()


def _arrow(axes: Axes, link: Link, start: np.ndarray, end: np.ndarray, bow: float, labelled: bool) -> None:
    arrow = FancyArrowPatch(
        tuple(start),
        tuple(end),
        arrowstyle="-|>",
        connectionstyle=f"arc3,rad={bow}",
        mutation_scale=14,
        shrinkA=0.6 * NODE,
        shrinkB=0.6 * NODE,
        color=BLUE if link.nonlinear else GREY,
        linewidth=2.4 if link.nonlinear else 1.2,
        linestyle="-" if link.certain else "--",
    )
    axes.add_artist(arrow)
    words = [", ".join(link.variables)] * labelled + [f"{link.delay:.3g} s late"] * (link.delay > 0)
    if words:
        # Short of the middle, so that the words of two opposite arrows stand apart.
        across = np.array([end[1] - start[1], start[0] - end[0]])
        place = start + (0.38 if bow else 0.5) * (end - start) + 0.47 * bow * across
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
        axes.text(place[0], place[1], "\n".join(words), ha="center", va="center", fontsize=8, bbox=box)
