"""The IDE's weak form on a mesh, as the arrays that _core/densities/galerkin.pyx applies.

    d/dt ∫ φ p = ∫ p [ρ φ' − (λ + D) φ + λ E(φ(αx) + φ((1 − α)x))] + upwind fluxes

The test functions φ include 1 and x, so count and mass balance exactly.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from .._checks import Array
from .._core.densities.daughters import daughter_matrix
from .exits import chance_at_division
from .laws import StructuredLaws
from .piecewise import Piecewise, constant, gauss

MODES = 5  # in an element, as in _core/densities/galerkin.pxd
_FINEST = 0.1  # the most that is assumed for the width of a feature, in e-folds of mass
_NORMS = 2 * np.arange(MODES) + 1.0
_DERIVATIVE = legendre.legder(np.eye(MODES))


class Quadrature:
    """Gauss points on a mesh, exact for two modes times a table with these edges."""

    def __init__(self, edges: Array, cuts: Array) -> None:
        parts = np.union1d(edges, cuts[(cuts > 0) & (cuts < edges[-1])])
        self.points, self.weights = gauss(parts)
        self.element = np.searchsorted(edges, parts[:-1], side="right") - 1
        self._starts = np.searchsorted(parts, edges[:-1])
        width = np.diff(edges)[self.element, None]
        self.modes = legendre.legvander(
            2 * (self.points - edges[self.element, None]) / width - 1, MODES - 1
        )
        self.slopes = self.modes[..., :-1] @ _DERIVATIVE * (2 / width[..., None])
        self._densities = self.modes * _NORMS * (self.weights / width)[..., None]

    def by_element(self, parts: Array) -> Array:
        return np.add.reduceat(parts, self._starts, axis=0)

    def blocks(self, table: Piecewise, tests: Array) -> Array:
        """[factor, element, from, to]: ∫ table × the density of one mode × a test function."""
        weighted = table(self.points).transpose(0, 2, 1)[..., None] * self._densities[:, None]
        blocks = self.by_element(weighted.swapaxes(2, 3) @ tests[:, None])
        return np.ascontiguousarray(blocks.swapaxes(0, 1))


@dataclass(frozen=True, eq=False)
class Operators:
    edges: Array
    speeds: Piecewise
    division_factors: Piecewise
    transport: Array
    outflow: Array  # [factor, element]: growth at the upper end, over the width
    gain: Array  # [factor, mode]: of mass, by growth
    division: Array
    daughters: Array
    kept: float  # the share of daughters that stay in the strain
    withdrawal: Array
    death_factors: Piecewise | None = None  # with those of switching
    death: Array | None = None


def assemble(laws: StructuredLaws, edges: Array) -> Operators:
    growth = laws.growth.by_mass
    width = np.diff(edges)
    rule = Quadrature(edges, growth.edges)
    transport = rule.blocks(growth, rule.slopes)
    gain = transport[..., 1] * (width[:, None] / 2)
    # From below the edge, where growth may jump.
    outflow = growth(edges[1:] * (1 - 1e-12)).T / width
    if edges[-1] == 1 and not laws.can_outgrow:
        outflow[:, -1] = 0
    # Cells that reach the top of the mesh divide there, so no mass is lost.
    transport[:, :-1] -= outflow[:, :-1, None, None] * _NORMS[:, None]
    # A narrow kernel sends the daughters of mass 2 x across the edge x.
    mothers, weights = gauss(np.union1d(edges, 2 * edges[2 * edges < edges[-1]]))
    kept, leaving = 1 - chance_at_division(laws.routes) / 2, laws.leaving
    change = daughter_matrix(edges, mothers.ravel(), weights.ravel(), laws.share)
    if kept < 1:
        change = kept * change - (1 - kept) * np.eye(len(change))
    return Operators(
        edges=edges,
        speeds=laws.growth.by_substrate,
        division_factors=laws.division.by_substrate,
        transport=transport,
        outflow=np.ascontiguousarray(outflow),
        gain=np.ascontiguousarray(gain.reshape(len(gain), -1)),
        division=_rate_blocks(edges, laws.division.by_mass),
        daughters=change,
        kept=kept,
        withdrawal=_rate_blocks(edges, laws.withdrawal)
        if laws.withdrawal
        else _identity(len(width)),
        death_factors=leaving.by_substrate if leaving else None,
        death=_rate_blocks(edges, leaving.by_mass) if leaving else None,
    )


def _rate_blocks(edges: Array, rate: Piecewise) -> Array:
    rule = Quadrature(edges, rate.edges)
    return rule.blocks(rate, rule.modes)


def _identity(elements: int) -> Array:
    return np.tile(np.eye(MODES), (1, elements, 1, 1))


@dataclass(frozen=True, eq=False)
class DensityPlan:
    """For _core/densities/density.pxd, which explains the rest."""

    laws: StructuredLaws
    operators: Operators
    withdrawal: Piecewise
    # [factor, mode]: mass gained by growth, and lost by death, switching, mutation and withdrawal.
    mass_rates: Array
    mutating: float  # the share of daughters that leave the strain
    keeps_shape: bool
    weights: list[float]
    finest: float
    biomass_unit: float


def plan_density(laws: StructuredLaws, edges: Array, volume: float) -> DensityPlan:
    operators = assemble(laws, edges)
    middles, halves = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None] / 2
    mutating = chance_at_division(laws.routes) / 2
    losses = [] if operators.death is None else [operators.death]
    losses += [*([operators.division * mutating] if mutating else []), operators.withdrawal]
    lost = [
        (each[..., 0] * middles + each[..., 1] * halves).reshape(len(each), -1) for each in losses
    ]
    mass_rates = np.concatenate([operators.gain, *lost])
    mass = np.column_stack([middles, halves, np.zeros((len(halves), MODES - 2))]).ravel()
    per_mass = mass_rates @ mass / (mass @ mass)
    uneven = np.abs(mass_rates - np.outer(per_mass, mass)).max(axis=1)
    # The first factor of the substrate is the largest, and the factors of mass are of one size.
    peaks = [each.by_substrate.peaks[0] or 1.0 for each in laws.surfaces]
    return DensityPlan(
        laws=laws,
        operators=operators,
        withdrawal=laws.withdrawal or constant(1.0),
        mass_rates=mass_rates,
        mutating=mutating,
        keeps_shape=bool((uneven <= 1e-11 * np.abs(per_mass) * edges[-1]).all()),
        weights=[*(laws.event_rate / peak for peak in peaks), 0.0][:3],
        finest=min(3 * float(np.median(2 * halves / middles)), _FINEST),
        biomass_unit=laws.m_max / volume,
    )


def project_points(edges: Array, masses: Array, counts: Array) -> Array:
    """The modes of so many cells at each of these masses."""
    element = np.searchsorted(edges[1:-1], masses, side="right")
    local = 2 * (masses - edges[element]) / np.diff(edges)[element] - 1
    modes = np.zeros((len(edges) - 1, MODES))
    np.add.at(modes, element, counts[:, None] * legendre.legvander(local, MODES - 1))
    return modes


def project_cumulative(edges: Array, cumulative: Piecewise) -> Array:
    """The modes of one cell with this distribution function, through integration by parts."""
    rule = Quadrature(edges, cumulative.edges)
    at_edges = cumulative(edges)[:, 0]
    at_edges[0], at_edges[-1] = 0, 1
    rise = cumulative(rule.points) - at_edges[rule.element, None, None]
    inside = rule.by_element((rise * rule.slopes * rule.weights[..., None]).sum(axis=1))
    return np.asarray(np.diff(at_edges)[:, None] - inside)
