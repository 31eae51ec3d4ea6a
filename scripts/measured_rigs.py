"""Other people's rigs, each split into a part to fit and tests. docs/benchmarks.md says where to get them."""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from scipy.io import loadmat

from torchlpv import Record, read_record


@dataclass(frozen=True)
class Benchmark:
    fit: Record
    tests: dict[str, Record]
    unit: str
    per_unit: float = 1.0  # of the output, in `unit`
    state: int = 50  # the first samples of a test give the state, and are not scored


def _split(record: Record, fitted: int, unit: str, state: int = 50) -> Benchmark:
    return Benchmark(record[:fitted], {"the rest": record[fitted:]}, unit, state=state)


def silverbox(folder: Path) -> Benchmark:
    whole = read_record(folder / "silverbox" / "SNLS80mV.mat", input="V1", output="V2", fs=610.35)
    tests = {"multisine": whole[105712:127400], "arrow": whole[100:40575]}
    return Benchmark(whole[40650:105712], tests, "mV", 1e3)


def emps(folder: Path) -> Benchmark:
    def read(name: str) -> Record:
        content = loadmat(folder / "emps" / name)
        return Record(content["vir"].ravel() * content["gtau"].item(), content["qm"].ravel(), 1000.0)

    return Benchmark(read("DATA_EMPS.mat"), {"pulses": read("DATA_EMPS_PULSES.mat")}, "mm", 1e3, 20)


def tanks(folder: Path) -> Benchmark:
    path = folder / "cascaded_tanks" / "dataBenchmark.mat"
    fit, test = (read_record(path, input=f"u{part}", output=f"y{part}", fs=0.25) for part in ("Est", "Val"))
    return Benchmark(fit, {"validation": test}, "V")


def hair_dryer(folder: Path) -> Benchmark:
    u, y = loadmat(folder / "hair_dryer" / "hairdryer.mat")["hairdryer"].T
    return _split(Record(u, y, 12.5), 500, "V")


def lamp(folder: Path) -> Benchmark:
    _, u, y = np.loadtxt(folder / "lamp" / "heating_system.dat").T
    return _split(Record(u, y, 0.5), 400, "K")


def bouc_wen(folder: Path) -> Benchmark:
    def read(name: str) -> Record:
        with h5py.File(folder / "bouc_wen" / name) as file:
            return Record(np.ravel(file["multisine/u"]), np.ravel(file["multisine/y"]), 750.0)

    return Benchmark(read("train.h5"), {"multisine": read("test.h5")}, "µm", 1e6)


def heater_board(folder: Path) -> Benchmark:
    """Fitted up to the second heater's last step. The clock's jitter of 2 % is ignored."""
    table = np.loadtxt(folder / "heater_board" / "energy_balance_mimo.csv", delimiter=",", skiprows=1)
    return _split(Record(table[:, 1:3], table[:, 3:5], 1 / np.diff(table[:, 0]).mean()), 450, "K", 20)


def two_masses(folder: Path) -> Benchmark:
    """The two positions, without the velocities that were computed from them."""
    table = np.loadtxt(folder / "two_masses" / "real_double_linear_h_1.txt", comments="%")
    return _split(Record(None, table[:, 2:4], 1 / np.diff(table[:, 1]).mean()), 330, "pixels", 30)


BENCHMARKS = {
    load.__name__: load
    for load in (hair_dryer, lamp, tanks, bouc_wen, emps, silverbox, heater_board, two_masses)
}
