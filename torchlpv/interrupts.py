"""Changing for a while what Ctrl-C does, and what a request to terminate does."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

# What `kill`, `timeout` and a cluster's scheduler send, and what a terminal sends when it closes.
TERMINATIONS = tuple(getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name))


@contextmanager
def on_interrupt(handler: Any, numbers: Sequence[int] = (signal.SIGINT,)) -> Iterator[None]:
    """Handle these signals so within the block. Only the main thread can, and only it is interrupted."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # A handler that was not set from Python could not be put back.
    earlier = {x: signal.signal(x, handler) for x in numbers if signal.getsignal(x) is not None}
    try:
        yield
    finally:
        for number, previous in earlier.items():
            signal.signal(number, previous)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and a request to terminate until the block has ended."""
    received: list[int] = []
    try:
        with on_interrupt(lambda number, frame: received.append(number), (signal.SIGINT, *TERMINATIONS)):
            yield
    finally:
        for number in dict.fromkeys(received):
            signal.raise_signal(number)


@contextmanager
def orderly_termination() -> Iterator[None]:
    """Let a request to terminate unwind the block as Ctrl-C does, and only then end the process.

    By default it ends Python at once, and no `finally` removes a scratch file or stops a worker. A second
    request still does that. A signal that something else handles or ignores, as nohup does, is left alone.
    """
    received: list[int] = []

    def unwind(number: int, frame: object) -> None:
        received.append(number)
        signal.signal(number, signal.SIG_DFL)
        raise KeyboardInterrupt

    try:
        with on_interrupt(unwind, [x for x in TERMINATIONS if signal.getsignal(x) == signal.SIG_DFL]):
            yield
    finally:
        if received:
            signal.raise_signal(received[0])
