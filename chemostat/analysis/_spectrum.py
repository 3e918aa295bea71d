"""The leading eigenvalue of a strain's growth, division and losses at a fixed substrate."""

import bisect
import copy
import operator
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from .._checks import Array
from .._core.densities.galerkin import Block
from .._numerics.density import density_of_modes
from .._numerics.galerkin import MODES, assemble
from .._numerics.laws import (
    StructuredLaws,
    UnstructuredLaws,
    natural_mass,
    tabulate_strain,
    tabulate_unstructured,
)
from .._numerics.mesh import first_mesh, halved, refined
from .._numerics.piecewise import Piecewise
from .._numerics.scales import SubstrateScales
from ..culture import Strain
from ..errors import AccuracyWarning, SimulationError
from ._perron import Pair, Perron, rightmost

TOLERANCE = 2e-7  # between a mesh and its halves; the finer one is far closer than that
MOST_ELEMENTS = 128
_LIGHT = 1e-2  # of the typical mass: a lower mean takes a far finer mesh
_LIGHTEST = 1e-6  # and one under this has shrunk out of sight
AT_TOP = 2 * np.arange(MODES) + 1.0  # the density of each mode at the end of its element
_FIRST = operator.itemgetter(0)


@dataclass(frozen=True, eq=False)
class Mode:
    """A population whose shape does not change. Rates are per unit of biomass."""

    rate: float
    growth: float
    withdrawal: float  # the factor on D
    mean_mass: float | None
    modes: Array  # of one cell
    escape: float = 0.0  # the rate at which biomass reaches m_max


class Operator(Protocol):
    """A strain's equations, discretised."""

    mass: Array  # of each mode

    def scaled(self, factor: float) -> "Operator":
        """With growth so many times as fast."""

    def mode(self, s: float, dilution: float) -> Mode: ...

    def mode_of(self, u: Array, s: float, rate: float) -> Mode:
        """That of a population with these modes, which grows at this rate."""

    def dense(self, s: float, dilution: float) -> tuple[Array, Array]:
        """The operator, and the growth of each mode."""

    def linearised(
        self, s: float, dilution: float, mode: Mode
    ) -> tuple[Array, Array, Array, float]:
        """For a unit of biomass: the operator, the growth of each mode, and their slopes in S."""


class Unstructured:
    """One equation, which needs no mesh."""

    def __init__(self, laws: UnstructuredLaws) -> None:
        self.laws, self.tables = laws, laws.tables
        self.rate_scale = max(float(table(table.edges).max()) for table in self.tables)
        self.mass: Array = np.ones(1)

    def scaled(self, factor: float) -> "Unstructured":
        if factor == 1:
            return self
        return Unstructured(replace(self.laws, mu=self.laws.mu.scaled(factor)))

    def rates(self, s: float, dilution: float) -> tuple[float, float]:
        """Of birth and of loss."""
        death = 0.0 if self.laws.death is None else float(self.laws.death(s)[0])
        return float(self.laws.mu(s)[0]), death + dilution * self.laws.withdrawal

    def rough_rate(self, s: float, dilution: float) -> float:
        return self.mode(s, dilution).rate

    rate = rough_rate

    def resolved(self, s: float, dilution: float, factor: float = 1.0) -> "Unstructured":
        return self.scaled(factor)

    resolved_rate = resolved

    def shrinker(self, s: float, dilution: float, least_rate: float) -> str:
        return ""

    def mode(self, s: float, dilution: float) -> Mode:
        birth, loss = self.rates(s, dilution)
        return Mode(birth - loss, birth, self.laws.withdrawal, self.laws.cell_mass, np.ones(1))

    def mode_of(self, u: Array, s: float, rate: float) -> Mode:
        return replace(self.mode(s, 0.0), rate=rate)

    def dense(self, s: float, dilution: float) -> tuple[Array, Array]:
        birth, loss = self.rates(s, dilution)
        return np.array([[birth - loss]]), np.array([birth])

    def linearised(
        self, s: float, dilution: float, mode: Mode
    ) -> tuple[Array, Array, Array, float]:
        growth, *death = (float(table.derivative()(s)[0]) for table in self.tables)
        net = np.array([growth - sum(death)])
        return *self.dense(s, dilution), net, growth


