"""Other people's rigs, each split into a part to fit and tests. docs/benchmarks.md says where to get them."""

from pathlib import Path

import h5py
import numpy as np
from scipy.io import loadmat
from scipy.signal import resample_poly

from scripts.catalogue.split import Split, split_at
from torchlpv import Record, read_record


def silverbox(folder: Path) -> Split:
    whole = read_record(folder / "silverbox" / "SNLS80mV.mat", input="V1", output="V2", fs=610.35)
    tests = {"multisine": whole[105712:127400], "arrow": whole[100:40575]}
    return Split(whole[40650:105712], tests, "mV", 1e3)


def emps(folder: Path) -> Split:
    def read(name: str) -> Record:
        content = loadmat(folder / "emps" / name)
        return Record(content["vir"].ravel() * content["gtau"].item(), content["qm"].ravel(), 1000.0)

    return Split(read("DATA_EMPS.mat"), {"pulses": read("DATA_EMPS_PULSES.mat")}, "mm", 1e3, 20)


def tanks(folder: Path) -> Split:
    path = folder / "cascaded_tanks" / "dataBenchmark.mat"
    fit, test = (read_record(path, input=f"u{part}", output=f"y{part}", fs=0.25) for part in ("Est", "Val"))
    return Split(fit, {"validation": test}, "V")


def hair_dryer(folder: Path) -> Split:
    u, y = loadmat(folder / "hair_dryer" / "hairdryer.mat")["hairdryer"].T
    return split_at(Record(u, y, 12.5), 500, "V")


def lamp(folder: Path) -> Split:
    _, u, y = np.loadtxt(folder / "lamp" / "heating_system.dat").T
    return split_at(Record(u, y, 0.5), 400, "K")


def bouc_wen(folder: Path) -> Split:
    def read(name: str) -> Record:
        with h5py.File(folder / "bouc_wen" / name) as file:
            return Record(np.ravel(file["multisine/u"]), np.ravel(file["multisine/y"]), 750.0)

    return Split(read("train.h5"), {"multisine": read("test.h5")}, "µm", 1e6)


def heater_board(folder: Path) -> Split:
    """Fitted up to the second heater's last step. The clock's jitter of 2 % is ignored."""
    table = np.loadtxt(folder / "heater_board" / "energy_balance_mimo.csv", delimiter=",", skiprows=1)
    return split_at(Record(table[:, 1:3], table[:, 3:5], 1 / np.diff(table[:, 0]).mean()), 450, "K", 20)


def two_masses(folder: Path) -> Split:
    """The two positions, without the velocities that were computed from them."""
    table = np.loadtxt(folder / "two_masses" / "real_double_linear_h_1.txt", comments="%")
    return split_at(Record(None, table[:, 2:4], 1 / np.diff(table[:, 1]).mean()), 330, "pixels", 30)


def wiener_hammerstein(folder: Path) -> Split:
    path = folder / "wiener_hammerstein" / "WienerHammerBenchmark.csv"
    u, y = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1)).T
    whole = Record(u, y, 51_200.0)
    return Split(whole[5200:105200], {"the rest": whole[105200:184000]}, "mV", 1e3)


def coupled_drives(folder: Path) -> Split:
    """Two runs of one rig, whose speed sensor has no sign."""
    path = folder / "coupled_drives" / "DATAUNIF.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(4))
    first, second = (Record(table[:, run], table[:, 2 + run], 50.0) for run in range(2))
    tests = {"first run": first[400:], "second run": second[400:]}
    return Split([first[:400], second[:400]], tests, "V", state=10)


def lithium_cell(folder: Path) -> Split:
    """The log's clock is uneven, so it is interpolated to 10 Hz and then decimated to 1 Hz."""

    def read(name: str) -> Record:
        log = loadmat(folder / "lithium_cell" / f"pan_25C_{name}.mat", simplify_cells=True)["meas"]
        even = np.arange(0.0, log["Time"][-1], 0.1)
        fast = (np.interp(even, log["Time"], log[channel]) for channel in ("Current", "Voltage"))
        current, voltage = (resample_poly(signal, 1, 10, padtype="line") for signal in fast)
        return Record(current, voltage, 1.0)

    return Split(read("cycle_1"), {"cycle 2": read("cycle_2"), "US06": read("us06")}, "mV", 1e3)


def hydraulic_arm(folder: Path) -> Split:
    """The file states neither a rate nor a unit."""
    content = loadmat(folder / "hydraulic_arm" / "actuator.mat")
    u, y = (content[name].ravel().astype(float) for name in ("u", "p"))
    return split_at(Record(u, y, 1.0), 512, "as logged", 10)


def ball_beam(folder: Path) -> Split:
    """The ball integrates twice, so a long free run would only show drift. The tests are 100 samples each."""
    u, y = loadmat(folder / "ball_beam" / "ballbeam.mat")["ballbeam"].T
    whole = Record(u, y, 10.0)
    tests = {f"from sample {start}": whole[start : start + 100] for start in range(600, 1000, 100)}
    return Split(whole[:600], tests, "as logged", state=30)


def piezo(folder: Path) -> Split:
    """Hysteresis loops, each named for its amplitude. The file states neither a rate nor a unit."""
    content = loadmat(folder / "piezo" / "piezo_loops.mat")

    def loop(name: str) -> Record:
        return Record(content[f"Vplus_{name}kv"].ravel(), content[f"Displacement_{name}kv"].ravel(), 1.0)

    tests = {"1 kV": loop("1"), "1.5 kV": loop("15")}
    return Split([loop("08"), loop("11"), loop("19")], tests, "as logged", state=10)


# Each gives a `Split` from the data's folder. Every one's test errors have been in view, so none is blind.
DEVELOPMENT = {
    load.__name__: load
    for load in (
        hair_dryer,
        lamp,
        tanks,
        heater_board,
        two_masses,
        coupled_drives,
        hydraulic_arm,
        ball_beam,
        piezo,
        silverbox,
        emps,
        bouc_wen,
        wiener_hammerstein,
        lithium_cell,
    )
}
