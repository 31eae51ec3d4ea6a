"""The figure of the selectors' paths."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from torchlpv.detection.result import SelectorStep
from torchlpv.report.figures.style import GREY, Margins, new_figure, styled

# A selector's path names this many of its largest groups. The rest are grey.
MAX_NAMED = 6


@styled()
def selectors_figure(paths: Sequence[SelectorStep]) -> Figure:
    """Each group's peak as the penalty grows."""
    selectors = list(dict.fromkeys(step.selector for step in paths))
    figure, (row,) = new_figure(1, len(selectors), height=3.1, margins=Margins(right=1.1, across=1.75))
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
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_xticks(range(len(steps)), [f"{step.penalty:.3g}" for step in steps])
        axes.margins(x=0.04)
        axes.set_ylim(-0.1, 1.5 * max([1.0, *map(max, peaks.values())]))
        axes.set(title=f"The {selector} selector", xlabel="penalty", ylabel="peak, in posterior deviations")
        if named:
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
