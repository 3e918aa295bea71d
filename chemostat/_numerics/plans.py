"""Everything that the core reads, built once and shared by a model's runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._checks import Array
from .bounds import DivisionBounds, rate_bounds
from .exits import AT_DIVISION, Route, chance_at_division
from .galerkin import DensityPlan
from .kernel import ShareEnvelope, tabulate_quantile
from .lattice import Lattice, build_lattice
from .laws import StructuredLaws, UnstructuredLaws
from .medium import Medium
from .network import OF_GROWTH, Flow, Network
from .piecewise import Piecewise, constant, stacked
from .remap import Remap, build_remap
from .scales import Scales
from .shelf import Shelf
from .surface import Surface

_LIKE_MASSES = 1.3  # the ratio of two typical masses for which one set of bins serves


@dataclass(frozen=True, eq=False)
class BiomassPlan:
    """A strain as one number: see _core/vessel/biomass.pxd."""

    growth: Piecewise
    death: (
        Piecewise | None
    )  # and switching, and then the divisions of cells with masses that mutate
    shape: Array  # of typical cells
    rate: float  # a typical rate of events
    kept: float
    routes: tuple[Route, ...]
    flows: tuple[Flow, ...]

    @property
    def tables(self) -> list[Piecewise]:
        return [self.growth] if self.death is None else [self.growth, self.death]

    @cached_property
    def peaks(self) -> Array:
        return np.concatenate([table.peaks for table in self.tables])


def plan_biomass(laws: StructuredLaws | UnstructuredLaws) -> BiomassPlan:
    if isinstance(laws, UnstructuredLaws):
        return _plan_lump(laws)
    x = np.minimum(laws.typical_mass * np.linspace(0.4, 1.6, 13), 1)
    mutating = chance_at_division(laws.routes)
    losses = [*([laws.death] if laws.death else []), *laws.switching]
    if mutating:
        losses += [Surface(laws.division.by_substrate, laws.division.by_mass.scaled(mutating / 2))]
    by_mass = [*(each.by_mass for each in losses), laws.withdrawal or constant(1.0)]
    totals = [laws.growth.by_mass(x).sum(axis=0), *(x @ loss(x) for loss in by_mass)]
    firsts = np.cumsum([0, *(each.rank for each in losses)]).tolist()
    flows = []
    for route in laws.routes:
        if route.law == AT_DIVISION:
            place, part, peak = len(losses) - 1, route.share / mutating, laws.event_rate
        else:
            place, part, rate = route.law + bool(laws.death), route.share, laws.switching[route.law]
            usual, any_mass = (rate.grid(rate.levels(), each) for each in (x, rate.by_mass.edges))
            peak = float(usual.max() or 1e-3 * any_mass.max())
        flows.append(Flow(firsts[place], losses[place].rank, part, route.share * peak))
    death = stacked([each.by_substrate for each in losses]) if losses else None
    shape = np.concatenate(totals) / x.sum()
    return BiomassPlan(
        laws.growth.by_substrate, death, shape, laws.event_rate, 1.0, laws.routes, tuple(flows)
    )


def _plan_lump(laws: UnstructuredLaws) -> BiomassPlan:
    losses, flows = laws.tables[1:], []
    for _, law, share in laws.routes:
        first = OF_GROWTH if law == AT_DIVISION else law + bool(laws.death)
        rate = laws.mu if law == AT_DIVISION else laws.switching[law]
        flows.append(Flow(first, 1, share, share * float(rate.peaks[0])))
    death, kept = stacked(losses) if losses else None, 1 - chance_at_division(laws.routes)
    shape = np.append(np.ones(len(laws.tables)), laws.withdrawal)
    return BiomassPlan(laws.mu, death, shape, laws.event_rate, kept, laws.routes, tuple(flows))


def network_of(medium: Medium, biomasses: Sequence[BiomassPlan]) -> Network:
    routes, flows = [each.routes for each in biomasses], [each.flows for each in biomasses]
    return Network(medium.culture, routes, flows)


class ContinuumPlan(Scales):
    """For a deterministic vessel. ``densities`` are by strain.

    If it ``opens``, no strain is ever individuals, so routes feed their targets from the start.
    """

    def __init__(
        self,
        medium: Medium,
        biomasses: Sequence[BiomassPlan],
        densities: dict[int, DensityPlan],
        opens: bool = True,
    ) -> None:
        tables = [table for each in biomasses for table in each.tables]
        tables += [each.laws.division.by_substrate for each in densities.values()]
        super().__init__(medium, tables)
        self.biomasses, self.densities = tuple(biomasses), densities
        self.rate = max(each.rate for each in biomasses)
        self.network, self.opens = network_of(medium, biomasses), opens


@dataclass(frozen=True, eq=False)
class ConsumerPlan:
    """A strain as the substrate sees it."""

    speeds: Piecewise  # the factors f(s) of growth
    bands: Array
    biomass_unit: float  # the concentration for one unit of the core's masses
    rate: float  # a typical rate of relative growth
    routes: tuple[Route, ...]


@dataclass(frozen=True, eq=False)
class BirthDeathPlan(ConsumerPlan):
    bounds: Array  # of μ, death and switching together
    death: Piecewise | None
    switching: tuple[Piecewise, ...]
    withdrawal: float


@dataclass(frozen=True, eq=False)
class DiffusionPlan(ConsumerPlan):
    step: float  # between two noises, in units of the fastest rate
    longest: float


@dataclass(frozen=True, eq=False)
class PopulationPlan(ConsumerPlan):
    m_max: float  # the unit of mass
    ending: Piecewise  # the factors of division plus death, in the substrate
    division: Surface
    death: Surface | None
    switching: tuple[Surface, ...]
    withdrawal: Piecewise | None
    quantile: Piecewise | ShareEnvelope
    lattice: Lattice | None
    remap: Remap
    typical_mass: float
    clock_unit: float  # the relative growth in one unit of the strain's clock
    basic_growth: Surface
    speed: float  # `speeds` over its factors
    fastest: float  # a bound on them


class VesselPlan(Scales):
    """For a vessel with individuals. It has a biomass for each strain too, or for none."""

    def __init__(
        self,
        medium: Medium,
        strains: Sequence[ConsumerPlan],
        biomasses: Sequence[BiomassPlan] = (),
    ) -> None:
        self.names = [each.name for each in medium.culture.strains]
        self.strains, self.biomasses = tuple(strains), tuple(biomasses)
        routes = [each.routes for each in strains]
        self.network = (
            network_of(medium, biomasses) if biomasses else Network(medium.culture, routes)
        )
        numbered = list(enumerate(strains))
        self.weighed = {i: each for i, each in numbered if isinstance(each, PopulationPlan)}
        self.counted = {i: each for i, each in numbered if isinstance(each, BirthDeathPlan)}
        self.diffusing = any(isinstance(each, DiffusionPlan) for each in strains)
        speeds = [each.speeds for each in strains]
        speeds += [each.death for each in biomasses if each.death is not None]
        super().__init__(medium, speeds, [each.ending for each in self.weighed.values()])
        self.pools = self._pools()

    def _pools(self) -> list[list[int]]:
        """The strains that can share a clock: see _core/individuals/pool.pxd."""
        pools: dict[object, list[int]] = {}
        for strain, each in self.weighed.items():
            made = self.medium.yields[strain].tobytes(), self.medium.upkeep[strain].tobytes()
            # A metabolism has its own speed, and a hybrid run needs each strain's growth.
            alone = each.lattice is None or strain in self.medium.paces or self.biomasses
            pools.setdefault(strain if alone else (each.basic_growth, made), []).append(strain)
        return list(pools.values())


def plan_birth_death(laws: UnstructuredLaws) -> BirthDeathPlan:
    bands, bounds = rate_bounds(laws.tables)
    # The cells bring their own mass.
    return BirthDeathPlan(
        laws.mu,
        bands.edges,
        0.0,
        bounds.max(),
        laws.routes,
        bounds,
        laws.death,
        laws.switching,
        laws.withdrawal,
    )


def plan_diffusion(laws: UnstructuredLaws, step: float, longest: float) -> DiffusionPlan:
    """Its biomass does the uptake. There is no thinning, so one band of substrate serves."""
    return DiffusionPlan(
        laws.mu, laws.mu.edges[[0, -1]], 0.0, laws.event_rate, laws.routes, step, longest
    )


def plan_population(
    laws: StructuredLaws, volume: float, shelf: Shelf | None = None
) -> PopulationPlan:
    """Strains that differ only in speed, kernel and routes have one plan's bins."""
    shelf = shelf or Shelf()
    first, plan = shelf.get(
        lambda: (laws, _plan_bins(laws, volume, shelf)),
        *(laws.basic_growth, laws.division, laws.death, laws.switching, laws.withdrawal),
        near=laws.typical_mass,
        within=_LIKE_MASSES,
    )
    ratio = laws.speed / first.speed
    return replace(
        plan,
        speeds=plan.speeds.scaled(ratio),
        speed=plan.speed * ratio,
        fastest=plan.fastest * ratio,
        rate=plan.rate * ratio,
        routes=laws.routes,
        quantile=shelf.made(tabulate_quantile, laws.share),
    )


