"""The curves of one run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from ..culture import Culture, Units
from ..culture._units import NO_UNITS
from ._exportable import Exportable
from ._series import WithSeries
from ._snapshots import Snapshots, pooled


def total(values: NDArray[Any]) -> Any:
    """The sum over the first axis, of strains. One strain's array is not copied."""
    return values[0] if len(values) == 1 else values.sum(axis=0)


@dataclass(frozen=True, eq=False, repr=False)
class Curves(WithSeries):
    """Substrate, biomass and count over time.

    Attributes
    ----------
    times : ndarray
    substrate, biomass : ndarray
        Concentrations.
    count : ndarray or None
        Cells in the vessel, or None if the culture gives no masses.
    volume, dilution, feed, inflow, outflow, solutes, feeds, transfers, curves
        As in `Trajectory`. From an ensemble, the same statistic of each.
    label : str
        What made them, as a plot's legend shows it.
    units : Units
    """

    times: Array
    substrate: Array
    biomass: Array
    count: NDArray[Any] | None
    label: str = ""
    _strains: Mapping[str, "Curves"] = field(default_factory=dict)
    units: Units = field(default=NO_UNITS, kw_only=True)
    _series: Mapping[str, Array] = field(default_factory=dict, kw_only=True)

    @property
    def strains(self) -> Mapping[str, "Curves"]:
        """Each strain's own curves, by name."""
        return self._strains

    def __repr__(self) -> str:
        name = f" of the {self.label}" if self.label else ""
        return f"<Curves{name} at {len(self.times)} times>"


@dataclass(frozen=True, eq=False, repr=False)
class ByStrain(Exportable, WithSeries):
    """Arrays whose first axis is the strain, seen as totals."""

    times: Array
    substrate: Array
    culture: Culture | None
    label: str
    _names: tuple[str, ...]
    _biomass: Array
    _count: NDArray[Any] | None
    _washout_time: Array
    _description: dict[str, Any] | None = field(default=None, kw_only=True)  # from a file
    _units: Units = field(default=NO_UNITS, kw_only=True)  # from a file, which may lack a culture
    _series: Mapping[str, Array] = field(default_factory=dict, kw_only=True)

    @property
    def units(self) -> Units:
        return self._units if self.culture is None else self.culture.units

    @property
    def biomass(self) -> Array:
        return np.asarray(total(self._biomass))

    @property
    def count(self) -> NDArray[Any] | None:
        return None if self._count is None else total(self._count)

    @property
    def strains(self) -> dict[str, Self]:
        return dict(self._parts)

    @cached_property
    def _parts(self) -> dict[str, Self]:
        """Kept, or a loop over many strains would sort the whole log again for each."""
        return {name: self._only(index) for index, name in enumerate(self._names)}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_parts"}

    def _only(self, index: int, **more: Any) -> Self:
        one = slice(index, index + 1)
        return replace(
            self,
            _names=self._names[one],
            _biomass=self._biomass[one],
            _count=None if self._count is None else self._count[one],
            _washout_time=self._washout_time[one],
            **more,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Extras:
    """What a run keeps only on request."""

    snapshots: Mapping[float, tuple[Any, ...]]  # one for each strain
    events: NDArray[np.void] | None = None
    founders: NDArray[np.void] | None = None
    regimes: NDArray[np.void] | None = None

    def only(self, index: int, name: str) -> "Extras":
        tables = (
            None if table is None else table[_concerns(table, name)]
            for table in (self.events, self.founders, self.regimes)
        )
        snapshots = {time: parts[index : index + 1] for time, parts in self.snapshots.items()}
        return Extras(snapshots, *tables)


def _concerns(table: NDArray[np.void], strain: str) -> Any:
    """A switch is an event of both its strains. A log without switches has no targets."""
    own = table["strain"] == strain
    return own | (table["target"] == strain) if "target" in (table.dtype.names or ()) else own


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(ByStrain):
    """One run, from `Model.simulate`.

    Attributes
    ----------
    times : ndarray
    substrate, biomass : ndarray
        Concentrations at those times.
    count : ndarray or None
        Cells in the vessel: integers in the BDP and the IBM, None if no masses were given.
    volume, dilution, feed, inflow, outflow : ndarray or None
        What held at those times, a controller's choices included. They are read-only.
        None if the result comes from a file or a pickle that does not tell.
    solutes, feeds, transfers : dict
        For each solute's name: its concentration, and the two inputs that it has.
    curves : dict
        What your own model reports besides, by name.
    washout_time : float
        When the last cell left, or inf if some remain at the last time.
    strains : dict
        For each strain's name, a `Trajectory` with its own cells only.
    snapshots : mapping
        For each time in ``snapshots=``, a `MassSnapshot` or a `DensitySnapshot`.
    seed : numpy.random.SeedSequence
        Replays the run when passed as ``rng=``.
    culture : Culture or None
        None if it was loaded from a file, and has laws that are not built in.
    units : Units
        The culture's, which a file keeps even so.
    label : str
        The model's name.
    """

    seed: np.random.SeedSequence
    _extras: Extras

    @property
    def washout_time(self) -> float:
        return float(self._washout_time.max())

    @property
    def snapshots(self) -> Mapping[float, Any]:
        return Snapshots({time: pooled(parts) for time, parts in self._extras.snapshots.items()})

    @property
    def events(self) -> NDArray[np.void] | None:
        """With ``events=True``, a structured array of all divisions, losses and switches.

        Its fields are ``time``, ``kind``, ``strain``, ``cell``, ``parent`` (-1 for a founder),
        ``mass``, and for a division ``first_daughter``, ``second_daughter``, ``first_mass`` and
        ``second_mass``. Otherwise the daughters are -1 and their masses 0. The kind is "division",
        "withdrawal", "death", "draw" or "switch". In a switch, the cell of ``strain`` becomes one
        of ``target``, a field that only cultures with switches have, and that is empty in other
        rows. Both strains' own logs have that row.
        """
        return self._extras.events

    @property
    def founders(self) -> NDArray[np.void] | None:
        """With ``events=True``, the inoculated cells: ``time``, ``strain``, ``cell``, ``mass``."""
        return self._extras.founders

    @property
    def regimes(self) -> NDArray[np.void] | None:
        """From `Hybrid`, a structured array of ``strain``, ``regime``, ``start`` and ``end``.

        The regime is ``"individuals"`` or ``"density"``.
        """
        return self._extras.regimes

    def _only(self, index: int, **more: Any) -> Self:
        return super()._only(index, _extras=self._extras.only(index, self._names[index]))

    def __repr__(self) -> str:
        return f"<Trajectory of the {self.label} at {len(self.times)} times>"
