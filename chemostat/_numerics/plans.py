"""Everything that an event loop reads, built once and shared by a model's runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from .._checks import Array
from .bounds import DivisionBounds, rate_bounds
from .kernel import tabulate_quantile
from .lattice import Lattice, build_lattice
from .laws import StructuredLaws, UnstructuredLaws
from .piecewise import Piecewise
from .remap import Remap, build_remap
from .scales import SubstrateScales
from .surface import Surface


@dataclass(frozen=True, eq=False)
class ConsumerPlan:
    """A strain as the substrate sees it."""

    speeds: Piecewise  # the factors f(s) of growth
    bands: Array
    mass_unit: float
    demand: float  # the fall in concentration when the cells gain one mass unit
    rate: float  # a typical rate of relative growth


@dataclass(frozen=True, eq=False)
class BirthDeathPlan(ConsumerPlan):
    bounds: Array  # of μ plus death
    death: Piecewise | None
    withdrawal: float


@dataclass(frozen=True, eq=False)
class PopulationPlan(ConsumerPlan):
    division: Surface
    death: Surface | None
    withdrawal: Piecewise | None
    quantile: Piecewise
    lattice: Lattice | None
    remap: Remap
    typical_mass: float
    clock_unit: float  # the relative growth in one unit of the strain's clock


Plan = TypeVar("Plan", bound=ConsumerPlan)


class VesselPlan(SubstrateScales, Generic[Plan]):
    def __init__(self, strains: Sequence[Plan], others: Sequence[Piecewise] = ()) -> None:
        super().__init__([strain.speeds for strain in strains], others)
        self.strains = tuple(strains)


def plan_birth_death(laws: UnstructuredLaws, cell_mass: float, demand: float) -> BirthDeathPlan:
    """``demand`` is the fall in concentration for each unit of real mass gained."""
    bands, bounds = rate_bounds(laws.tables)
    return BirthDeathPlan(
        laws.mu,
        bands.edges,
        cell_mass,
        demand * cell_mass,
        bounds.max(),
        bounds,
        laws.death,
        laws.withdrawal,
    )


def plan_population(laws: StructuredLaws, demand: float) -> PopulationPlan:
    bounds = DivisionBounds(laws.ending, laws.event_rate)
    lattice = build_lattice(laws, bounds)
    fastest = float(np.abs(laws.growth.by_substrate(laws.growth.levels())).max())
    # The clock counts rows of the lattice, or else e-folds of mass.
    factor = 1 / lattice.width if lattice else (laws.rate or fastest) / fastest
    growth = laws.growth.rebalanced(factor)
    return PopulationPlan(
        speeds=growth.by_substrate,
        bands=bounds.bands.edges,
        mass_unit=laws.m_max,
        demand=demand * laws.m_max,
        rate=laws.rate,
        division=laws.division,
        death=laws.death,
        withdrawal=laws.withdrawal,
        quantile=tabulate_quantile(laws.share),
        lattice=lattice,
        remap=build_remap(laws, growth, bounds, laws.event_rate),
        typical_mass=laws.typical_mass,
        clock_unit=laws.rate / (fastest * factor),
    )


@dataclass(frozen=True, eq=False)
class BiomassPlan:
    """A strain as one number: see _core/vessel/biomass.pxd."""

    growth: Piecewise
    death: Piecewise | None
    shape: Sequence[float]
    demand: float  # substrate for each unit of biomass
    rate: float  # a typical rate of events

    @property
    def tables(self) -> list[Piecewise]:
        return [self.growth] if self.death is None else [self.growth, self.death]


def plan_biomass(laws: UnstructuredLaws, biomass_yield: float) -> BiomassPlan:
    shape = [*(1.0 for _ in laws.tables), laws.withdrawal]
    return BiomassPlan(laws.mu, laws.death, shape, 1 / biomass_yield, laws.event_rate)


class ContinuumPlan(SubstrateScales):
    def __init__(self, biomasses: Sequence[BiomassPlan]) -> None:
        super().__init__([table for each in biomasses for table in each.tables])
        self.biomasses = tuple(biomasses)
        self.rate = max(each.rate for each in biomasses)
