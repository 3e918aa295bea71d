"""All the tables of one strain. Built-in laws and users' take this same road."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._checks import Array
from ..culture import Strain
from ..errors import KineticsError
from ..kinetics import DivisionKernel, DivisionRate, GrowthRate, SizerDivision, SpecificGrowthRate
from ..kinetics._growth import metabolism_of
from ..kinetics._sizer import Hazard
from .bounds import Ending, lightest_mass
from .exits import NO_EXITS, Exits, Route
from .kernel import AtMass, ShareByMass, depends_on_mass, tabulate_share, tabulate_share_by_mass
from .piecewise import Piecewise, constant, stacked
from .sampling import Sampler, declared
from .shelf import Shelf
from .surface import MOST_TERMS, SCAN, Domain, Surface, tabulate_surface
from .tabulate import from_zero, initial_edges, scan_points, tabulate

_EXAMPLES = {"division": "StepDivision(5.0, 5e-4)", "kernel": "BetaKernel(7.0)", "m_max": "1e-3"}
_NO_DIVISION = 1e-9  # of the rate of growth: where λ is less, a kernel need have no meaning


@dataclass(frozen=True, eq=False)
class StructuredLaws:
    """A strain's kinetics, with masses in units of m_max."""

    basic_growth: Surface  # which strains that differ only in speed have in common
    speed: float  # the factor on it
    division: Surface
    share: Piecewise | ShareByMass | None
    death: Surface | None
    withdrawal: Piecewise | None
    m_max: float
    typical_mass: float
    rate: float  # the fastest relative growth near the typical mass, or 0
    declared_masses: Array
    switching: tuple[Surface, ...] = ()  # the rates that the routes name
    routes: tuple[Route, ...] = ()

    @cached_property
    def growth(self) -> Surface:
        basic = self.basic_growth
        return Surface(basic.by_substrate.scaled(self.speed), basic.by_mass.scaled(1 / self.m_max))

    @property
    def ending(self) -> Ending:
        return Ending((self.division, *([self.death] if self.death else []), *self.switching))

    @cached_property
    def leaving(self) -> Surface | None:
        """Death and then switching, with each one's factors kept apart."""
        laws = [*([self.death] if self.death else []), *self.switching]
        if not laws:
            return None
        if (terms := sum(each.rank for each in laws)) > MOST_TERMS:
            raise KineticsError(
                f"a strain's death and switching need {terms} products f(s) g(x) together, and "
                f"the limit is {MOST_TERMS}; make their sharpest changes wider, or use the IBM"
            )
        by_substrate = stacked([each.by_substrate for each in laws])
        return Surface(by_substrate, stacked([each.by_mass for each in laws]))

    @property
    def surfaces(self) -> list[Surface]:
        return [self.growth, self.division, *([self.leaving] if self.leaving else [])]

    @cached_property
    def event_rate(self) -> float:
        """A typical rate at which things happen, even if cells do not grow."""
        near = self.typical_mass * np.array([0.5, 0.7, 0.99])
        return self.rate or float(self.ending.grid(self.ending.levels(), near).max())

    @cached_property
    def is_lineal(self) -> bool:
        """Whether daughters stay at exactly half the mass that their mother would have had."""
        if self.share is not None:
            return False
        x, levels = self.growth.by_mass.samples(3), self.growth.levels()
        x = x[x > 1e-6 * self.typical_mass]
        relative = self.growth.grid(levels, x) / x
        return bool(np.ptp(relative, axis=1).max() <= 1e-9 * relative.max())

    @cached_property
    def can_outgrow(self) -> bool:
        """Whether cells still grow at m_max."""
        at_top = self.growth.grid(self.growth.levels(), [1.0]).max()
        return bool(at_top > 1e-9 * self.rate * self.typical_mass)


@dataclass(frozen=True, eq=False)
class UnstructuredLaws:
    mu: Piecewise
    death: Piecewise | None
    withdrawal: float
    cell_mass: float | None
    switching: tuple[Piecewise, ...] = ()
    routes: tuple[Route, ...] = ()

    @property
    def tables(self) -> list[Piecewise]:
        return [self.mu, *([self.death] if self.death else []), *self.switching]

    @cached_property
    def event_rate(self) -> float:
        return max(float(table.peaks[0]) for table in self.tables)


