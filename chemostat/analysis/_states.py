"""What a search for steady states gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from ..culture import Culture, Units
from ..culture._parts import is_structured, mean_masses
from ..culture._units import NO_UNITS, with_unit
from ._spectrum import Mode


class _Share(NamedTuple):
    strain: str
    biomass: float
    cells: float | None


@dataclass(frozen=True)
class SteadyState:
    """A state in which nothing changes.

    Attributes
    ----------
    substrate, biomass : float
    solutes : mapping
        The concentration of each, by name.
    count : float or None
        None if the culture gives no masses.
    stable : bool
        Whether small disturbances die out, oscillations and the other strains included.
    strain : str or None
        The strain that lives there, or None for washout. Strains that coexist are joined in the
        culture's order, as in ``"producer + scavenger"``.
    strains : mapping
        For each strain's name, this state with its own cells only.
    units : Units
    """

    substrate: float
    biomass: float
    count: float | None
    stable: bool
    strain: str | None
    _names: tuple[str, ...]
    units: Units = field(default=NO_UNITS, compare=False)
    _solutes: tuple[tuple[str, float], ...] = ()
    _shares: tuple[_Share, ...] = ()  # only where strains coexist

    @property
    def solutes(self) -> Mapping[str, float]:
        return dict(self._solutes)

    @property
    def strains(self) -> Mapping[str, "SteadyState"]:
        nothing = None if self.count is None else 0.0
        absent = replace(self, biomass=0.0, count=nothing, strain=None, _shares=())
        living = {
            name: replace(absent, biomass=biomass, count=count, strain=name)
            for name, biomass, count in self._shares
        } or {self.strain or "": self}
        return {name: living.get(name, absent) for name in self._names}

    def __repr__(self) -> str:
        fields = ["substrate", "biomass", "count", "stable", "strain"]
        fields += ["solutes"] if self._solutes else []
        return f"SteadyState({', '.join(f'{name}={getattr(self, name)!r}' for name in fields)})"


@dataclass(frozen=True, eq=False)
class OperatingDiagram:
    """Steady states against the dilution rate. Each array has an entry for each state.

    Attributes
    ----------
    dilution, substrate, biomass : ndarray
    solutes : mapping
        An array for each, by name.
    count : ndarray or None
    productivity : ndarray
        Biomass harvested for each unit of volume and time: D times the biomass, weighted by
        any ``withdrawal``.
    stable : ndarray of bool
    strain : ndarray of str
        As in `SteadyState`, but empty for washout.
    critical_dilution : float
    units : Units
    """

    dilution: Array
    substrate: Array
    biomass: Array
    count: Array | None
    productivity: Array
    stable: NDArray[np.bool_]
    strain: NDArray[np.str_]
    critical_dilution: float
    units: Units = NO_UNITS
    solutes: Mapping[str, Array] = field(default_factory=dict)

    def __repr__(self) -> str:
        critical = with_unit(self.critical_dilution, self.units, "dilution")
        return f"<OperatingDiagram of {len(self.dilution)} states, critical dilution {critical}>"


class Row(NamedTuple):
    """Of an operating diagram."""

    dilution: float
    state: SteadyState
    productivity: float


def row_of(
    culture: Culture,
    dilution: float,
    levels: Sequence[float],
    living: Mapping[str, tuple[float, Mode]],
    stable: bool,
) -> Row:
    """``levels`` begin with the substrate. ``living`` has the biomass of each strain there."""
    shares = tuple(
        _Share(name, biomass, mode.mean_mass and biomass * culture.reactor.volume / mode.mean_mass)
        for name, (biomass, mode) in living.items()
    )
    counts = [each.cells for each in shares] or [
        None if mass is None and not is_structured(strain) else 0.0
        for strain, mass in zip(culture.strains, mean_masses(culture), strict=True)
    ]
    state = SteadyState(
        substrate=levels[0],
        biomass=sum((each.biomass for each in shares), 0.0),
        count=None if None in counts else sum(filter(None, counts), 0.0),
        stable=stable,
        strain=" + ".join(living) or None,
        _names=tuple(strain.name for strain in culture.strains),
        units=culture.units,
        _solutes=tuple(zip((each.name for each in culture.solutes), levels[1:], strict=True)),
        _shares=shares if len(shares) > 1 else (),
    )
    harvests = (dilution * mode.withdrawal * biomass for biomass, mode in living.values())
    return Row(dilution, state, sum(harvests, 0.0))