class OnMesh:
    """The IDE's operators on one mesh."""

    def __init__(self, laws: StructuredLaws, edges: Array, coarse: "OnMesh | None") -> None:
        self.laws, self.edges, self._coarse = laws, edges, coarse or self
        self.operators = assemble(laws, edges)
        self.block = Block(self.operators)
        # Scaled copies share what has been worked out, by the factor, s and the dilution rate.
        self._factor = 1.0
        self._pairs: dict[tuple[float, float, float], tuple[Pair, Array]] = {}
        self._leading: dict[tuple[float, float, float], tuple[float, float]] = {}
        self._neighbours: list[tuple[float, Pair]] = []  # by rising substrate
        self._perron = Perron(edges)
        self.mass = self._perron.mass
        self._withdrawn = (self.operators.withdrawal[0] @ self.mass.reshape(-1, MODES, 1)).ravel()

    def scaled(self, factor: float) -> "OnMesh":
        """Its ``laws`` stay as they are."""
        if factor == 1:
            return self
        twin = copy.copy(self)
        twin.operators = replace(self.operators, speeds=self.operators.speeds.scaled(factor))
        twin.block, twin._factor = Block(twin.operators), self._factor * factor
        twin._coarse = twin if self._coarse is self else self._coarse.scaled(factor)
        return twin

    def mode(self, s: float, dilution: float) -> Mode:
        pair, gain = self._pair(s, dilution)
        return self._mode_of(pair.modes, s, pair.rate, gain)

    def rate(self, s: float, dilution: float) -> float:
        return self._pair(s, dilution)[0].rate

    def _pair(self, s: float, dilution: float) -> tuple[Pair, Array]:
        """With the growth of each mode."""
        even = dilution if self.laws.withdrawal is None else 0.0  # which only lowers the rate
        if (key := (self._factor, s, dilution - even)) not in self._pairs:
            matrix, gain = self.dense(s, dilution - even)
            with np.errstate(all="ignore"):  # a shift may hit an eigenvalue
                self._pairs[key] = self._find(matrix, gain, s, dilution - even), gain
        pair, gain = self._pairs[key]
        return Pair(pair.rate - even, pair.modes, pair.is_settled), gain

    def _find(self, matrix: Array, gain: Array, s: float, dilution: float) -> Pair:
        """From the nearest substrate so far, or else from the coarse mesh's whole spectrum."""
        place = bisect.bisect(self._neighbours, s, key=_FIRST)
        pair = None
        if near := self._neighbours[max(place - 1, 0) : place + 1]:
            known = near[0 if s * s < near[0][0] * near[-1][0] else -1][1]
            pair = self._perron.from_neighbour(matrix, gain, known)
        if pair is None:
            rate, gap = self._coarse._rightmost(s, dilution)
            gap += 1e-12 * (abs(rate) + self.laws.rate) + 1e-300
            pair = self._perron.from_estimate(matrix, rate, gap)
            if self._coarse is self:
                pair = pair._replace(rate=rate)
        if pair.is_settled and s:
            self._neighbours.insert(place, (s, pair))
        return pair

    def _rightmost(self, s: float, dilution: float) -> tuple[float, float]:
        if (key := (self._factor, s, dilution)) not in self._leading:
            self._leading[key] = rightmost(self.dense(s, dilution)[0])
        return self._leading[key]

    def mode_of(self, u: Array, s: float, rate: float) -> Mode:
        return self._mode_of(u / (self._perron.count @ u), s, rate, self.dense(s, 0.0)[1])

    def dense(self, s: float, dilution: float) -> tuple[Array, Array]:
        return self.block.dense(s, dilution)

    def _mode_of(self, u: Array, s: float, rate: float, uptake: Array) -> Mode:
        mass = float(self.mass @ u) or 1e-100  # cells may shrink to nothing
        top = self.operators.speeds(s) @ self.operators.outflow[:, -1]
        return Mode(
            rate=rate,
            growth=float(uptake @ u) / mass,
            withdrawal=float(self._withdrawn @ u) / mass,
            mean_mass=mass * self.laws.m_max,
            modes=u,
            escape=float(top * (u[-MODES:] @ AT_TOP) * self.edges[-1]) / mass,
        )

    def linearised(
        self, s: float, dilution: float, mode: Mode
    ) -> tuple[Array, Array, Array, float]:
        slopes, growth_slope = self.block.sensitivity(s, mode.modes / (self.mass @ mode.modes))
        return *self.block.dense(s, dilution), slopes, growth_slope

    def density(self, mode: Mode) -> Piecewise:
        """Over real masses, with integral 1."""
        table = density_of_modes(self.edges, mode.modes.reshape(-1, MODES), averaged=False)
        return table.stretched(self.laws.m_max)


def roughness_of(modes: Array, edges: Array) -> Array:
    """In each element of a mesh."""
    return np.asarray(np.abs(modes.reshape(len(edges) - 1, MODES, -1)[:, -2:]).sum(axis=(1, 2)))


def need_room(name: str, s: float, coarse: Mode, fine: Mode, scale: float) -> None:
    if fine.escape > 1e-6 * scale and abs(coarse.escape / fine.escape - 1) < 0.5:
        raise SimulationError(
            f"at substrate {s:g}, cells of {name!r} would grow past m_max; raise "
            "m_max, make them divide sooner, or use a growth law that is 0 at m_max"
        )


def _size(laws: StructuredLaws, mode: Mode) -> float:
    return (mode.mean_mass or 0.0) / (laws.typical_mass * laws.m_max)


def is_light(laws: StructuredLaws, mode: Mode) -> bool:
    """A mesh that is too coarse for such cells may even give them a negative mass."""
    return _size(laws, mode) < _LIGHT


def shrinking(name: str, where: str) -> str:
    return (
        f"{where} cells of {name!r} divide faster than they regrow, and shrink toward no mass; "
        "use a division rate that is 0 for small cells, such as StepDivision, or use the IDE"
    )


