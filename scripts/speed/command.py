"""What the command adds to a detection, for `python -m scripts.speed command`.

Run as a script it is the command, with an estimator that detects twice. The second detection finds everything
loaded, so its time is the detection's own. All else counts as added: Python's start and end, the imports,
Hydra, the data, and every file that is written. The search for formulas is off.
"""

import functools
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

MARK = "TIMES"


def measure(name: str, words: list[str], folder: Path, rounds: int) -> None:
    """Print the medians of the rounds. One more comes first, since it may have to compile."""
    import numpy as np

    if sys.platform == "win32":
        raise SystemExit("This part needs the CPU time of child processes, which Python lacks on Windows.")

    found = []
    for _ in range(rounds + 1):
        loading = _cpu_seconds("-c", "import torch")[0]
        whole, printed = _cpu_seconds(
            __file__,
            *words,
            "model.formula=false",
            "estimator._target_=__main__.twice",
            f"hydra.run.dir={folder}",
        )
        known, detection = map(float, printed.split(MARK)[1].split()[:2])
        found.append([loading, detection, (whole - 2 * detection) / loading, (known - detection) / loading])
    loading, detection, added, early = np.median(found[1:], axis=0)
    print(
        f"{name}: to a detection of {detection:.1f} s, the command adds {added:.2f} times the import of "
        f"torch ({loading:.1f} s), {early:.2f} of them before it prints the equation",
        flush=True,
    )


def _cpu_seconds(*words: str) -> tuple[float, str]:
    """The CPU time of Python with these arguments on one thread, and its stderr."""
    import subprocess

    from scripts.checkouts import HERE, ONE_THREAD

    environment = {**os.environ, **ONE_THREAD, "PYTHONPATH": str(HERE)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    before = sum(os.times()[2:4])
    done = subprocess.run(
        [sys.executable, *words], capture_output=True, text=True, env=environment, check=False
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    return sum(os.times()[2:4]) - before, done.stderr


def __getattr__(name: str) -> Callable[..., object]:
    """`twice`, which is made when the command asks for it, so that the command does the importing."""
    if name != "twice":
        raise AttributeError(name)
    from torchlpv import detect

    @functools.wraps(detect)
    def twice(*data: object, **settings: object) -> object:
        detect(*data, **settings)
        known = time.process_time()
        result = detect(*data, **settings)
        print(MARK, known, time.process_time() - known, file=sys.stderr)
        return result

    return twice


if __name__ == "__main__":
    from torchlpv.app.main import main

    sys.exit(main())
