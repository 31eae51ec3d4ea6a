"""Files that store counts, or each channel's own start and rate."""

import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file, savemat

from scripts.sample_files import others
from torchlpv import DataError
from torchlpv.data import Label, read_channels

COUNTS = np.array([-100, 7, 20, 127, 3, -1], "i2")


@pytest.mark.parametrize(
    ("about", "values"),
    [
        ({"scale_factor": 0.5, "add_offset": 1}, 0.5 * COUNTS + 1),
        ({"add_offset": 1, "missing_value": 7}, [-99, np.nan, 21, 128, 4, 0]),
        ({"scale_factor": 2, "valid_range": [0, 100]}, [np.nan, 14, 40, np.nan, 6, np.nan]),
        ({"_Unsigned": "true", "_FillValue": np.int16(-1)}, [65436, 7, 20, 127, 3, np.nan]),
        ({"scale_factor": 2, "valid_range": [0.0, 100.0]}, [np.nan, 14, 40, np.nan, 6, np.nan]),
        ({"scale_factor": -0.5, "valid_min": -10.0}, [50, -3.5, -10, np.nan, -1.5, 0.5]),
        ({"scale_factor": "0.5"}, 0.5 * COUNTS),
        ({"missing_value": np.array([7, -1], "i2")}, [-100, np.nan, 20, 127, 3, np.nan]),
        ({"conversion": 0.5, "offset": 1}, 0.5 * COUNTS + 1),
    ],
)
def test_attributes_unpack_the_values(about, values, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("y", data=COUNTS).attrs.update(about)
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        file.createDimension("n", 6)
        variable = file.createVariable("y", "i2", ("n",))
        variable[:] = COUNTS
        for name, value in about.items():
            setattr(variable, name, value)
    for name in ("a.h5", "a.nc"):
        (channel,) = read_channels(tmp_path / name).channels
        np.testing.assert_array_equal(channel.values, values)


def test_what_was_never_written_is_missing_in_a_packed_array(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.create_dataset("y", data=np.array([4, -32767, 2], "i2")).attrs["scale_factor"] = 0.5
    np.testing.assert_array_equal(read_channels(tmp_path / "a.nc").channels[0].values, [2, np.nan, 1])


def classic_netcdf(path, axes, signals):
    with netcdf_file(path, "w") as file:
        for name, (values, unit) in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file.variables[name].units = unit
        for name, (values, axis) in signals.items():
            file.createVariable(name, "f8", (axis,))[:] = values


def dimension_scales(path, axes, signals):
    with h5py.File(path, "w") as file:
        for name, (values, unit) in axes.items():
            file.create_dataset(name, data=values).attrs["units"] = unit
            file[name].make_scale()
        for name, (values, axis) in signals.items():
            file.create_dataset(name, data=values).dims[0].attach_scale(file[axis])


@pytest.mark.parametrize("save", [classic_netcdf, dimension_scales])
def test_a_variable_runs_along_its_own_dimension(save, truth, tmp_path, read, same):
    t, u, y = truth
    axes = {"time": (3 * t, "s"), "fast": (t, "s"), "bin": (t, "Hz")}
    save(tmp_path / "a", axes, {"u": (u, "fast"), "y": (y, "fast"), "slow": (y, "time"), "gain": (y, "bin")})
    same(read(tmp_path / "a"))
    assert read(tmp_path / "a", None, "slow").fs == pytest.approx(20 / 3)
    with pytest.raises(DataError, match="spectrum"):
        read(tmp_path / "a", None, "gain")


def test_a_scale_of_an_unknown_convention_gets_a_notice(tmp_path, read):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("y", data=COUNTS).attrs["gain"] = 0.01
    assert "gain = 0.01, which was not applied" in read(tmp_path / "a.h5", None, fs=1).notices[0]


def test_times_since_two_dates_are_on_one_clock(truth, tmp_path, read):
    t, u, y = truth
    with h5py.File(tmp_path / "a.nc", "w") as file:
        for name, x, time, unit in (
            ("u", u, t, "seconds since 2024-03-04 00:00:00"),
            ("y", y, 1000 * t + 1250, "milliseconds since 2024-3-3 17:59:59 -6:00"),
        ):
            file[f"{name}_run/{name}"] = x
            file.create_dataset(f"{name}_run/time", data=time).attrs["units"] = unit
    record = read(tmp_path / "a.nc")
    np.testing.assert_array_equal([record.u, record.y], [u[5:], y[:55]])


def keysight(values, packed):
    about = {"XInc": 0.05, "XOrg": -1.0, "XUnits": "Second", "YInc": 1e-4, "YOrg": 0.5, "YUnits": "Volt"}
    return np.round((values - 0.5) / 1e-4).astype("i2") if packed else values, about


@pytest.mark.parametrize("packed", [True, False])
def test_a_scopes_waveforms(packed, truth, tmp_path, read):
    waveforms = {f"Channel {i}": keysight(truth[i], packed) for i in (1, 2)}
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, (values, about) in waveforms.items():
            file.create_dataset(f"Waveforms/{name}/{name}Data", data=values).attrs["StartIndex"] = 0
            file[f"Waveforms/{name}"].attrs.update(about)
    savemat(
        tmp_path / "a.mat", {n.replace(" ", "_"): {"Data": x, **about} for n, (x, about) in waveforms.items()}
    )
    for name in ("a.h5", "a.mat"):
        record = read(tmp_path / name, "Channel 1", "Channel 2")
        np.testing.assert_allclose([record.u, record.y], truth[1:], atol=1e-4)
        assert (record.fs, record.start_time, record.labels["y"].unit, record.notices) == (20, -1, "Volt", ())


def scales(last):
    linear = {"Scale_Type": "Linear", "Linear_Slope": 0.5, "Linear_Y_Intercept": 0.0}
    about = {f"NI_Scale[0]_{name}": value for name, value in linear.items()}
    return about | {"NI_Scale[1]_Scale_Type": last, f"NI_Scale[1]_{last}_Input_Source": 0}


def test_tdms_scales(truth, tmp_path, read):
    t, u, y = truth
    path = tmp_path / "a.tdms"
    others.tdms(path, t, u, 2 / y, y=scales("Reciprocal"))
    np.testing.assert_allclose(read(path).y, y, rtol=1e-14)
    others.tdms(path, t, u, y, y=scales("Logarithmic"))
    with pytest.raises(DataError, match="raw counts under a scale of the type 'Logarithmic'"):
        read(path)
    assert read(path, None, "u").notices == ()
    others.tdms(path, t, u, y, y=scales("Logarithmic") | {"NI_Scaling_Status": "scaled"})
    np.testing.assert_array_equal(read(path).y, y)


def test_tdms_channels_with_their_own_start_rate_and_axis(truth, tmp_path, read, same):
    t, u, y = truth
    path, start = tmp_path / "a.tdms", np.datetime64("2024-03-04T10:00:00.000")
    others.tdms(path, t, u, y[5:], u={"wf_start_time": start}, y={"wf_start_time": start + 250})
    record = read(path)
    np.testing.assert_array_equal([record.u, record.y], [u[5:], y[5:]])
    others.tdms(
        path, t, u, y, u={"wf_start_time": start}, y={"wf_start_time": np.datetime64("1904-01-01", "us")}
    )
    same(read(path))
    others.tdms(path, t, u[::2], y, u={"wf_increment": 0.1})
    np.testing.assert_allclose(read(path).u, u[:59], atol=1e-5)
    others.tdms(path, t, u, y, y={"wf_xname": "Frequency", "wf_xunit_string": "Hz"})
    with pytest.raises(DataError, match="spectrum"):
        read(path)


@pytest.mark.parametrize("form", [{}, {"binary": True}, {"even": False}], ids=["text", "58b", "uneven"])
def test_uff(form, tmp_path, read):
    t = np.arange(61) / 512 + 0.5
    u, y = np.sin(40 * t), np.cos(70 * t)
    other = b"    -1\n   164\n         1SI\n    -1\n"
    path = tmp_path / "a.unv"
    path.write_bytes(other + others.uff_dataset("u", t, u, **form) + others.uff_dataset("NONE", t, y, **form))
    record = read(path, "u", "4+Z")
    np.testing.assert_allclose([record.u, record.y], [u, y], atol=1e-12)
    assert (record.fs, record.labels["y"]) == (512, Label("Force 4+Z", "N"))


@pytest.mark.parametrize(
    ("kind", "axis", "cause"), [(2, 18, "spectrum"), (0, 18, "spectrum"), (7, 17, "correl")]
)
def test_uff_functions_that_are_no_recordings(kind, axis, cause, truth, write, read):
    t, u, y = truth
    with pytest.raises(DataError, match=cause):
        read(write(others.uff_dataset("u", t, u) + others.uff_dataset("y", t, y, kind, axis)))
