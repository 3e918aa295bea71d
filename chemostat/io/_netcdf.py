"""Results as xarray datasets and NetCDF-4 files. docs/files.md describes the format."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from .._extras import require
from ..culture._units import unit_of
from ._layout import Result, axes_of, check_format, flatten, metadata_of, unflatten, units_of_axes
from ._records import QUANTITIES, pack, unpack


def require_netcdf() -> Any:
    for module in ("h5py", "h5netcdf"):
        require(module, "data", "A NetCDF file")
    return require("xarray", "data", "A NetCDF file")


def to_dataset(result: Result) -> Any:
    xarray = require("xarray", "data", "to_xarray")
    flat, axes = flatten(result), axes_of(result)
    shape, strains = tuple(map(len, axes.values())), len(flat._names)
    variables: dict[str, Any] = {}
    for name, total, by_strain, last in [
        ("substrate", flat.substrate, None, ("time",)),
        ("biomass", flat.biomass, flat._biomass, ("time",)),
        ("count", flat.count, flat._count, ("time",)),
        ("washout_time", flat.washout_time, flat._washout_time, ()),
    ]:
        if total is not None:
            variables[name] = (*axes, *last), total.reshape((*shape, *total.shape[1:]))
            if by_strain is not None:
                values = by_strain.reshape((strains, *shape, *total.shape[1:]))
                variables[f"strain_{name}"] = ("strain", *axes, *last), values
    labels = {**axes, "time": flat.times, "strain": list(flat._names)}
    dataset = xarray.Dataset(variables | pack(flat._extras), labels, metadata_of(result))
    of_axes = units_of_axes(result)
    for name, variable in dataset.variables.items():
        quantity = QUANTITIES.get(name, name.removeprefix("strain_"))
        if unit := of_axes.get(name, unit_of(result.units, quantity)):
            variable.attrs["units"] = unit
    return dataset


def to_bytes(result: Result) -> memoryview:
    """HDF5 does not survive a full disk well, so the file is made in memory."""
    require_netcdf()
    import h5netcdf
    import h5py

    buffer, dataset = io.BytesIO(), to_dataset(result)
    # xarray's writer takes a lock on any Dask cluster that is open, and fails on a buffer.
    with h5netcdf.File(buffer, "w") as file:
        file.dimensions = dict(dataset.sizes)
        file.attrs.update(dataset.attrs)
        for name, variable in dataset.variables.items():
            values, kind = variable.values, variable.dtype
            if kind.kind in "OTU":
                values, kind = values.astype(object), h5py.string_dtype()
            file.create_variable(name, variable.dims, kind, values).attrs.update(variable.attrs)
    return buffer.getbuffer()


def read(path: Path) -> Result:
    xarray = require_netcdf()
    try:
        # Times stay numbers, whatever their unit is called.
        dataset = xarray.load_dataset(
            path, engine="h5netcdf", decode_times=False, decode_timedelta=False
        )
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is not a whole NetCDF-4 file: {error}") from error
    check_format(dataset.attrs, path)
    arrays = {name: np.asarray(values) for name, values in dataset.variables.items()}
    times, strains = arrays["time"], len(arrays["strain"])
    washout_time = arrays["strain_washout_time"].reshape(strains, -1)
    shape = (*washout_time.shape, len(times))
    count = arrays["strain_count"].reshape(shape) if "strain_count" in arrays else None
    curves = arrays["substrate"].reshape(shape[1:]), arrays["strain_biomass"].reshape(shape), count
    return unflatten(dataset.attrs, times, *curves, washout_time, extras=unpack(arrays))