def tabulate_strain(
    strain: Strain,
    mean_mass: float,
    s_max: float,
    exits: Exits = NO_EXITS,
    shelf: Shelf | None = None,
) -> StructuredLaws:
    shelf = shelf or Shelf()
    division, kernel, m_max = division_of(strain), strain.kernel, strain.m_max
    if division is None or kernel is None or m_max is None:
        missing = [name for name in _EXAMPLES if getattr(strain, name) is None]
        raise ValueError(
            f"a model with masses needs {' and '.join(missing)} for {strain.name!r}; give "
            f"Strain(..., {', '.join(f'{name}={_EXAMPLES[name]}' for name in missing)}) or the "
            "like, or use the ODE or the BDP"
        )
    growth = partial(Sampler, strain.growth, strain.growth, "s", "x")
    rate = relative_growth(growth(), s_max, mean_mass, m_max)
    rho, speed = shelf.multiple(growth(), _domain(strain.growth, s_max, m_max), rate * mean_mass)

    def table_of(law: float | Callable[..., Any], scale: float) -> Surface:
        make = partial(tabulate_law, _as_law(law), s_max, m_max, scale)
        return shelf.get(make, tabulate_law, law, s_max, m_max, near=scale)

    dividing = table_of(division, rate)
    death = None if strain.death is None else table_of(strain.death, rate)
    # A rare switch matters to its target, so it is its own measure.
    switching = tuple(table_of(each, 0.0) for each in exits.rates)
    withdrawal = None
    if strain.withdrawal is not None:
        withdrawal = shelf.made(_tabulate_withdrawal, strain.withdrawal, m_max)
    every = (strain.growth, division, strain.death, strain.withdrawal, *exits.rates)
    edges = np.concatenate([_mass_breakpoints(law) for law in every]) / m_max
    share: Piecewise | ShareByMass | None
    if depends_on_mass(kernel):
        level = _NO_DIVISION * rate
        lightest = shelf.get(partial(lightest_mass, dividing, level), dividing, near=level)
        share = shelf.made(tabulate_share_by_mass, kernel, lightest, m_max)
        edges = np.concatenate([edges, share.breaks, declared(kernel, "mass_breakpoints") / m_max])
    else:
        share = shelf.made(tabulate_share, kernel)
    return StructuredLaws(
        basic_growth=rho,
        speed=speed,
        division=dividing,
        share=share,
        death=death,
        withdrawal=withdrawal,
        m_max=m_max,
        typical_mass=mean_mass / m_max,
        rate=rate,
        declared_masses=edges,
        switching=switching,
        routes=exits.routes,
    )


def _tabulate_withdrawal(law: float | Callable[..., Any], m_max: float) -> Piecewise:
    factor = _as_law(law)
    edges = initial_edges(1.0, _mass_breakpoints(factor) / m_max)
    sample = Sampler(factor, factor, "x")
    table = tabulate(
        lambda x: sample(x * m_max), edges, 1.0, lambda x: sample.place(x * m_max), scan=SCAN
    )
    return from_zero(table, 1.0)


def division_of(strain: Strain) -> DivisionRate | None:
    """As a law of s and x."""
    if isinstance(strain.division, SizerDivision):
        return _Sizer(strain.division, strain.growth)
    return strain.division


class _Sizer(DivisionRate):
    def __init__(self, law: SizerDivision, growth: GrowthRate) -> None:
        self.__name__ = type(law).__name__
        if type(law).__call__ is not SizerDivision.__call__:
            raise KineticsError(
                f"{self.__name__} overrides __call__, which the models would ignore in a "
                "SizerDivision; subclass DivisionRate instead"
            )
        self._hazard, self._growth = Hazard(law.masses), Sampler(growth, growth, "s", "x")
        self._metabolism = metabolism_of(growth)
        self.breakpoints = np.append(_mass_breakpoints(growth), self._hazard.landmarks)
        self.substrate_breakpoints = _substrate_breakpoints(growth)

    def __call__(self, s: Any, x: Any) -> Any:
        if self._metabolism:
            raise ValueError(
                f"{self.__name__} cannot follow the Metabolism {type(self._metabolism).__name__}, "
                "since a division rate depends on s and x alone; use another law of division, "
                "such as PowerDivision"
            )
        return self._growth(s, x) * self._hazard(x)


