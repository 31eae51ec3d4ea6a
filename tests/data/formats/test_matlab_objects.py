import numpy as np
import pytest

from scripts.sample_files.matlab import MARK, Object, duration, save, table, timetable_of
from torchlpv import DataError
from torchlpv.data import Label, read_channels


def timeseries(data, time=None, name="unnamed", **timing):
    timing = Object("tsdata.timemetadata", {"Units": "seconds", "Time_": time, **timing})
    about = Object("tsdata.datametadata", {"Units": "V"})
    return Object("timeseries", {"Name": name, "DataInfo": about, "TimeInfo": timing, "Data_": data})


def datetime(seconds):
    millis = 1000 * seconds + 0.0001
    return Object("datetime", {"data": 1.7e12 + millis + 1j * (millis - (1.7e12 + millis - 1.7e12))})


def regular(**step):
    return {"origin": duration(0.0), "stepSize": duration(np.nan), "sampleRate": np.nan} | step


def logged(t, **signals):
    kind = "Simulink.SimulationData."
    elements = [Object(f"{kind}Signal", {"Name": n, "Values": timeseries(x, t)}) for n, x in signals.items()]
    storage = Object(f"{kind}Storage.RamDatasetStorage", {"any": {"Elements": elements}})
    return Object(f"{kind}Dataset", {"any": {"Storage": storage}})


VARIABLES = {
    "table": lambda t, u, y: {"T": table({"t": t, "note": ["ok"] * 60, "u": u, "y": y}, 60)},
    "table with durations": lambda t, u, y: {"T": table({"u": u, "y": y, "when": duration(t)}, 60)},
    "table in a struct": lambda t, u, y: {"run": {"T": table({"u": u, "y": y}, 60), "Ts": 0.05}},
    "timetable": lambda t, u, y: {"T": timetable_of({"u": u, "y": y}, 60, datetime(t))},
    "timetable with a rate": lambda t, u, y: {
        "T": timetable_of({"u": u, "y": y}, 60, regular(specifiedAsRate=1.0, sampleRate=20.0))
    },
    "timetable with a step": lambda t, u, y: {
        "T": timetable_of({"u": u, "y": y}, 60, regular(specifiedAsRate=0.0, stepSize=duration(0.05)))
    },
    "timeseries": lambda t, u, y: {"u": timeseries(u, t), "y": timeseries(y.reshape(1, 1, -1), t)},
    "timeseries by their names": lambda t, u, y: {"a": timeseries(u, t, "u"), "b": timeseries(y, t, "y")},
    "uniform timeseries": lambda t, u, y: {
        name: timeseries(x, Start_=0.0, Increment_=50.0, Length=60.0, Units="milliseconds")
        for name, x in (("u", u), ("y", y))
    },
    "simulation": lambda t, u, y: {
        "out": Object("Simulink.SimulationOutput", {"Data": {"tout": t, "logsout": logged(t, u=u, y=y)}})
    },
}


@pytest.mark.parametrize("hdf5", [False, True], ids=["v7", "v7.3"])
@pytest.mark.parametrize("kind", VARIABLES)
def test_objects(kind, hdf5, truth, tmp_path, read, same):
    save(tmp_path / "a.mat", VARIABLES[kind](*truth), hdf5)
    record = read(tmp_path / "a.mat")
    same(record)
    assert record.notices == ()


def test_units_and_matrices(truth, tmp_path, read, same):
    t, u, y = truth
    variables = {"T": table({"t": t, "x": np.c_[u, y]}, 60, ("s", "mm"))}
    save(tmp_path / "a.mat", variables | {"wide": timeseries(np.array([u, y])[:, None], t)})
    assert read(tmp_path / "a.mat", "x_0", "x_1").labels["y"] == Label("x_1", "mm")
    same(read(tmp_path / "a.mat", "wide_0", "wide_1"))


def test_other_or_odd_objects_are_named_and_the_rest_is_read(truth, tmp_path, read, same):
    odd = {"sys": Object("tf", {}), "short": table({"x": truth[0][:9]}, 60)}
    save(tmp_path / "a.mat", odd | dict(zip("tuy", truth, strict=True)))
    record = read(tmp_path / "a.mat")
    same(record)
    assert "sys (a MATLAB tf), short (a MATLAB table)" in record.notices[0]


@pytest.mark.parametrize(
    "variable",
    [
        Object("Simulink.SimulationOutput", {"Data": np.array([MARK, 2, 1, 1, 1, 1], np.uint32)}),
        timeseries(np.ones(9), Start_=0.0, Increment_=1.0, Length=1e12),
    ],
    ids=["holds itself", "claims a length"],
)
def test_objects_meet_the_limits(variable, tmp_path):
    save(tmp_path / "a.mat", {"x": variable})
    with pytest.raises(DataError, match="limit"):
        read_channels(tmp_path / "a.mat")


@pytest.mark.parametrize("fs", [3.0, 48e3, 3e6, 7e8])
@pytest.mark.parametrize("stored", ["step", "times"])
def test_a_timetable_keeps_its_step_finer_than_nanoseconds(stored, fs, truth, tmp_path, read):
    times = regular(specifiedAsRate=0.0, stepSize=duration(1 / fs))
    times = times if stored == "step" else duration(np.arange(60) / fs)
    save(tmp_path / "a.mat", {"T": timetable_of({"u": truth[1], "y": truth[2]}, 60, times)})
    record = read(tmp_path / "a.mat")
    assert (record.fs, record.notices) == (pytest.approx(fs, rel=1e-6), ())


def test_the_signals_of_a_logged_bus(truth, tmp_path, read, same):
    t, u, y = truth
    log = logged(t, left=u, right=u)
    left, right = log.properties["any"]["Storage"].properties["any"]["Elements"]
    left.properties["Values"] = {"force": timeseries(u, t), "speed": timeseries(y, t)}
    right.properties["Values"] = {"force": timeseries(y, t), "speed": timeseries(u, t)}
    save(tmp_path / "a.mat", {"logsout": log})
    same(read(tmp_path / "a.mat", "left.force", "left.speed"))
