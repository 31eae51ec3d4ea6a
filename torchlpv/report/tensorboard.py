"""Progress and results as a TensorBoard log."""

import struct
import textwrap
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from numbers import Real
from os import PathLike, getpid
from pathlib import Path
from typing import Any, Self

from tensorboard.compat.proto import event_pb2
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter
from torch.utils.tensorboard import summary

from torchlpv.detection.result import Result
from torchlpv.errors import TorchLPVError
from torchlpv.progress import Event
from torchlpv.report import text, wording
from torchlpv.report.sweep.jobs import setting_text

# Where a PNG file states its width and height.
_PNG_SIZE = slice(16, 24)


class TensorBoardLog:
    """A progress callback that logs each event's scalars, and takes settings, pictures and results too.

    It writes at once and not from a thread, so an interrupted run keeps its log and a full disk is reported.
    With `resume_at`, TensorBoard forgets what earlier logs in `folder` hold from that step on.
    The `hyperparameters`, such as a sweep's keys, stand in HParams in place of a result's own settings.
    """

    def __init__(
        self,
        folder: str | PathLike[str],
        resume_at: int | None = None,
        *,
        hyperparameters: Mapping[str, Any] | None = None,
    ) -> None:
        self.folder = Path(folder)
        self._has_hyperparameters = False
        seconds, nanoseconds = divmod(time.time_ns(), 10**9)
        with self._writing():
            self.folder.mkdir(parents=True, exist_ok=True)
            # TensorBoard reads a folder's files in the order of their names.
            path = self.folder / f"events.out.tfevents.{seconds}.{nanoseconds:09d}.{getpid()}"
            self._writer = RecordWriter(path.open("xb"))
        self._write(file_version="brain.Event:2")
        if resume_at is not None:
            # TensorBoard's Python loader purges at every START but a folder's first, and earlier logs may
            # hold none. So there are two.
            for _ in range(2):
                self._write(step=resume_at, session_log={"status": event_pb2.SessionLog.START})
        if hyperparameters:
            self._add_hyperparameters(hyperparameters)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __call__(self, event: Event) -> None:
        self.add_scalars(event.scalars, event.step)

    def close(self) -> None:
        # Every write was flushed, so a failure here has been reported already.
        with suppress(OSError):
            self._writer.close()

    def add_scalars(self, scalars: Mapping[str, float], step: int = 0) -> None:
        if scalars:
            values = [Summary.Value(tag=tag, simple_value=float(value)) for tag, value in scalars.items()]
            self._write(step=int(step), summary=Summary(value=values))

    def add_text(self, tag: str, words: str) -> None:
        """Indented as code, so that TensorBoard reads none of it as Markdown."""
        self._write(summary=summary.text(tag, textwrap.indent(words, "    ")))

    def add_picture(self, tag: str, png: bytes) -> None:
        width, height = struct.unpack(">II", png[_PNG_SIZE])
        image = Summary.Image(height=height, width=width, colorspace=4, encoded_image_string=png)
        self._write(summary=Summary(value=[Summary.Value(tag=tag, image=image)]))

    def add_settings(self, settings: Mapping[str, Any], metrics: Mapping[str, float] | None = None) -> None:
        """Log settings, which may be nested, as text and as hyperparameters beside the `metrics`."""
        flat = wording.flatten(settings)
        self.add_text("settings", "\n".join(f"{key}: {wording.setting(x)}" for key, x in flat.items()))
        if not self._has_hyperparameters:
            self._add_hyperparameters({key: _number_or(wording.setting, x) for key, x in flat.items()})
        self.add_scalars(metrics or {})

    def add_result(self, result: Result, pictures: Mapping[str, bytes] | None = None) -> None:
        """Log the words, settings, margins, selector paths and figures, which `pictures` may supply."""
        self.add_text("result", text.describe(result))
        self.add_settings(result.settings, _metrics(result))
        for x in result.decisions:
            group = "margin" if x.output == "y" else f"margin/{x.output}"
            self.add_scalars({f"{group}/{x.claim.replace(' ', '_')}": x.margin})
        for key, value in wording.flatten(result.settings).items():
            if key.startswith("lengthscales.") and isinstance(value, Real):
                self.add_scalars({key.replace("lengthscales.", "final_lengthscale/"): float(value)})
        paths = result.paths if result.model.variables.outputs == 1 else ()
        for selector in dict.fromkeys(step.selector for step in paths):
            for index, step in enumerate(step for step in paths if step.selector == selector):
                peaks = {"penalty": step.penalty, **step.peaks}
                self.add_scalars({f"{selector}_selector/{name}": x for name, x in peaks.items()}, index)
        if pictures is None:
            from torchlpv.report.figures import drawing, style

            pictures = {name: style.png(figure) for name, figure in drawing.draw(result).items()}
        for name, picture in pictures.items():
            self.add_picture(f"figures/{name}", picture)

    def _add_hyperparameters(self, values: Mapping[str, Any]) -> None:
        simple = {key: _number_or(setting_text, x) for key, x in values.items()}
        # The first part would declare the columns, and TensorBoard takes one run's for all. Without it,
        # every run's hyperparameters are columns, and every scalar is a metric.
        _, *session = summary.hparams(simple, {})
        for part in session:
            self._write(summary=part)
        self._has_hyperparameters = True

    def _write(self, **content: Any) -> None:
        with self._writing():
            self._writer.write(event_pb2.Event(wall_time=time.time(), **content).SerializeToString())
            self._writer.flush()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise TorchLPVError(
                f"Cannot write the TensorBoard log in {self.folder}: {error.strerror or error}. "
                "Choose a writable folder with free space."
            ) from error


def _number_or(describe: Callable[[Any], str], value: Any) -> Any:
    """HParams takes numbers, truth values and text."""
    return value if type(value) in (bool, int, float) else describe(value)


def _metrics(result: Result) -> dict[str, float]:
    check = result.validation
    metrics = {
        "certain": float(result.certain),
        "evidence/smallest_margin": min((abs(x.margin) for x in result.decisions), default=None),
        "validation/error": check.error if check else None,
        "validation/linear_error": check.linear_error if check else None,
    }
    for name, estimate in wording.by_record(result, result.parameters).items():
        metrics[f"parameter/{name.replace(' ', '_')}"] = float(estimate.value)
    return {tag: value for tag, value in metrics.items() if value is not None}
