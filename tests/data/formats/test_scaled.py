"""Files that store counts, or each channel's own start and rate."""

import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file, savemat

from scripts.sample_files import others
from torchlpv import DataError
from torchlpv.data import read_channels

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


@pytest.mark.parametrize("field", ["ScaleFactor", "scale_factor", "add_offset", "conversion", "FillValue"])
def test_a_field_of_a_mat_struct_is_no_attribute(field, tmp_path, read):
    savemat(tmp_path / "a.mat", {"y": {"data": 1.0 * COUNTS, field: 7.0, "offset": 2.0}})
    np.testing.assert_array_equal(read(tmp_path / "a.mat", None, fs=1).y, COUNTS)


@pytest.mark.parametrize("field", ["ScaleFactor", "conversion"])
def test_counts_beside_such_a_field_get_a_notice(field, tmp_path, read):
    savemat(tmp_path / "a.mat", {"y": {"data": COUNTS, field: 7.0}})
    record = read(tmp_path / "a.mat", None, fs=1)
    np.testing.assert_array_equal(record.y, COUNTS)
    assert "= 7, which was not applied" in record.notices[0]


def nwb_series(file, name, values, **about):
    group = file.create_group(f"acquisition/{name}")
    group.attrs["neurodata_type"] = "TimeSeries"
    group.create_dataset("data", data=values).attrs.update({"conversion": 1.0, "unit": "volts"} | about)
    return group


def test_an_nwb_series_has_a_rate_and_a_conversion_for_each_channel(tmp_path, read):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        for name, rate in (("probe_1", 20), ("probe_2", 30)):
            series = nwb_series(file, name, np.c_[COUNTS, COUNTS[::-1]], conversion=0.5, offset=1.0)
            series["channel_conversion"] = np.array([1, 8], "f4")
            series.create_dataset("starting_time", data=1.5).attrs["rate"] = np.float32(rate)
    record = read(tmp_path / "a.nwb", "probe_1_0", "probe_1_1")
    np.testing.assert_array_equal([record.u, record.y], [0.5 * COUNTS + 1, 4 * COUNTS[::-1] + 1])
    assert (record.fs, record.start_time, record.labels["y"].unit, record.notices) == (20, 1.5, "volts", ())


def test_nwb_series_share_their_timestamps_by_a_link(truth, tmp_path, read, same):
    t, u, y = truth
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        nwb_series(file, "u", u)["timestamps"] = t
        nwb_series(file, "y", y)["timestamps"] = h5py.SoftLink("/acquisition/u/timestamps")
    same(read(tmp_path / "a.nwb"))


# The values of NC_FILL_SHORT, NC_FILL_INT, NC_FILL_FLOAT and NC_FILL_DOUBLE in netcdf.h.
FILLS = {"i2": -32767, "i4": -2147483647, "f4": 9.9692099683868690e36, "f8": 9.9692099683868690e36}


@pytest.mark.parametrize("kind", FILLS)
def test_netcdfs_default_fill_is_missing_in_every_type(kind, tmp_path):
    stored = np.array([30_000, -30_000, FILLS[kind], FILLS[kind]], kind)
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        file.createDimension("n", 4)
        file.createVariable("y", kind, ("n",))[:] = stored
    with h5py.File(tmp_path / "b.nc", "w") as file:
        file.create_dataset("y", data=stored, fillvalue=stored[-1])
    for name in ("a.nc", "b.nc"):
        (channel,) = read_channels(tmp_path / name).channels
        np.testing.assert_array_equal(channel.values, [30_000, -30_000, np.nan, np.nan])
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        file["y"] = stored
    np.testing.assert_array_equal(read_channels(tmp_path / "plain.h5").channels[0].values, stored)


@pytest.mark.parametrize("name", ["mode", "variables", "dimensions", "fp", "data"])
def test_netcdf_attributes_may_have_any_name(name, truth, tmp_path, read, same):
    # SciPy cannot write these names either, so they replace a stand-in of the same length.
    stand_in, (t, u, y) = "Q" * len(name), truth
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        setattr(file, stand_in, "test")
        file.createDimension("t", None)
        for title, values in {"t": t, "u": u, "y": y}.items():
            file.createVariable(title, "f8", ("t",))[:] = values
            setattr(file.variables[title], stand_in, "raw")
    marked = (tmp_path / "a.nc").read_bytes()
    length = len(name).to_bytes(4, "big")
    (tmp_path / "a.nc").write_bytes(marked.replace(length + stand_in.encode(), length + name.encode()))
    same(read(tmp_path / "a.nc"))


def test_a_netcdf_4_variable_may_end_before_its_unlimited_dimension(truth, tmp_path, read):
    t, u, y = truth
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.create_dataset("time", data=t, maxshape=(None,)).make_scale()
        for name, values in {"u": u, "y": y[:50]}.items():
            file.create_dataset(name, data=values, maxshape=(None,)).dims[0].attach_scale(file["time"])
    record = read(tmp_path / "a.nc")
    np.testing.assert_array_equal([record.u, record.y], [u, np.r_[y[:50], [np.nan] * 10]])
