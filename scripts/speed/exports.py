"""Time the exported C step against Model.simulate, on the same held input. It needs a C compiler, `cc`.

python -m scripts.speed.exports [--samples 20000]
"""

import argparse
import ctypes
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import torchlpv
from scripts.catalogue.model_kinds import KINDS, model_of, steps_for

ROUNDS = 5
DRIVER = """
#include "plant.h"

void run(int samples, const double *state, const double *u, double *y)
{
    plant_instance plant;
    plant_start_at(&plant, state, u);
    for (int k = 0; k < samples; k++)
        plant_step(&plant, u + k * PLANT_INPUTS, y + k * PLANT_OUTPUTS);
}
"""


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def side_by_side(model: torchlpv.Model, samples: int, folder: Path) -> tuple[float, float]:
    """The seconds that the C code and `simulate` take, each in its fastest round."""
    pattern = steps_for(model, 1.0)
    u, y = pattern[np.arange(samples) % len(pattern)], np.zeros((samples, model.variables.outputs))
    state = (0.7 * model.centre + 0.3 * model.upper)[: len(model.states)].numpy()
    model.export(folder / "plant.c")
    (folder / "driver.c").write_text(DRIVER)
    command = ["cc", "-std=c99", "-O2", "-shared", "-fPIC", "plant.c", "driver.c"]
    subprocess.run([*command, "-o", "plant.so", "-lm"], cwd=folder, check=True)
    library, addresses = (
        ctypes.CDLL(str(folder / "plant.so")),
        [ctypes.c_void_p(x.ctypes.data) for x in (state, u, y)],
    )
    sides = (lambda: library.run(samples, *addresses), lambda: model.run(u, state=state, hold=True))
    in_c, in_python = np.min([[cpu_seconds(side) for side in sides] for _ in range(ROUNDS)], axis=0)
    return in_c, in_python


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=int, default=20_000)
    samples = parser.parse_args().samples
    print("model                  C step, µs   simulate / C")
    for kind in KINDS:
        with tempfile.TemporaryDirectory() as folder:
            in_c, in_python = side_by_side(model_of(kind), samples, Path(folder))
        print(f"{kind:22} {1e6 * in_c / samples:10.2f} {in_python / in_c:14.2f}", flush=True)


if __name__ == "__main__":
    main()