def _as_law(loss: float | Callable[..., Any]) -> Callable[..., Any]:
    return loss if callable(loss) else lambda *point: np.full(np.shape(point[0]), loss)


def tabulate_law(law: Callable[..., Any], s_max: float, m_max: float, scale: float) -> Surface:
    return tabulate_surface(Sampler(law, law, "s", "x"), _domain(law, s_max, m_max), scale)


def _domain(law: object, s_max: float, m_max: float) -> Domain:
    return Domain(s_max, m_max, _substrate_breakpoints(law), _mass_breakpoints(law))


def tabulate_unstructured(
    strain: Strain,
    cell_mass: float | None,
    s_max: float,
    exits: Exits = NO_EXITS,
    shelf: Shelf | None = None,
) -> UnstructuredLaws:
    """For the models without masses, which must ignore no part of a law."""
    growth, shelf = strain.growth, shelf or Shelf()
    if not isinstance(growth, SpecificGrowthRate):
        raise ValueError(
            f"a model without masses needs a SpecificGrowthRate such as Monod for {strain.name!r}, "
            f"not {type(growth).__name__}; chemostat.reduce(culture) makes one"
        )
    levels = partial(scan_points, s_max * 1e-12, s_max, 64)
    usual, top = cell_mass or (strain.m_max or 2.0) / 2, 0.99 * (strain.m_max or np.inf)
    masses = np.array(
        [*(usual * k for k in (0.99, 0.6, 0.3)), *(min(usual * k, top) for k in (1.5, 2.5))]
    )
    mu = Sampler(growth, growth.mu, "s")
    if type(growth).__call__ is not SpecificGrowthRate.__call__ and not np.allclose(
        Sampler(growth, growth, "s", "x")(levels(), masses[:3, None]) / masses[:3, None],
        mu(levels()),
        atol=0,
    ):
        raise KineticsError(
            f"{mu.label} overrides __call__ so that it is not mu(s) * x, which a model "
            "without masses would ignore; override mu instead, or use the IDE or the IBM"
        )

    def tabulate_loss(name: str, loss: float | Callable[..., Any]) -> Piecewise:
        if not callable(loss):
            return constant(loss, s_max)
        sample = Sampler(loss, loss, "s", "x")
        _refuse_mass_dependence(name, sample(levels(), masses[:, None]))
        make = partial(_tabulate_rate, loss, sample.label, s_max)
        return shelf.rate(loss, lambda s: sample(s, masses[0]), s_max, make)

    death = None if strain.death is None else tabulate_loss("death", strain.death)
    switch = f"the rate of a Switch from {strain.name!r}"
    switching, withdrawal = tuple(tabulate_loss(switch, each) for each in exits.rates), 1.0
    if strain.withdrawal is not None:
        law = _as_law(strain.withdrawal)
        factors = Sampler(law, law, "x")(masses)
        _refuse_mass_dependence("withdrawal", factors)
        withdrawal = float(factors[0])
    return UnstructuredLaws(
        shelf.rate(growth, mu, s_max, partial(_tabulate_rate, growth, mu.label, s_max)),
        death,
        withdrawal,
        cell_mass,
        switching,
        exits.routes,
    )


def _refuse_mass_dependence(name: str, values: Array) -> None:
    if not np.allclose(values, values[0], rtol=1e-9, atol=0):
        raise ValueError(
            f"{name} depends on mass, which a model without masses cannot follow; use the IDE or "
            "the IBM, or chemostat.reduce(culture)"
        )


