"""Run an earlier revision's manual against the present code.

python -m scripts.run_manual REVISION [pytest's arguments, such as -k api.md]

The checks are those of tests/test_docs.py: each page's Python runs, and each of its commands composes.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TESTS = [f"tests/test_docs.py::{name}" for name in ("test_the_python_runs", "test_the_commands_compose")]


def git(*words: str) -> bytes:
    done = subprocess.run(["git", *words], cwd=ROOT, stdout=subprocess.PIPE, check=False)
    if done.returncode:
        raise SystemExit(done.returncode)
    return done.stdout


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("revision")
    parser.add_argument("pytest", nargs=argparse.REMAINDER)
    arguments = parser.parse_args()
    names = git("ls-tree", "-r", "--name-only", arguments.revision, "README.md", "docs").decode()
    with tempfile.TemporaryDirectory() as manual:
        for name in (name for name in names.splitlines() if name.endswith(".md")):
            page = Path(manual, name)
            page.parent.mkdir(parents=True, exist_ok=True)
            page.write_bytes(git("show", f"{arguments.revision}:{name}"))
        command = [sys.executable, "-m", "pytest", *TESTS, *arguments.pytest]
        return subprocess.call(command, cwd=ROOT, env={**os.environ, "TORCHLPV_MANUAL": manual})


if __name__ == "__main__":
    sys.exit(main())
