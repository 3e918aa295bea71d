"""The linear equations of strains that switch, on one mesh for each that has masses.

A strain's modes are scaled so that its operator's ``mass`` gives their biomass.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import block_diag

from .._checks import Array
from .._core.densities.galerkin import Block
from .._numerics.exits import AT_DIVISION
from .._numerics.galerkin import MODES, Quadrature
from .._numerics.laws import StructuredLaws, UnstructuredLaws
from .._numerics.piecewise import gauss
from ._descent import Group
from ._spectrum import Mode, OnMesh, Unstructured

MOST_UNKNOWNS = 4000  # in one dense matrix

Blocks = dict[tuple[int, int], Array]  # by the strain that gains, and the one that gives
Modes = dict[int, Array]  # by strain


class At(NamedTuple):
    """Fixed conditions, with each metabolism's factor on growth and its death rate."""

    s: float
    dilution: float
    factors: Mapping[int, float] = {}
    deaths: Mapping[int, float] = {}


class Lump:
    """A strain without masses. Its operator knows nothing of switches."""

    def __init__(self, laws: UnstructuredLaws) -> None:
        self.laws = laws
        self.operator = Unstructured(replace(laws, switching=(), routes=()))
        self.flat: Array = np.ones(1)

    def leaving(self, law: int, s: float, factor: float) -> Array:
        """By one of its rates, or if every division gave a cell of another strain."""
        rate = factor * self.laws.mu(s) if law == AT_DIVISION else self.laws.switching[law](s)
        return np.maximum(rate, 0)[None]


class Graded:
    """A strain with masses, as `Lump`."""

    def __init__(self, laws: StructuredLaws, edges: Array) -> None:
        self.laws, self.edges = laws, edges
        self.operator = OnMesh(replace(laws, switching=(), routes=()), edges, None)
        self.flat: Array = np.outer(np.diff(edges), np.eye(MODES)[0]).ravel()
        self.projections: dict[Graded, Array] = {}  # onto its targets' meshes
        own = self.operator.operators
        # Here a division only takes the mother away.
        self._barren = Block(replace(own, daughters=-np.eye(len(self.flat))))
        rules = [Quadrature(edges, each.by_mass.edges) for each in laws.switching]
        self._rates = [
            rule.blocks(each.by_mass, rule.modes)
            for rule, each in zip(rules, laws.switching, strict=True)
        ]

    def leaving(self, law: int, s: float, factor: float) -> Array:
        if law == AT_DIVISION:  # one daughter of two
            return (self.operator.dense(s, 0.0)[0] - self._barren.dense(s, 0.0)[0]) / 2
        factors = self.laws.switching[law].by_substrate(s)
        return np.asarray(block_diag(*np.einsum("k,keft->etf", factors, self._rates[law])))


Member = Lump | Graded


