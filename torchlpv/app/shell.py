"""Commands to print, quoted for the user's own shell."""

import re
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path


def is_windows() -> bool:
    return sys.platform == "win32"


def command_line(words: Iterable[str]) -> str:
    """On Windows, in the double quotes that cmd and PowerShell have in common."""
    return " ".join(map(_for_windows, words)) if is_windows() else shlex.join(words)


def tensorboard_hint(folder: Path) -> str:
    """The line that says how to open the logs in `folder` and below it."""
    return f"To see the log, run: {command_line(['tensorboard', '--logdir', str(folder)])}"


def _for_windows(word: str) -> str:
    if re.fullmatch(r"[\w=:/\\.+-]+", word):
        return word
    # Backslashes are special only before a quote.
    return '"' + re.sub(r'(\\*)("|\Z)', lambda x: 2 * x[1] + (x[2] and '\\"'), word) + '"'
