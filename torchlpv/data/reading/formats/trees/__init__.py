"""Turning nested structs, groups and objects into channels, for MAT, HDF5, netCDF, NPZ and dicts."""
