"""All the tables of one strain. Built-in laws and users' take this same road."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from ..culture import Strain
from ..errors import KineticsError
from ..kinetics import GrowthRate, SpecificGrowthRate
from .kernel import tabulate_share
from .piecewise import Piecewise
from .sampling import Sampler, declared
from .surface import Domain, Surface, tabulate_surface
from .tabulate import from_zero, initial_edges, scan_points, tabulate


@dataclass(frozen=True, eq=False)
class StructuredLaws:
    """A strain's kinetics, with masses in units of m_max."""

    growth: Surface
    division: Surface
    share: Piecewise | None
    m_max: float
    typical_mass: float
    rate: float  # the fastest relative growth near the typical mass, or 0
    declared_masses: Array

    @property
    def can_outgrow(self) -> bool:
        """Whether cells still grow at m_max."""
        at_top = self.growth.grid(self.growth.levels(), [1.0]).max()
        return bool(at_top > 1e-9 * self.rate * self.typical_mass)


def tabulate_strain(strain: Strain, mean_mass: float, s_max: float) -> StructuredLaws:
    assert strain.division is not None and strain.kernel is not None and strain.m_max
    m_max = strain.m_max
    rate = relative_growth(Sampler(strain.growth, strain.growth, "s", "x"), s_max, mean_mass, m_max)
    rho = tabulate_law(strain.growth, s_max, m_max, rate * mean_mass)
    masses = [_mass_breakpoints(law) for law in (strain.growth, strain.division)]
    return StructuredLaws(
        growth=Surface(rho.by_substrate, rho.by_mass.scaled(1 / m_max)),
        division=tabulate_law(strain.division, s_max, m_max, rate),
        share=tabulate_share(strain.kernel),
        m_max=m_max,
        typical_mass=mean_mass / m_max,
        rate=rate,
        declared_masses=np.concatenate(masses) / m_max,
    )


def tabulate_law(law: Callable[..., Any], s_max: float, m_max: float, scale: float) -> Surface:
    domain = Domain(s_max, m_max, _substrate_breakpoints(law), _mass_breakpoints(law))
    return tabulate_surface(Sampler(law, law, "s", "x"), domain, scale)


def tabulate_specific(growth: SpecificGrowthRate, mean_mass: float, s_max: float) -> Piecewise:
    """μ(s), for the models without mass structure."""
    mu = Sampler(growth, growth.mu, "s")
    levels = scan_points(s_max * 1e-12, s_max, 64)
    seen = mu(levels)
    if type(growth).__call__ is not SpecificGrowthRate.__call__:
        masses = mean_mass * np.array([[0.3], [0.6], [0.99]])
        if not np.allclose(
            Sampler(growth, growth, "s", "x")(levels, masses) / masses, seen, atol=0
        ):
            raise KineticsError(
                f"{mu.label} overrides __call__ so that it is not mu(s) * x, which a model "
                "without masses would ignore; override mu instead, or use the IDE or the IBM"
            )
    edges = initial_edges(s_max, _substrate_breakpoints(growth))
    return from_zero(tabulate(mu, edges, seen.max(), mu.place, scan=4096), seen.max())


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
