"""The page of a comparison of several models."""

from base64 import b64encode
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from torchlpv.files import atomic_path, write_text
from torchlpv.report import html
from torchlpv.report.figures import style
from torchlpv.report.figures.residuals import residuals_figure
from torchlpv.report.figures.runs import Traces, runs_beside_measurements
from torchlpv.studies.comparison import LINEAR, Comparison
from torchlpv.variables import signal_names

COLOURS = (style.BLUE, style.GREEN, style.RED, style.PINK, style.SKY, style.INK)


def write_comparison(comparison: Comparison, folder: Path) -> None:
    """Write `report.html` and `figures/*.png` into an existing folder."""
    (folder / "figures").mkdir(exist_ok=True)

    def saved(figure: Figure, name: str) -> str:
        picture = style.png(figure)
        with atomic_path(folder / "figures" / f"{name}.png") as scratch:
            scratch.write_bytes(picture)
        return b64encode(picture).decode()

    sections = []
    with style.styled():
        for number, record in enumerate(comparison.records, start=1):
            tests = {name: comparison.residual_tests[name, record.name] for name in comparison.models}
            residuals = {
                name: saved(residuals_figure(found), f"residuals_{number}_{i}")
                for i, (name, found) in enumerate(tests.items(), start=1)
                if found
            }
            runs = saved(_runs_figure(comparison, number - 1), f"comparison_{number}")
            sections.append({"record": record.name, "runs": runs, "residuals": residuals})
    template = html.environment().get_template("comparison.html")
    write_text(
        folder / "report.html", template.render(comparison=comparison, sections=sections, linear=LINEAR)
    )


def _runs_figure(comparison: Comparison, number: int) -> Figure:
    record, traces = comparison.records[number], []
    time = record.start_time + np.arange(len(record)) / record.fs
    colours = dict(zip(comparison.models, cycle(COLOURS), strict=False)) | {LINEAR: style.ORANGE}
    for i, signal in enumerate(signal_names("y", record.outputs.shape[1])):
        # The first model is drawn last, on top. A legend leaves out a label that starts with an underscore.
        runs = {
            f"{place}: {style.plain(name, 24)}": (comparison.outputs[name, record.name][:, i], colours[name])
            for place, name in reversed(list(enumerate(comparison.models, start=1)))
        }
        traces.append(Traces(signal, time, record.outputs[:, i], runs))
    return runs_beside_measurements(next(iter(comparison.models.values())), traces, record.name)
