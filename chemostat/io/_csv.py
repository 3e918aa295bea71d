"""Results as CSV tables, with NumPy alone. docs/files.md describes the format."""

import csv
import io
import json
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..culture._units import unit_of
from ..results import Sweep
from ..results._series import VESSEL, compact, is_built_in, quantity_of, series_of
from ._layout import (
    Result,
    axes_of,
    axis_name,
    check_format,
    flatten,
    metadata_of,
    series_name,
    unflatten,
    units_of_axes,
)

_CELL = 30_000  # characters; a spreadsheet's cell holds little more
_BLOCK = 50_000  # rows turned into text at once
_LIMIT_LOCK = threading.Lock()


def columns_of(result: Result) -> dict[str, Any]:
    flat, axes = flatten(result), axes_of(result)
    grids = np.meshgrid(*axes.values(), flat.times, indexing="ij")
    columns = {name: grid.ravel() for name, grid in zip([*axes, "time"], grids, strict=True)}
    columns["substrate"] = flat.substrate.ravel()
    # A strain's name never comes first in a cell, where a spreadsheet could take it for a formula.
    parts = {f" of {name}": part for name, part in flat.strains.items() if len(flat._names) > 1}
    for suffix, part in {"": flat, **parts}.items():
        columns[f"biomass{suffix}"] = part.biomass.ravel()
        if part.count is not None:
            columns[f"count{suffix}"] = part.count.ravel()
        columns[f"washout_time{suffix}"] = np.repeat(part.washout_time, len(flat.times))
    series = series_of(flat)
    for name, place in _places(result).items():
        if isinstance(place, str) and place not in columns:
            columns[place] = series[name].flatten()
    return columns


def _places(result: Result) -> dict[str, str | float]:
    """Each series' column, or its one value. One that a sweep sets is in its axis's column."""
    axes, places = axes_of(result), {}
    grids = np.meshgrid(*axes.values(), [0], indexing="ij", sparse=True)
    for name, values in series_of(result).items():
        least = compact(values)
        place: str | float = series_name(name, axes)
        if is_built_in(name) and quantity_of(name) != "solute" and least.size == 1:
            place = least.item()
        for axis, grid in zip(axes, grids, strict=False):
            if name in VESSEL and axis in (name, f"reactor.{name}") and np.array_equal(least, grid):
                place = axis
        places[name] = place
    return places


def units_of_columns(result: Result, columns: Iterable[str]) -> dict[str, str]:
    """Those that are known."""
    axes = axes_of(result)
    of_series = {series_name(key, axes): quantity_of(key) for key in series_of(result)}
    quantities = {name: of_series.get(name, name.partition(" of ")[0]) for name in columns}
    units = {name: unit_of(result.units, quantity) for name, quantity in quantities.items()}
    return {name: unit for name, unit in (units | units_of_axes(result)).items() if unit}


def write(results: Sequence[Result], file: BinaryIO) -> None:
    tables = [columns_of(result) for result in results]
    names = list(
        dict.fromkeys(name for table in sorted(tables, key=len, reverse=True) for name in table)
    )
    # The mark tells a spreadsheet that names are in UTF-8.
    encoding = "utf-8" if "".join(names).isascii() else "utf-8-sig"
    text = io.TextIOWrapper(file, encoding, newline="")
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(["model", *names, "metadata"])
    for result, table in zip(results, tables, strict=True):
        rows = len(table["time"])
        places = _places(result)
        metadata = metadata_of(result) | {"series": json.dumps(places), "rows": rows}
        # Another model of the table may have a column for what is constant in this one.
        fillers = {"run": 0} | {
            series_name(name, axes_of(result)): place
            for name, place in places.items()
            if not isinstance(place, str)
        }
        if isinstance(result, Sweep) and len(json.dumps(metadata)) > _CELL:
            metadata["parameters"] = json.dumps(dict.fromkeys(result.parameters))
        if len(json.dumps(metadata)) > _CELL:
            metadata["culture"] = "null"
        label = result.label if result.label[:1].isalnum() else f"'{result.label}"
        for start in range(0, rows, _BLOCK):
            size = min(_BLOCK, rows - start)
            absent = {name: [fillers.get(name, "")] * size for name in names}
            cells = [
                table[n][start : start + size].tolist() if n in table else absent[n] for n in names
            ]
            notes = [json.dumps(metadata) if start == 0 else "", *[""] * (size - 1)]
            writer.writerows(zip([label] * size, *cells, notes, strict=True))
    text.detach()


@contextmanager
def _long_cells() -> Iterator[None]:
    """The csv module has one limit for the whole process, and metadata may be longer."""
    with _LIMIT_LOCK:
        usual = csv.field_size_limit(2**31 - 1)
        try:
            yield
        finally:
            csv.field_size_limit(usual)


def read(path: Path) -> list[Result]:
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file, _long_cells():
        try:
            header, *rows = list(csv.reader(file)) or [[]]
        except csv.Error:
            header, rows = [], []
    starts = [i for i, row in enumerate(rows) if header[-1:] == ["metadata"] and row and row[-1]]
    if not starts:
        check_format({}, path)
    if any(len(row) != len(header) for row in rows):
        raise ValueError(f"{path} is not whole: a row has been cut short")
    return [
        _result(dict(zip(header, zip(*rows[start:stop], strict=True), strict=True)), path)
        for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True)
    ]


def _result(columns: dict[str, Sequence[str]], path: Path) -> Result:
    metadata = json.loads(columns["metadata"][0])
    check_format(metadata, path)
    names = json.loads(metadata["strains"])
    suffixes = [f" of {name}" for name in names] if len(names) > 1 else [""]
    times = np.unique(np.array(columns["time"], dtype=float))
    if len(columns["time"]) != metadata["rows"]:
        raise ValueError(f"{path} is not whole: it should have {metadata['rows']} rows")
    if metadata["kind"] == "sweep":
        axes = json.loads(metadata["parameters"])
        for number, name in enumerate(axes):
            if axes[name] is None:
                axes[name] = list(dict.fromkeys(map(float, columns[axis_name(number, name)])))
        metadata["parameters"] = json.dumps(axes)

    def by_strain(name: str) -> Any:
        cells = [columns.get(name + suffix, [""]) for suffix in suffixes]
        if not cells[0][0]:
            return None
        kind = np.int64 if name == "count" and cells[0][0].isdigit() else float
        return np.array(cells, dtype=kind).reshape(len(names), -1, len(times))

    substrate = np.array(columns["substrate"], dtype=float).reshape(-1, len(times))
    curves = by_strain("biomass"), by_strain("count"), by_strain("washout_time")[..., 0]
    series = {
        name: np.array(columns[place], dtype=float).reshape(substrate.shape)
        if isinstance(place, str)
        else np.full((1, 1), float(place))
        for name, place in json.loads(metadata.get("series", "{}")).items()
    }
    return unflatten(metadata, times, substrate, *curves, extras={}, series=series)
