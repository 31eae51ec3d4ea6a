"""What the command shows: results on stdout, and progress, warnings and errors on stderr."""

import errno
import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from torchlpv.errors import TorchLPVWarning
from torchlpv.progress import Event, Progress

# Where stderr is a file, progress takes a new line at most this often, in seconds.
LINE_INTERVAL = 1.0


def say(text: object) -> None:
    _write(sys.stdout, text)


def tell(text: object) -> None:
    _write(sys.stderr, text)


def _write(stream: TextIO, text: object) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        print(str(text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        # Windows reports a closed pipe as an invalid argument.
        if error.errno not in (errno.EPIPE, errno.EINVAL):
            raise
        # The reader has gone, as `head` does. The run still writes its files.
        with suppress(OSError):
            descriptor = stream.fileno()
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each of our own warnings once, with no source line."""
    seen: set[str] = set()
    with warnings.catch_warnings():
        original = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
            if not issubclass(category, TorchLPVWarning):
                original(message, category, *rest, **more)
            elif str(message) not in seen:
                seen.add(str(message))
                tell(f"Warning: {message}")

        warnings.showwarning = show
        warnings.simplefilter("always", TorchLPVWarning)
        # On Python 3.14, torch warns of its own code when it first differentiates a kernel.
        warnings.filterwarnings("ignore", "`torch.jit.script` is not supported", FutureWarning)
        yield


@contextmanager
def progress_line() -> Iterator[Progress]:
    """A spinner with the latest message on a terminal, and occasional lines elsewhere."""
    if not sys.stderr.isatty():
        yield _Lines()
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.SpinnerColumn(), progress.TimeElapsedColumn())
    text = progress.TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    with progress.Progress(*columns, text, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=None)
        yield lambda event: bar.update(task, description=event.message or None)


class _Lines:
    def __init__(self) -> None:
        self.start = time.monotonic()
        self.due = self.start

    def __call__(self, event: Event) -> None:
        now = time.monotonic()
        if event.message and now >= self.due:
            self.due = now + LINE_INTERVAL
            tell(f"[{now - self.start:5.1f} s] {event.message}")
