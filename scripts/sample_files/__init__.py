"""A small file of every format that torchlpv reads, for the readers' shared tests and for fuzzing.

Each writer takes a path and the arrays t, u and y, evenly sampled. Reading the file's channels `u` and `y`
must give them back. A new format needs a writer here, or a test fails.
"""

from . import matlab, others

WRITERS = {
    "LVM": others.lvm,
    "Yokogawa CSV": others.yokogawa,
    "serial log": others.serial_log,
    "Octave text": others.octave,
    "UFF 58": others.uff,
    "MAT v4": others.modelica,
    "MAT v5": matlab.timetable,
    "HDF5": others.netcdf_4,
    "netCDF": others.netcdf,
    "NPY or NPZ": others.npz,
    "Parquet or Feather": others.parquet,
    "TDMS": others.tdms,
    "xlsx": others.xlsx,
}
