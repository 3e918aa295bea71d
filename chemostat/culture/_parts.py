"""The description of a culture, which every model takes."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array, instance, is_number, non_negative, store, whole
from .._distributions import (
    Distribution,
    PointMasses,
    fields_repr,
    is_distribution,
    mass_law,
    mend_copies_of_normal,
)
from ..kinetics._growth import metabolism_of
from ._actions import Pour
from ._reactor import Reactor, check_first_feed
from ._solutes import Solute, arguments_of, named_parts, need_solute
from ._strain import Strain
from ._switch import Switch, check_switches, label
from ._units import NO_UNITS, Units


@dataclass(frozen=True, eq=False)
class Inoculum:
    """Cells that are put in the vessel.

    Parameters
    ----------
    strain : Strain
        What kind they are.
    count : int, optional
        How many cells (N0).
    masses : SciPy distribution, float or array_like, optional
        The law of their masses, the one mass of them all, or measured masses. Measured
        masses are used as they are if neither ``count`` nor ``biomass`` is given, and are
        drawn from with replacement otherwise. A distribution's tails outside (0, m_max]
        are cut if they hold under 1e-6 of it.
    biomass : float, optional
        A concentration, in place of ``count``. Stochastic models round it to whole cells.
    time : float
        When the cells go in. An output at that time includes them.
    """

    strain: Strain
    count: int | None = None
    masses: Any = None
    _: KW_ONLY
    biomass: float | None = None
    time: float = 0.0

    def __post_init__(self) -> None:
        instance("strain", self.strain, Strain, "Strain(Monod(1.0, 10.0))")
        store(self, time=non_negative("time", self.time))
        if self.count is not None:
            store(self, count=whole("count", self.count))
        if self.biomass is not None:
            store(self, biomass=non_negative("biomass", self.biomass))
        if self.count is not None and self.biomass is not None:
            raise ValueError(f"give count = {self.count} or biomass = {self.biomass}, not both")
        if self.count and self.masses is None:
            raise ValueError(f"count = {self.count} needs masses; give them, or give biomass")
        if isinstance(self._law, PointMasses):
            values = self._law.values
            store(self, masses=float(values[0]) if is_number(self.masses) else values)
        if self._is_literal and not isinstance(self.masses, np.ndarray):
            raise ValueError("an Inoculum needs count, biomass, or an array of measured masses")

    def __repr__(self) -> str:
        return fields_repr(self)

    @cached_property
    def _law(self) -> Distribution | PointMasses | None:
        return None if self.masses is None else mass_law(self.masses, self.strain.m_max)

    @property
    def _is_literal(self) -> bool:
        return self.count is None and self.biomass is None

    @property
    def _is_empty(self) -> bool:
        return self.count == 0 or self.biomass == 0

    def _count(self, volume: float) -> float:
        """The number of cells, which need not be whole, or 0 without masses."""
        if self._law is None:
            return 0
        if self.biomass is not None:
            return self.biomass * volume / self._law.mean
        return len(self.masses) if self.count is None else self.count

    def _biomass(self, volume: float) -> float:
        if self._law is None or self.biomass is not None:
            return self.biomass or 0.0
        return self._count(volume) * self._law.mean / volume


@dataclass(frozen=True, init=False)
class Culture:
    """A reactor, its cells and its substrate at time 0.

    Parameters
    ----------
    reactor : Reactor
        The vessel and its inputs.
    inocula : Inoculum or sequence of Inoculum
        The cells, of any strains and at any times. Stored as a tuple.
    substrate : float or SciPy distribution
        The concentration at time 0 (S0). Only stochastic models take a distribution.
    solutes : sequence of Solute
        Any further substances. Stored as a tuple.
    switches : sequence of Switch
        The ways in which cells change their strain. Stored as a tuple.
    units : Units, optional
        Labels for results, plots and files. Stored as ``Units()`` if there are none.
    """

    reactor: Reactor
    inocula: tuple[Inoculum, ...]
    substrate: Any
    units: Units = NO_UNITS
    solutes: tuple[Solute, ...] = ()
    switches: tuple[Switch, ...] = ()

    def __init__(
        self,
        reactor: Reactor,
        inocula: Inoculum | Iterable[Inoculum],
        substrate: Any,
        *,
        solutes: Solute | Iterable[Solute] = (),
        switches: Switch | Iterable[Switch] = (),
        units: Units | None = None,
    ) -> None:
        units = NO_UNITS if units is None else units
        instance("units", units, Units, "Units(time='h', concentration='g/l')")
        instance("reactor", reactor, Reactor, "Reactor(3.0, 0.2, 10.0)")
        inocula = tuple(inocula) if isinstance(inocula, Iterable) else (inocula,)
        if not inocula:
            raise ValueError("inocula is empty; for no cells, give an Inoculum with count=0")
        named: dict[str, Strain] = {}
        for inoculum in inocula:
            instance("inocula", inoculum, Inoculum, "Inoculum(strain, biomass=1.0)")
            strain = inoculum.strain
            if named.setdefault(strain.name, strain) != strain:
                raise ValueError(f"two strains have the name {strain.name!r}; give each its own")
        if is_distribution(substrate):
            Distribution("substrate", substrate)
        else:
            substrate = non_negative("substrate", substrate)
        store(self, reactor=reactor, inocula=inocula, substrate=substrate, units=units)
        store(self, solutes=named_parts("solutes", solutes, Solute, "Solute('ethanol')"))
        store(self, switches=tuple(switches) if isinstance(switches, Iterable) else (switches,))
        check_switches(self.switches, named)
        self._check_solutes()
        mend_copies_of_normal()

    def _check_solutes(self) -> None:
        known = [each.name for each in self.solutes]
        for solute in self.solutes:
            check_first_feed(self.reactor, solute.feed, solute.name)
        for strain in self.strains:
            if strain.name in known:
                raise ValueError(f"a strain and a solute are both {strain.name!r}; rename one")
            for product in strain.products:
                need_solute(f"a Product of {strain.name!r}", product.name, known)
            if metabolism := metabolism_of(strain.growth):
                arguments_of(metabolism, known)
        for action in self.reactor.actions:
            for name in (action.solutes or ()) if isinstance(action, Pour) else ():
                need_solute("a Pour", name, known)

    def __repr__(self) -> str:
        return fields_repr(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        mend_copies_of_normal()  # this may be the process's first culture

    @cached_property
    def strains(self) -> tuple[Strain, ...]:
        """The distinct strains, in the order of the inocula."""
        return tuple({each.strain.name: each.strain for each in self.inocula}.values())

    def _strain(self, name: str) -> Strain:
        for strain in self.strains:
            if strain.name == name:
                return strain
        known = ", ".join(repr(strain.name) for strain in self.strains)
        raise ValueError(f"no strain has the name {name!r}; the culture has {known}")

    @cached_property
    def _places(self) -> dict[str, int]:
        return {strain.name: place for place, strain in enumerate(self.strains)}

    def _inocula_of(self, strain: Strain) -> list[Inoculum]:
        return [each for each in self.inocula if each.strain.name == strain.name]

    @cached_property
    def _mean_masses(self) -> tuple[float | None, ...]:
        """A strain that has none of its own takes that of the nearest source that has."""
        told = {i.strain.name for i in self.inocula if i._law is not None or not i._is_empty}
        masses = {strain.name: self._mean_mass(strain) for strain in self.strains}
        while heirs := [s for s in self.switches if s.source in told and s.target not in told]:
            masses |= {each.target: masses[each.source] for each in reversed(heirs)}
            told |= {each.target for each in heirs}
        return tuple(masses.values())

    def _mean_mass(self, strain: Strain) -> float | None:
        """The mean over all of a strain's inoculated cells, or None if it is unknown."""
        inocula = self._inocula_of(strain)
        if any(each._law is None and each.biomass is not None for each in inocula):
            return None
        means = [each._law.mean for each in inocula if each._law is not None]
        counts = [float(each._count(self.reactor.volume)) for each in inocula if each._law]
        if not means:
            return strain.m_max / 2 if strain.m_max else 1.0  # no cell will ever have it
        return float(np.average(means, weights=counts if any(counts) else None))


