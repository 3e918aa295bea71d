"""Liquid on its way into or out of a vessel."""

from collections.abc import Mapping
from typing import NamedTuple

from .._checks import non_negative
from ..culture._parts import Dose
from ..culture._solutes import by_solute


class Origin(NamedTuple):
    """What two simulations must share to pass cells."""

    model: str
    strains: tuple[str, ...]
    grid: object  # anything else on which the form of its cells depends


class Liquid:
    """A volume of liquid, for `Simulation.pour`. Only one from `Simulation.draw` holds cells.

    Pouring does not use it up: to pour it twice is to pour two alike.

    Parameters
    ----------
    volume : float
    substrate : float
        A concentration.
    solutes : mapping, optional
        Their concentrations, by name. It has none of any that is left out.
    """

    def __init__(
        self, volume: float, substrate: float = 0.0, solutes: Mapping[str, float] | None = None
    ) -> None:
        self._solutes = by_solute("solutes", solutes)
        self._volume = non_negative("volume", volume)
        self._substrate = non_negative("substrate", substrate)
        self._doses: tuple[Dose, ...] = ()  # their biomasses are amounts
        self._origin: Origin | None = None
        self._count: float | None = 0

    @property
    def volume(self) -> float:
        """How much there is."""
        return self._volume

    @property
    def substrate(self) -> float:
        """Its concentration."""
        return self._substrate

    @property
    def solutes(self) -> Mapping[str, float]:
        """The concentrations of any other substances."""
        return dict(self._solutes)

    @property
    def biomass(self) -> float:
        """The concentration of all its cells."""
        return sum(dose.biomass / self._volume for dose in self._doses) + 0.0

    @property
    def count(self) -> float | None:
        """Its cells: an int from the BDP and the IBM, and None if they have no masses."""
        return self._count

    def __repr__(self) -> str:
        count = "" if self._count is None else f", count {self._count:g}"
        solutes = "".join(f"{name} {level:g}, " for name, level in self._solutes.items())
        contents = f"substrate {self._substrate:g}, {solutes}biomass {self.biomass:g}{count}"
        return f"<Liquid of volume {self._volume:g}: {contents}>"


def drawn_liquid(
    volume: float,
    substrate: float,
    solutes: dict[str, float],
    doses: list[Dose],
    count: float | None,
    origin: Origin,
) -> Liquid:
    liquid = Liquid(volume, substrate, solutes)
    liquid._doses, liquid._origin, liquid._count = tuple(doses), origin, count
    return liquid


def doses_for(liquid: Liquid, origin: Origin) -> list[tuple[int, Dose]]:
    """Each with the place of its strain in the simulation that takes it."""
    source = liquid._origin
    if source is None:
        return []
    if source.model != origin.model or {*source.strains} != {*origin.strains}:
        raise ValueError(
            f"this liquid is from the {source.model} of {', '.join(source.strains)}, and cannot go "
            f"into the {origin.model} of {', '.join(origin.strains)}; use one model and the same "
            "names, or pour Liquid(volume, substrate) and add an Inoculum"
        )
    if source.grid != origin.grid:
        raise ValueError(
            "this liquid's cells have another m_max or scheme; give both simulations the same"
        )
    return [(origin.strains.index(source.strains[dose.strain]), dose) for dose in liquid._doses]
