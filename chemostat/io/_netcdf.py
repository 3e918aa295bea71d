"""Results as xarray datasets and NetCDF-4 files. docs/files.md describes the format."""

import io
import json
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from .._extras import require
from ..culture._units import unit_of
from ..results._series import compact, is_built_in, quantity_of, series_of, solute_in, title_of
from ._layout import (
    Result,
    axes_of,
    check_format,
    flatten,
    metadata_of,
    series_name,
    unflatten,
    units_of_axes,
)
from ._records import QUANTITIES, pack, unpack

_LONGEST_NAME = 255  # bytes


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
    series = series_of(result)
    places = {name: _variable_name(name, result) for name in series if is_built_in(name)}
    for name, place in places.items():
        if quantity_of(name) == "solute":
            variables[place] = (*axes, "time"), series[name].copy()
        else:
            variables[place] = _without_repeats(series[name], list(axes))
    if curves := result.curves:
        labels["model_curve"] = list(curves)
        variables["model_curves"] = ("model_curve", *axes, "time"), np.stack(list(curves.values()))
    metadata = metadata_of(result) | {"series": json.dumps(places)}
    dataset = xarray.Dataset(variables | pack(flat._extras), labels, metadata)
    of_axes = units_of_axes(result)
    quantities = QUANTITIES | {place: quantity_of(name) for name, place in places.items()}
    for name, variable in dataset.variables.items():
        quantity = quantities.get(name, name.removeprefix("strain_"))
        if unit := of_axes.get(name, unit_of(result.units, quantity)):
            variable.attrs["units"] = unit
    return dataset


def _variable_name(key: str, result: Result) -> str:
    """A solute whose name NetCDF forbids goes by its position."""
    name, solute = series_name(key, axes_of(result)), solute_in(key)
    is_legal = name.isprintable() and name == unicodedata.normalize("NFC", name).rstrip()
    if solute is None or (is_legal and "/" not in name and len(name.encode()) <= _LONGEST_NAME):
        return name
    return title_of(key.removesuffix(solute) + f"solute_{list(result.solutes).index(solute)}")


def _without_repeats(values: Any, axes: list[str]) -> tuple[tuple[str, ...], Any]:
    """Over time, and over only those axes along which it changes."""
    least = compact(values)
    kept = {axis: size for axis, size in zip(axes, least.shape, strict=False) if size > 1}
    over_time = np.broadcast_to(least, (*least.shape[:-1], values.shape[-1]))
    return (*kept, "time"), over_time.reshape(*kept.values(), values.shape[-1]).copy()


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
    sizes = dict(dataset["substrate"].sizes)
    series = {
        name: dataset[place].variable.set_dims(sizes).values.reshape(shape[1:])
        for name, place in json.loads(dataset.attrs.get("series", "{}")).items()
    }
    if "model_curves" in arrays:
        own = arrays["model_curves"].reshape(len(arrays["model_curve"]), *shape[1:])
        series |= dict(zip(arrays["model_curve"].tolist(), own, strict=True))
    extras = unpack(arrays)
    return unflatten(dataset.attrs, times, *curves, washout_time, extras=extras, series=series)