@dataclass(frozen=True, eq=False)
class Dose:
    """Cells as a simulation takes or gives them."""

    strain: int  # its place in `Culture.strains`
    count: float  # which need not be whole, or 0 without masses
    biomass: float  # for each unit of the reactor's first volume
    law: Any  # of the masses: an inoculum's, what a density's scheme drew, or None
    cells: Array | None = None  # their masses, if these are to be used as they are
    noise: float = 0.0  # relative, in cells that have been individuals


def dose_of(culture: Culture, inoculum: Inoculum, volume: float | None = None) -> Dose:
    """``volume`` is the vessel's at that time, if that is not the first."""
    volume = volume or culture.reactor.volume
    return Dose(
        culture._places[inoculum.strain.name],
        inoculum._count(volume),
        inoculum._biomass(volume) * (volume / culture.reactor.volume),
        inoculum._law,
        inoculum.masses if inoculum._is_literal else None,
    )


def check_addition(culture: Culture, inoculum: Inoculum) -> None:
    """Of cells that the culture did not list."""
    name = inoculum.strain.name
    if culture._strain(name).m_max != inoculum.strain.m_max:
        raise ValueError(f"this strain is not the culture's {name!r}; take that from its strains")
    if inoculum._law is None and inoculum.biomass and None not in culture._mean_masses:
        raise ValueError(f"cells of {name!r} are counted, so give Inoculum(..., masses=...)")


def timetable(culture: Culture) -> list[Inoculum]:
    """The inocula that hold any cells, in the order in which they go in."""
    return sorted((each for each in culture.inocula if not each._is_empty), key=lambda i: i.time)


def mean_masses(culture: Culture) -> tuple[float | None, ...]:
    """For each strain, the mean over its inoculated cells, or None if it is unknown."""
    return culture._mean_masses


def needed_masses(culture: Culture, model: str) -> list[float]:
    for strain, mass in zip(culture.strains, culture._mean_masses, strict=True):
        if mass is None:
            raise ValueError(
                f"the {model} needs the masses of {strain.name!r}; "
                "give Inoculum(..., masses=...), or use the ODE"
            )
    return [mass for mass in culture._mean_masses if mass is not None]


def is_structured(strain: Strain) -> bool:
    return strain._is_structured


def metabolic_parts(culture: Culture) -> dict[str, str]:
    """Beyond one substrate at a constant yield: each kind, with a part of that kind."""
    parts = {}
    for strain in reversed(culture.strains):
        if metabolism := metabolism_of(strain.growth):
            parts["metabolism"] = f"the Metabolism {type(metabolism).__name__}"
        if strain.maintenance:
            parts["maintenance"] = f"the maintenance of {strain.name!r}"
        if strain.products:
            parts["products"] = f"the products of {strain.name!r}"
    if culture.solutes:
        parts["solutes"] = f"the solute {culture.solutes[0].name!r}"
    return parts


def switching_parts(culture: Culture) -> dict[str, str]:
    """As `metabolic_parts`."""
    return {"switches": label(culture.switches[0])} if culture.switches else {}
