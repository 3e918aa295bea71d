"""A strain's individuals inside a hybrid simulation, and how they turn into a density and back."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._checks import Array
from .._distributions import PointMasses
from .._numerics.galerkin import MODES
from .._numerics.initial import InitialMasses
from .._numerics.piecewise import Piecewise
from ..culture import Inoculum
from ._bdp import BirthDeathSimulation
from ._ibm import IndividualSimulation


def lumped_modes(mass: float) -> Array:
    """One cell of a strain without masses, whose mass is in units of the usual one."""
    return np.array([1, mass - 1, *[0] * (MODES - 2)], dtype=float)


class Individuals(ABC):
    def __init__(self, host: Any, index: int) -> None:
        """``host`` is the stochastic simulation that holds them, with others of their kind."""
        self.host, self._index = host, index
        self._volume = host.culture.reactor.volume

    @property
    def state(self) -> list[float]:
        """Biomass, count and washout time."""
        return self.host._row[1 + self._index :: self.host._strains].tolist()

    def inoculate(self, inoculum: Inoculum) -> None:
        self.host.inoculate(inoculum)

    @abstractmethod
    def mark(self) -> None:
        """Start to count what they gain."""

    @abstractmethod
    def gained(self, expected: float) -> float:
        """The biomass made since `mark`. ``expected`` is what it would be at the count then."""

    @abstractmethod
    def take_out(self) -> Any:
        """Remove them all, and return the law of their masses."""

    @abstractmethod
    def put_in(self, count: int, biomass: float, density: Piecewise) -> None: ...


class WithMasses(Individuals):
    host: IndividualSimulation

    def mark(self) -> None:
        self._marked = self._made()

    def gained(self, expected: float) -> float:
        return self._made() - self._marked

    def _made(self) -> float:
        lost = self.host._engine.lost_mass(self._index) * self.host._units[self._index]
        return float(self.state[0] + lost / self._volume)

    def take_out(self) -> InitialMasses:
        masses = self.host._engine.cells(self.host.time, self._index)[0]
        self.host._engine.clear(self.host.time, self._index)
        self.host._look()
        return InitialMasses(PointMasses(masses), 1.0)

    def put_in(self, count: int, biomass: float, density: Piecewise) -> None:
        m_max, cumulative = self.host._units[self._index], density.antiderivative()
        # One from each slice of the distribution, so that little needs to be corrected.
        shares = (np.arange(count) + self.host.rng.random(count)) / count
        masses = np.maximum(
            cumulative.solve(shares * cumulative(density.edges[-1])[0]) / m_max, 1e-300
        )
        for _ in range(20):  # again, if some were held back by m_max
            masses = np.minimum(masses * (biomass * self._volume / m_max / masses.sum()), 1)
        self.host._engine.add(self.host.time, self._index, masses)
        self.host._look()


class WithoutMasses(Individuals):
    """Their one mass is adjusted at a switch, so that rounding the count loses no biomass."""

    host: BirthDeathSimulation

    def mark(self) -> None:
        self._marked = self.state[1]

    def gained(self, expected: float) -> float:
        return expected * (1 + self.state[1] / self._marked) / 2 if self._marked else 0.0

    def inoculate(self, inoculum: Inoculum) -> None:
        if not self.state[1]:
            self.host._set_cell_mass(self._index, 1.0)
        super().inoculate(inoculum)

    def take_out(self) -> Array:
        self.host._engine.add(self.host.time, self._index, -int(self.state[1]))
        self.host._look()
        return lumped_modes(self.host._cell_masses.get(self._index, 1.0))

    def put_in(self, count: int, biomass: float, density: Piecewise) -> None:
        usual = self.host._model._tables.strains[self._index].mass_unit
        self.host._set_cell_mass(self._index, biomass * self._volume / count / usual)
        self.host._engine.add(self.host.time, self._index, count)
        self.host._look()
