"""Three public benchmarks: the detected structure, and the saved model's free-run error on the test data.

python scripts/measured.py FOLDER [silverbox] [emps] [tanks]

FOLDER holds silverbox/SNLS80mV.mat, emps/DATA_EMPS.mat, emps/DATA_EMPS_PULSES.mat and
cascaded_tanks/dataBenchmark.mat. docs/benchmarks.md says where they come from.
"""

import argparse
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import torchlpv
from torchlpv import Record, read_record

# The first samples of a test give the state, and are not scored.
STATE = 50


@dataclass(frozen=True)
class Benchmark:
    fit: Record
    tests: dict[str, Record]
    unit: str
    per_unit: float  # of the output, in `unit`


def silverbox(folder: Path) -> Benchmark:
    whole = read_record(folder / "silverbox" / "SNLS80mV.mat", input="V1", output="V2", fs=610.35)
    tests = {"multisine": whole[105712:127400], "arrow": whole[100:40575]}
    return Benchmark(whole[40650:105712], tests, "mV", 1e3)


def emps(folder: Path) -> Benchmark:
    def read(name: str) -> Record:
        content = loadmat(folder / "emps" / name)
        return Record(content["vir"].ravel() * content["gtau"].item(), content["qm"].ravel(), 1000.0)

    return Benchmark(read("DATA_EMPS.mat"), {"pulses": read("DATA_EMPS_PULSES.mat")}, "mm", 1e3)


def tanks(folder: Path) -> Benchmark:
    path = folder / "cascaded_tanks" / "dataBenchmark.mat"
    fit, test = (read_record(path, input=f"u{part}", output=f"y{part}", fs=0.25) for part in ("Est", "Val"))
    return Benchmark(fit, {"validation": test}, "V", 1.0)


BENCHMARKS = {"silverbox": silverbox, "emps": emps, "tanks": tanks}


def report(name: str, benchmark: Benchmark, min_effect: float) -> None:
    start = time.perf_counter()
    result = torchlpv.detect(benchmark.fit, na=1, nb=2, min_effect=min_effect)
    print(f"{name}, min_effect={min_effect:g}, {time.perf_counter() - start:.0f} s: {result.equation}")
    if name == "emps" and "u" in result.structure.linear:
        print(f"  mass {1 / result.structure.linear['u']:.2f} kg")
    print(f"  {sum(d.certain for d in result.decisions)} of {len(result.decisions)} decisions are certain")
    for warning in result.warnings:
        print(f"  warning: {warning}")
    with tempfile.TemporaryDirectory() as folder:
        result.model.save(Path(folder) / "model.safetensors")
        model = torchlpv.load(Path(folder) / "model.safetensors")
    for label, test in benchmark.tests.items():
        run = model.run(test, initial=test.y[:STATE])
        if run.diverged:
            print(f"  {label}: diverged at sample {run.diverged_at}")
        else:
            error = np.sqrt(np.mean((run.y - test.y)[STATE:] ** 2)) * benchmark.per_unit
            print(f"  {label}: {error:.4g} {benchmark.unit}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; all by default")
    parser.add_argument("--min-effect", type=float, nargs="+", default=[0.01, 0.0])
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"There is no benchmark {', '.join(unknown)}.")
    for name in arguments.names or BENCHMARKS:
        for min_effect in arguments.min_effect:
            report(name, BENCHMARKS[name](arguments.folder), min_effect)


if __name__ == "__main__":
    main()