class Exchange:
    """``member`` gives each strain's equations, by its place."""

    def __init__(self, member: Callable[[int], Member]) -> None:
        self.member = member

    def mass(self, place: int) -> Array:
        return self.member(place).operator.mass

    def own(self, place: int, at: At) -> Array:
        """Its operator, without switches or a metabolism's death."""
        operator = self.member(place).operator.scaled(at.factors.get(place, 1.0))
        return operator.dense(at.s, at.dilution)[0]

    def mode(self, place: int, u: Array, at: At) -> Mode:
        """Its rate is that of `own`."""
        operator = self.member(place).operator.scaled(at.factors.get(place, 1.0))
        rate = operator.mass @ self.own(place, at) @ u / (operator.mass @ u)
        return operator.mode_of(u, at.s, float(rate))

    def leaving(self, source: int, at: At) -> dict[int, Array]:
        """For each law that the strain's routes name."""
        member, factor = self.member(source), at.factors.get(source, 1.0)
        laws = dict.fromkeys(route.law for route in member.laws.routes)
        return {law: member.leaving(law, at.s, factor) for law in laws}

    def switches(self, group: Group, at: At) -> Blocks:
        """What goes to a strain outside the group is lost."""
        blocks: Blocks = {}
        members = set(group)
        for source in group:
            leaving, shares = self.leaving(source, at), defaultdict[int, float](float)
            for target, law, share in self.member(source).laws.routes:
                shares[law] += share
                if target in members:
                    moved = _carried(self.member(source), self.member(target), share * leaving[law])
                    blocks[target, source] = blocks.get((target, source), 0) + moved
            for law, share in shares.items():
                blocks[source, source] = blocks.get((source, source), 0) - share * leaving[law]
        return blocks

    def blocks(self, group: Group, at: At) -> Blocks:
        """The whole operator."""
        blocks = self.switches(group, at)
        for place in group:
            own = self.own(place, at)
            own = own - at.deaths.get(place, 0.0) * np.eye(len(own))
            blocks[place, place] = own + blocks.get((place, place), 0)
        return blocks

    def switch_slopes(self, modes: Modes, at: At) -> Modes:
        """The derivative in S of what switches do to these modes."""
        step = 1e-6 * at.s or 1e-30
        ends = max(at.s - step, 0.0), at.s + step
        low, high = (self.switches(tuple(modes), at._replace(s=s)) for s in ends)
        slopes: Blocks = {key: (high[key] - low[key]) / (ends[1] - ends[0]) for key in high}
        return {place: inflow(slopes, place, modes) + 0 * u for place, u in modes.items()}

    def spans(self, group: Iterable[int]) -> dict[int, slice]:
        """Where each strain's modes lie among those of all."""
        spans, start = {}, 0
        for place in group:
            spans[place] = slice(start, start := start + len(self.mass(place)))
        if start > MOST_UNKNOWNS:
            raise ValueError(
                f"the switches tie {len(spans)} strains into {start} equations, past the limit of "
                f"{MOST_UNKNOWNS} for a steady state; give fewer strains or ones without masses, "
                "or simulate the culture"
            )
        return spans

    def joined(self, blocks: Blocks, group: Group) -> Array:
        """The part that is within a group, as one matrix."""
        spans = self.spans(group)
        matrix = np.zeros((spans[group[-1]].stop,) * 2)
        for target, rows in spans.items():
            for source, columns in spans.items():
                if (target, source) in blocks:
                    matrix[rows, columns] = blocks[target, source]
        return matrix


def inflow(blocks: Blocks, target: int, modes: Modes) -> Array:
    """What a strain gains from these. With no source among them it is a plain 0."""
    gains = (
        blocks[target, source] @ u for source, u in modes.items() if (target, source) in blocks
    )
    return sum(gains, np.zeros(()))


def _carried(source: Member, target: Member, leaving: Array) -> Array:
    if isinstance(source, Lump) or isinstance(target, Lump):
        return leaving
    if source.laws.m_max == target.laws.m_max and np.array_equal(source.edges, target.edges):
        return leaving
    if target not in source.projections:
        source.projections[target] = _projection(source, target)
    return source.projections[target] @ leaving


def _projection(source: Graded, target: Graded) -> Array:
    """[to, from]. It keeps count and mass, since 1 and x are among the test functions."""
    ratio = target.laws.m_max / source.laws.m_max
    meshes = source.edges, target.edges * ratio
    parts = np.union1d(*meshes)
    parts = parts[parts <= min(edges[-1] for edges in meshes)]
    points, weights = gauss(parts)
    elements, values = [], []
    for edges in meshes:
        elements.append(element := edges.searchsorted(parts[:-1], "right") - 1)
        local = 2 * (points - edges[element, None]) / np.diff(edges)[element, None] - 1
        values.append(legendre.legvander(local, MODES - 1))
    densities = values[0] * (2 * np.arange(MODES) + 1) / np.diff(meshes[0])[elements[0], None, None]
    matrix = np.zeros((len(meshes[1]) - 1, len(meshes[0]) - 1, MODES, MODES))
    overlaps = np.einsum("pg,pgt,pgf->ptf", weights, values[1], densities)
    np.add.at(matrix, (elements[1], elements[0]), overlaps)
    return ratio * matrix.swapaxes(1, 2).reshape(MODES * len(matrix), -1)