def _plan_bins(laws: StructuredLaws, volume: float, shelf: Shelf) -> PopulationPlan:
    bounds = DivisionBounds(laws.ending, laws.event_rate)
    lattice = build_lattice(laws, bounds)
    fastest = float(np.abs(laws.growth.by_substrate(laws.growth.levels())).max())
    # The clock counts rows of the lattice, or else e-folds of mass.
    factor = 1 / lattice.width if lattice else (laws.rate or fastest) / fastest
    growth = laws.growth.rebalanced(factor)
    return PopulationPlan(
        speeds=growth.by_substrate,
        bands=bounds.bands.edges,
        biomass_unit=laws.m_max / volume,
        rate=laws.rate,
        routes=laws.routes,
        m_max=laws.m_max,
        ending=laws.ending.by_substrate,
        division=laws.division,
        death=laws.death,
        switching=laws.switching,
        withdrawal=laws.withdrawal,
        quantile=shelf.made(tabulate_quantile, laws.share),
        lattice=lattice,
        remap=build_remap(laws, growth, bounds, laws.event_rate),
        typical_mass=laws.typical_mass,
        clock_unit=laws.rate / (fastest * factor),
        basic_growth=laws.basic_growth,
        speed=laws.speed * factor,
        fastest=1.1 * fastest * factor,
    )
