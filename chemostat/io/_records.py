"""Snapshots and the tables of a run, as flat arrays of numbers and text."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._numerics.piecewise import Piecewise
from ..results import DensitySnapshot, MassSnapshot
from ..results._curves import Extras

_TABLES = ("events", "founders", "regimes")
QUANTITIES = {
    name: quantity
    for quantity, names in {
        "time": "events_time founders_time regimes_start regimes_end snapshot_time",
        "mass": "cell_mass piece_end founders_mass "
        "events_mass events_first_mass events_second_mass",
        "density": "piece_density",
    }.items()
    for name in names.split()
}

Variables = dict[str, tuple[tuple[str, ...], Any]]  # each array with the names of its axes


def pack(extras: Mapping[int, Extras]) -> Variables:
    variables = _pack_snapshots(extras)
    for name in _TABLES:
        tables = {run: t for run in sorted(extras) if (t := getattr(extras[run], name)) is not None}
        if tables:
            joined = np.concatenate(list(tables.values()))
            runs = np.repeat(list(tables), [len(table) for table in tables.values()])
            variables[f"{name}_run"] = (name,), runs
            variables |= {
                f"{name}_{field}": ((name,), joined[field]) for field in joined.dtype.names or ()
            }
    return variables


def _pack_snapshots(extras: Mapping[int, Extras]) -> Variables:
    rows, pieces = [], []
    masses: list[Any] = [np.empty(0)]
    for run in sorted(extras):
        for time, parts in extras[run].snapshots.items():
            for strain, part in enumerate(parts):
                if isinstance(part, MassSnapshot):
                    masses.append(part.masses)
                    rows.append((run, time, strain, len(part.masses), 0))
                else:
                    pieces.append(part._parts[0])
                    rows.append((run, time, strain, 0, len(pieces[-1].scales)))
    if not rows:
        return {}
    names = ("run", "time", "strain", "cells", "pieces")
    columns = zip(names, zip(*rows, strict=True), strict=True)
    variables: Variables = {f"snapshot_{n}": (("snapshot",), np.array(c)) for n, c in columns}
    variables["cell_mass"] = ("cell",), np.concatenate(masses)
    if pieces:
        powers = max(each.coefficients.shape[-1] for each in pieces)
        padded = [
            np.pad(c := each.coefficients[:, 0], [(0, 0), (0, powers - c.shape[1])])
            for each in pieces
        ]
        variables["piece_end"] = ("piece",), np.concatenate([each.edges[1:] for each in pieces])
        variables["piece_density"] = ("piece", "power"), np.concatenate(padded)
    return variables


def unpack(arrays: Mapping[str, Any]) -> dict[int, Extras]:
    found: dict[int, dict[str, Any]] = defaultdict(lambda: {"snapshots": defaultdict(tuple)})
    columns = [arrays.get(f"snapshot_{name}", ()) for name in ("run", "time", "cells", "pieces")]
    cell = piece = 0
    for run, time, cells, pieces in zip(*columns, strict=True):
        part: Any
        if pieces:
            edges = np.append(0.0, arrays["piece_end"][piece : piece + pieces])
            part = DensitySnapshot(
                [Piecewise(edges, arrays["piece_density"][piece : piece + pieces, None])]
            )
        else:
            part = MassSnapshot(arrays["cell_mass"][cell : cell + cells])
        found[int(run)]["snapshots"][float(time)] += (part,)
        cell, piece = cell + cells, piece + pieces
    for name in _TABLES:
        fields = {
            key.removeprefix(f"{name}_"): values.astype(str)
            if values.dtype.kind in "OT"
            else values
            for key, values in arrays.items()
            if key.startswith(f"{name}_")
        }
        if fields:
            runs = fields.pop("run")
            table = np.empty(len(runs), [(key, values.dtype) for key, values in fields.items()])
            for key, values in fields.items():
                table[key] = values
            for run in np.unique(runs).tolist() or [0]:
                found[run][name] = table[runs.searchsorted(run) : runs.searchsorted(run, "right")]
    return {run: Extras(dict(parts.pop("snapshots")), **parts) for run, parts in found.items()}
