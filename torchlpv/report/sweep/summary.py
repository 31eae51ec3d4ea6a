"""The table of a sweep, with a row for each job."""

import csv
import io
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import jinja2

from torchlpv import __version__
from torchlpv.files import write_text
from torchlpv.model.labels import printable
from torchlpv.report.sweep.jobs import JobRow, figure_text, setting_text

# A spreadsheet evaluates a cell that starts with one of these.
FORMULA_STARTS = ("=", "+", "-", "@")
# Long texts, which come after the numbers. The terminal has no room for the formula.
TEXTS = ("equation", "formula")


@dataclass(frozen=True)
class Summary:
    """The `jobs` of a sweep over the settings `keys`."""

    keys: Sequence[str]
    jobs: Sequence[JobRow]

    @cached_property
    def columns(self) -> list[str]:
        """The figures that any job has."""
        found = dict.fromkeys(name for job in self.jobs for name in job.figures)
        numbers = [name for name in found if name not in (*TEXTS, *self.keys)]
        return [*numbers, "seconds", *(name for name in TEXTS if name in found)]

    @property
    def failures(self) -> list[JobRow]:
        return [job for job in self.jobs if job.failure is not None]

    @property
    def headline(self) -> str:
        count, failed = len(self.jobs), len(self.failures)
        jobs = "1 job" if count == 1 else f"{count} jobs"
        over = f" over {', '.join(self.keys)}" if self.keys else ""
        return f"A sweep of {jobs}{over}" + (f", of which {failed} failed." if failed else ".")

    def settings(self, job: JobRow) -> list[str]:
        return [setting_text(job.settings.get(key)) for key in self.keys]

    def value(self, job: JobRow, column: str) -> Any:
        return job.seconds if column == "seconds" else job.figures.get(column)

    def cell(self, job: JobRow, column: str) -> str:
        return figure_text(column, self.value(job, column))

    def __str__(self) -> str:
        columns = [name for name in self.columns if name != "formula"]
        rows = [["job", *self.keys, *columns]]
        for job in self.jobs:
            cells = [self.cell(job, name) for name in columns]
            if job.failure is not None:
                cells[0] = "failed"
            rows.append([str(job.number), *self.settings(job), *cells])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        reasons = [f"Job {job.number}: {printable(job.failure or '')}" for job in self.failures]
        return "\n\n".join("\n".join(part) for part in ([self.headline], lines, reasons) if part)

    def to_csv(self) -> str:
        """The figures at full precision, with errors as shares, and a study's peaks."""
        variables = dict.fromkeys(name for job in self.jobs for name in job.peaks)
        peaks = [(name, statistic) for name in variables for statistic in ("mean", "std")]
        peak_columns = [f"peaks.{name}.{statistic}" for name, statistic in peaks]
        rows: list[list[Any]] = [["job", *self.keys, *self.columns, *peak_columns, "failure", "folder"]]
        for job in self.jobs:
            settings = [job.settings.get(key) for key in self.keys]
            rows.append(
                [
                    job.number,
                    *(x if type(x) in (int, float) else setting_text(x) for x in settings),
                    *(self.value(job, name) for name in self.columns),
                    *(job.peaks.get(name, {}).get(statistic) for name, statistic in peaks),
                    job.failure,
                    job.folder,
                ]
            )
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([map(_inert, row) for row in rows])
        return text.getvalue()


def _inert(cell: Any) -> Any:
    """A text on one line, and behind an apostrophe if a spreadsheet would take it for a formula."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell.replace("\n", "; "))
    return f"'{text}" if text.lstrip().startswith(FORMULA_STARTS) else text


def write_summary(summary: Summary, folder: Path) -> None:
    """Write `summary.csv`, and `summary.html` with its figures inside it."""
    from torchlpv.report.sweep.figures import draw

    images = {name: b64encode(png).decode() for name, png in draw(summary.keys, summary.jobs).items()}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("torchlpv.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    page = environment.get_template("sweep.html").render(summary=summary, images=images, version=__version__)
    write_text(folder / "summary.csv", summary.to_csv())
    write_text(folder / "summary.html", page)
