"""Skipping what a platform cannot do."""

import re
import sys

import pytest

WINDOWS = sys.platform == "win32"
posix_only = pytest.mark.skipif(WINDOWS, reason="needs POSIX signals, limits or job control")


def require_possible(file_name):
    if WINDOWS and re.search(r'[<>:"\\|?*]', file_name):
        pytest.skip("Windows allows no file of that name")
