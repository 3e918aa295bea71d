"""Runs over a grid of parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array
from .._seeds import child_seed
from ..culture import Units
from ._curves import Trajectory
from ._ensemble import Ensemble
from ._exportable import Exportable
from ._series import WithSeries, of_runs, series_of


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Exportable, WithSeries):
    """From `sweep`. Its arrays have an axis for each parameter, then runs if any, then time.

    ``sweep[i, j]`` and `at` give one point, as an `Ensemble`, or as a `Trajectory` if the
    sweep was made without ``runs``.

    Attributes
    ----------
    parameters : mapping
        Each parameter's values, in the order of the axes.
    times, substrate, biomass, count, washout_time : ndarray
    volume, dilution, feed, inflow, outflow, solutes, feeds, transfers, curves
        As in `Trajectory`, with the same axes as ``substrate``.
    strains : dict
        For each strain's name, a `Sweep` with its own cells only.
    seed : numpy.random.SeedSequence
    label : str
    units : Units
    """

    parameters: Mapping[str, Array]
    _runs: int | None
    _flat: Ensemble  # all runs of all points, in order

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the grid."""
        return tuple(map(len, self.parameters.values()))

    @property
    def times(self) -> Array:
        return self._flat.times

    @property
    def seed(self) -> np.random.SeedSequence:
        return self._flat.seed

    @property
    def label(self) -> str:
        return self._flat.label

    @property
    def units(self) -> Units:
        return self._flat.units

    @property
    def substrate(self) -> Array:
        return self._on_grid(self._flat.substrate)

    @property
    def biomass(self) -> Array:
        return self._on_grid(self._flat.biomass)

    @property
    def count(self) -> Array | None:
        return None if self._flat.count is None else self._on_grid(self._flat.count)

    @property
    def washout_time(self) -> Array:
        return self._on_grid(self._flat.washout_time)

    @property
    def _series(self) -> Mapping[str, Array]:  # type: ignore[override]
        return {name: self._on_grid(values) for name, values in series_of(self._flat).items()}

    @property
    def strains(self) -> dict[str, "Sweep"]:
        return {name: replace(self, _flat=part) for name, part in self._flat.strains.items()}

    def at(self, values: Mapping[str, float]) -> Ensemble | Trajectory:
        """The point with these values of the parameters."""
        if values.keys() != self.parameters.keys():
            raise KeyError(f"give a value for each of {', '.join(self.parameters)}")
        index = []
        for name, axis in self.parameters.items():
            found = np.flatnonzero(np.isclose(axis, values[name], rtol=1e-12, atol=0))
            if not found.size:
                raise KeyError(f"{name} = {values[name]} is not among {axis.tolist()}")
            index.append(int(found[0]))
        return self[tuple(index)]

    def __getitem__(self, index: int | tuple[int, ...]) -> Ensemble | Trajectory:
        from .._parameters import Parameters

        index = index if isinstance(index, tuple) else (index,)
        if len(index) != len(self.shape):
            raise IndexError(f"a point needs {len(self.shape)} indices, not {len(index)}")
        place = [range(size)[i] for size, i in zip(self.shape, index, strict=True)]
        point, size, flat = (
            int(np.ravel_multi_index(place, self.shape)),
            self._runs or 1,
            self._flat,
        )
        own = slice(point * size, (point + 1) * size)
        values = {
            name: float(axis[i])
            for (name, axis), i in zip(self.parameters.items(), place, strict=True)
        }
        runs = replace(
            flat,
            substrate=flat.substrate[own],
            culture=flat.culture and Parameters(flat.culture).changed(values),
            _biomass=flat._biomass[:, own],
            _count=None if flat._count is None else flat._count[:, own],
            _washout_time=flat._washout_time[:, own],
            _series=of_runs(flat._series, own),
            _description=None if flat.culture else {**(flat._description or {}), "set": values},
            seed=child_seed(flat.seed, point),
            _extras={run: flat._extras[own.start + run] for run in range(size) if flat._extras},
        )
        return runs if self._runs else runs[0]

    def _on_grid(self, values: Any) -> Array:
        runs = () if self._runs is None else (self._runs,)
        return np.reshape(values, (*self.shape, *runs, *values.shape[1:]))

    def __repr__(self) -> str:
        return f"<Sweep of the {self.label} over {' and '.join(self.parameters)}, {self.shape}>"