def _tabulate_rate(
    law: object, label: str, s_max: float, rate: Callable[[Array], Array]
) -> Piecewise:
    scale = rate(scan_points(s_max * 1e-12, s_max, 64)).max()
    edges = initial_edges(s_max, _substrate_breakpoints(law))
    table = tabulate(rate, edges, scale, lambda s: f"{label} at s = {s:.9g}", scan=SCAN)
    return from_zero(table, scale)


def relative_growth(growth: Sampler, s_max: float, mean_mass: float, m_max: float) -> float:
    levels = scan_points(s_max * 1e-12, s_max, 32)[:, None]
    for masses in (mean_mass * np.array([0.5, 0.7, 0.99]), scan_points(m_max * 1e-7, m_max, 64)):
        if rate := float((growth(levels, masses) / np.maximum(masses, mean_mass / 2)).max()):
            return rate
    return 0.0


def _substrate_breakpoints(law: object) -> Array:
    points = [declared(law, "substrate_breakpoints")]
    if isinstance(law, SpecificGrowthRate):
        points.append(declared(law, "breakpoints"))
    if isinstance(specific := getattr(law, "specific", None), SpecificGrowthRate):
        points.append(_substrate_breakpoints(specific))
    return np.unique(np.concatenate(points))


def _mass_breakpoints(law: object) -> Array:
    specific = isinstance(law, SpecificGrowthRate)
    return np.empty(0) if specific else np.unique(declared(law, "breakpoints"))


def natural_mass(strain: Strain, s: float) -> float:
    """About the mass at which cells divide, for when there is no inoculum to go by."""
    if (law_of_division := division_of(strain)) is None or strain.m_max is None:
        return (strain.m_max or 2.0) / 2
    x = strain.m_max * 2.0 ** np.arange(-40, -0.7, 0.125)
    growth, division = (
        Sampler(law, law, "s", "x")(s, x) for law in (strain.growth, law_of_division)
    )
    slower = np.flatnonzero(division * x < 0.5 * growth)
    return float(x[slower[-1]] if slower.size else x[-1])


def kernels_by_mass(strain: Strain, levels: Array) -> list[tuple[float, DivisionKernel]]:
    """One that depends on mass, for a light, a typical and a heavy mother at these substrates."""
    assert strain.kernel is not None
    x = (strain.m_max or 1.0) * 2.0 ** np.arange(-20, 0, 1 / 64)
    masses = (strain.m_max or 1.0) * np.array([0.25, 0.5, 0.75])
    if (law := division_of(strain)) is not None:
        growth, division = (
            Sampler(each, each, "s", "x")(levels[:, None], x) for each in (strain.growth, law)
        )
        # The hazard in each e-fold of mass, and then from half of where it becomes large.
        hazard = np.minimum(division * x, 1e3 * growth) / (growth + 1e-300)
        start = x[np.argmax(hazard > 0.5, axis=1), None] / 2
        chance = -np.expm1(-np.cumsum(hazard * (x > start), axis=1) * np.log(2) / 64).sum(axis=0)
        if chance[-1] > 0:
            masses = x[np.searchsorted(chance, chance[-1] * np.array([0.05, 0.5, 0.95]))]
    return [(float(mass), AtMass(strain.kernel, mass)) for mass in np.unique(masses)]


def working_range(growth: GrowthRate, m_max: float) -> float:
    """Ten times the substrate that gives half the fastest growth, or 1 if there is none such."""
    sample = Sampler(growth, growth, "s", "x")
    levels, speeds = 10.0 ** np.arange(-30, 30, 0.25), []
    for s in levels:
        try:
            speeds.append(sample(s, m_max * np.array([0.01, 0.1, 0.3, 0.6])).max())
        except (ValueError, ArithmeticError):  # the law ends here
            break
        if len(speeds) > 8 and 0 < speeds[-1] < 1.01 * speeds[-9] and speeds[0] < speeds[-1] / 2:
            break
    else:
        return 1.0
    if not any(speeds):
        return 1.0
    half = int(np.argmax(np.array(speeds) >= max(speeds) / 2))
    return float(levels[min(half + 4, len(speeds) - 1)])
