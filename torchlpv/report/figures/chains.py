"""The figures of a chain: its block diagram, and the loops of the elements that have a memory."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchlpv.detection.result import Result
from torchlpv.proposals.chains.words import Diagram, Element, Stage
from torchlpv.report.figures.style import BLUE, INK, ORANGE, WIDTH, new_figure, plain, styled

# In units of one place in a row: a box's width and height, and the distance between two rows.
BOX_WIDTH, BOX_HEIGHT, ROW = 0.74, 0.4, 0.6
# A short chain is drawn as if it had this many places, so that its boxes stay small.
FEWEST_PLACES = 7


@styled()
def diagram_figure(diagrams: Sequence[Diagram]) -> Figure:
    """Linear stages are blue, and nonlinear elements are orange."""
    figure, grid = new_figure()
    axes, top, right = grid[0, 0], 0.0, 0.0
    figure.set_layout_engine(None)
    axes.set_position((0, 0, 1, 1))
    axes.set_axis_off()
    for diagram in diagrams:
        end, top = _draw(axes, diagram, top)
        right = max(right, end)
    places = max(right + 1, FEWEST_PLACES)
    axes.set(xlim=((right - places) / 2, (right + places) / 2), ylim=(top - ROW / 4, -3 * ROW / 4))
    figure.set_figheight((top + ROW / 2) * WIDTH / places)
    for text in axes.texts:
        text.set_fontsize(min(10.0, 80 / places))
    return figure


def _draw(axes: Axes, diagram: Diagram, top: float) -> tuple[float, float]:
    """Draw one output's chain from the height `top` down. Returns its last place and the next free row."""
    longest, y, ends = max(len(stages) for _, stages in diagram.branches), top, []
    for name, stages in diagram.branches:
        _signal(axes, 0, y, name)
        ends.append((_row(axes, 0.15, 1, y, stages), y))
        y += ROW * (1 + max((len(stage.feedback) for stage in stages), default=0))
    place, leaving = longest + 1.0, ends[0][0]
    if len(ends) > 1:
        leaving, place = _sum(axes, place - 0.2, top, ends), place + 0.6
    sensed = diagram.tail[: len(diagram.tail) - diagram.readings]
    leaving, place = _row(axes, leaving, place, top, sensed), place + len(sensed)
    if diagram.stored:
        ends = [(leaving, top)]
        for name, stage in diagram.stored:
            _signal(axes, 0, y, name)
            ends.append((_row(axes, 0.15, 1, y, [stage]), y))
            y += ROW
        leaving, place = _sum(axes, place - 0.2, top, ends), place + 0.6
    leaving = _row(axes, leaving, place, top, diagram.tail[len(sensed) :])
    place += diagram.readings
    _arrow(axes, (leaving, top), (place - 0.15, top))
    _signal(axes, place, top, diagram.output)
    return place, y


def _row(axes: Axes, leaving: float, first: float, y: float, stages: Sequence[Stage]) -> float:
    """Boxes from the place `first` on, fed from `leaving`. Returns where the signal leaves the last."""
    half = BOX_WIDTH / 2
    for i, stage in enumerate(stages):
        x = first + i
        _arrow(axes, (leaving, y), (x - half, y))
        _box(axes, x, y, stage)
        for n, force in enumerate(stage.feedback, start=1):
            below, side = y + n * ROW, half + 0.07
            _box(axes, x, below, force)
            axes.plot([x + side, x + side, x + half], [y, below, below], color=INK, linewidth=0.9)
            axes.plot([x - half, x - side], [below, below], color=INK, linewidth=0.9)
            _arrow(axes, (x - side, below), (x - side, y))
        leaving = x + half
    return leaving


def _sum(axes: Axes, x: float, y: float, ends: Sequence[tuple[float, float]]) -> float:
    radius = 0.09
    axes.text(x, y, "+", ha="center", va="center", bbox={"boxstyle": "circle,pad=0.15", "facecolor": "white"})
    _arrow(axes, ends[0], (x - radius, y))
    for leaving, row in ends[1:]:
        axes.plot([leaving, x], [row, row], color=INK, linewidth=0.9)
        _arrow(axes, (x, row), (x, y + radius))
    return x + radius


def _box(axes: Axes, x: float, y: float, stage: Stage) -> None:
    colour, across, down = ORANGE if stage.nonlinear else BLUE, BOX_WIDTH / 2, BOX_HEIGHT / 2
    corners = [x - across, x + across, x + across, x - across], [y - down, y - down, y + down, y + down]
    axes.fill(*corners, facecolor=(colour, 0.15), edgecolor=colour)
    axes.text(x, y, stage.title.replace(" ", "\n", 1), ha="center", va="center")


def _signal(axes: Axes, x: float, y: float, name: str) -> None:
    axes.text(x, y, name, ha="center", va="center", weight="bold")


def _arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    look = {"arrowstyle": "-|>", "color": INK, "linewidth": 0.9, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops=look)


def with_loops(result: Result) -> list[Element]:
    """The elements whose loop runs between two of the model's variables."""
    names = set(result.model.variables.names)
    return [element for element in result.elements if element.loop and names.issuperset(element.loop)]


@styled()
def loops_figure(result: Result, elements: Sequence[Element]) -> Figure:
    """Each element's state against the signal that drives it, in the fitted run."""
    figure, grid = new_figure(1, len(elements), height=3.6)
    for axes, element in zip(grid.flat, elements, strict=True):
        assert element.loop is not None
        driver, state = (result.trajectory[:, result.model.variables.index(name)] for name in element.loop)
        axes.plot(driver, state, linewidth=0.6)
        axes.set(
            title=plain(f"The loop of the {element.kind}"), xlabel=element.loop[0], ylabel=element.loop[1]
        )
    return figure