class Structured:
    """A strain with masses, whose mesh is refined for each question."""

    def __init__(self, laws: StructuredLaws, name: str, spreads: Any = ()) -> None:
        self.laws, self.name, self.rate_scale = laws, name, laws.rate
        self.tables = [each.by_substrate for each in laws.surfaces]
        self._first = OnMesh(laws, first_mesh(laws, spreads), None)
        self._pair = self._first, self._on(halved(self._first.edges))

    def _on(self, edges: Array) -> OnMesh:
        return OnMesh(self.laws, edges, self._first)

    def grows(self, s: float) -> bool:
        return bool(self.laws.growth.by_substrate(s).any() and self.laws.rate)

    def rough_rate(self, s: float, dilution: float) -> float:
        return self._first.rate(s, dilution)

    def converge(
        self, compare: Callable[[OnMesh, OnMesh], tuple[float, Array]], tolerance: float, what: str
    ) -> OnMesh:
        """Refine until ``compare`` is content. It gives the error, and the fine mesh's modes."""
        while True:
            coarse, fine = self._pair
            error, modes = compare(coarse, fine)
            if error <= tolerance:
                return fine
            edges = refined(coarse.edges, roughness_of(modes, fine.edges), MOST_ELEMENTS)
            if len(edges) == len(coarse.edges):
                if what:
                    message = (
                        f"{what} of {self.name!r} may be off by {error:.1g} on the finest mesh"
                    )
                    warnings.warn(message, AccuracyWarning, stacklevel=4)
                return fine
            self._pair = self._on(edges), self._on(halved(edges))

    @property
    def finest(self) -> OnMesh:
        """So far."""
        return self._pair[1]

    @property
    def coarse(self) -> OnMesh:
        """The mesh whose halves are the finest so far."""
        return self._pair[0]

    def resolved(self, s: float, dilution: float, factor: float = 1.0) -> OnMesh:
        """A mesh on which the mode's rates and mean mass are accurate here, with growth scaled."""

        def compare(*meshes: OnMesh) -> tuple[float, Array]:
            coarse, fine = (mesh.scaled(factor).mode(s, dilution) for mesh in meshes)
            scale = abs(fine.growth) + abs(fine.rate) + 1e-300
            if self._has_vanished(coarse) and self._has_vanished(fine) and self.grows(s):
                raise SimulationError(shrinking(self.name, f"at substrate {s:g},"))
            need_room(self.name, s, coarse, fine, scale)
            errors = (
                (coarse.rate - fine.rate) / scale,
                (coarse.growth - fine.growth) / scale,
                (coarse.mean_mass or 0) / (fine.mean_mass or 1) - 1,
            )
            return float(np.abs(errors).max()), fine.modes

        return self.converge(compare, TOLERANCE, "the stable distribution").scaled(factor)

    def resolved_rate(self, s: float, dilution: float) -> OnMesh:
        """A mesh on which Λ is accurate here. It can be, where the masses are past resolving."""

        def compare(*meshes: OnMesh) -> tuple[float, Array]:
            coarse, fine = (mesh.mode(s, dilution) for mesh in meshes)
            scale = abs(fine.growth) + abs(fine.rate) + 1e-300
            if self._has_vanished(fine):  # rates for a unit of biomass are then 0 / 0
                scale = abs(fine.rate) + dilution + 1e-300
            else:
                need_room(self.name, s, coarse, fine, scale)
            return abs(coarse.rate - fine.rate) / scale, fine.modes

        return self.converge(compare, TOLERANCE, "the growth rate")

    def shrinker(self, s: float, dilution: float, least_rate: float) -> str:
        """Its name, if its cells keep up that rate here by being light."""
        if not self.grows(s):
            return ""
        mode = self.resolved_rate(s, dilution).mode(s, dilution)
        return self.name if mode.rate >= least_rate and is_light(self.laws, mode) else ""

    def _has_vanished(self, mode: Mode) -> bool:
        return abs(_size(self.laws, mode)) < _LIGHTEST


Spectrum = Structured | Unstructured


def spectrum_of(strain: Strain, s_max: float, cell_mass: float | None = None) -> Spectrum:
    if not strain._is_structured:
        return Unstructured(tabulate_unstructured(strain, cell_mass, s_max))
    return Structured(tabulate_strain(strain, natural_mass(strain, s_max), s_max), strain.name)


def scan_levels(tables: Sequence[Piecewise], top: float) -> Array:
    """Concentrations from 0 to ``top``, close together wherever a law changes."""
    points = [np.linspace(0, top, 25), top * 2.0 ** np.arange(-6, 0, 0.5)]
    for table in tables:
        levels = table.samples(3)
        levels = levels[levels <= top]
        values = table(levels)
        change = np.cumsum(np.abs(np.diff(values, axis=0)).max(axis=1, initial=0))
        if change.any():
            points.append(levels[1:][np.searchsorted(change, change[-1] * np.arange(1, 24) / 24)])
    small = SubstrateScales(tables).small_substrate
    points.append(np.minimum(small * np.array([1, 10, 100, 1000]), top))
    return np.unique(np.concatenate(points))
