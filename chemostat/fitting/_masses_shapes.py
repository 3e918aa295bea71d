"""A strain's stable distribution at each trial of a fit, as a sample of masses would see it."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._numerics.galerkin import MODES
from .._numerics.laws import StructuredLaws, natural_mass, tabulate_strain
from .._numerics.piecewise import Piecewise
from .._numerics.shelf import Shelf
from .._parameters import Parameters
from ..analysis._spectrum import OnMesh, Structured, need_room
from ..culture import Strain
from ._masses_sample import Sample

FAINTEST = 1e-10  # a share of all cells below this is lost in the mesh's error
_LEAST_SEEN = 1e-5  # of all cells, within the sample's limits
_MESH_ERROR = 0.03  # of a mesh against its halves, in standard errors; the halves' is far less
_NEAR = 0.02  # a change of the parameters that one mesh serves
_STEP = 1e-3  # a change that may be one of a derivative, so that it must keep the mesh
_SHELF_LIFE = 200  # trials, since it keeps every table


class Shape(NamedTuple):
    """The distribution of the cells within a sample's limits."""

    below: Piecewise  # their share below each mass, and a constant
    limits: Array
    shares: Array  # in each of the sample's bins
    error: float = 0.0  # from the mesh

    def between(self, edges: Array) -> Array:
        return _between(self.below, edges)

    def density(self, x: Array) -> Array:
        inside = np.clip(x, *self.limits)
        return np.maximum(self.below.derivative()(inside)[:, 0], 0) * (x == inside)

    def quantiles(self, levels: Array) -> Array:
        return self.below.solve(self.below(self.limits[0]) + levels)


class _Mesh(NamedTuple):
    made_for: Array  # the parameters
    anchors: Array
    first: Array  # the edges of a coarse one, which finds the eigenvalue
    edges: Array
    error: float


class Shapes:
    """Of one strain with other values, each as accurate as this sample needs.

    Two meshes differ by more than a small step in a parameter does, which would swamp the slopes
    and hide ridges. So a small step keeps the mesh, and moves it with the laws' breaks.
    """

    def __init__(
        self, known: Parameters, substrate: float, dilution: float, sample: Sample
    ) -> None:
        self._known, self._s, self._dilution, self._sample = known, substrate, dilution, sample
        self.tolerance = max(_MESH_ERROR / math.sqrt(max(sample.size, 1000)), 1e-5)
        self.failure = ""  # the last one
        self._recent: deque[tuple[Array, _Mesh]] = deque(maxlen=64)
        self._shelf, self._trials = Shelf(), 0

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_shelf": Shelf()}

    def at(self, values: dict[str, float]) -> Shape:
        try:
            return self._at(self._known.changed(values), np.array([*values.values()]))
        except Exception as error:
            self.failure = str(error)
            raise

    def _at(self, strain: Strain, point: Array) -> Shape:
        laws = self._tabulated(strain)
        anchors = _anchors(laws)
        first: Array
        if mesh := self._kept(point, anchors):
            first, edges = (np.interp(x, mesh.anchors, anchors) for x in (mesh.first, mesh.edges))
            fine = OnMesh(laws, edges, coarse := OnMesh(laws, first, None))
            self._need_room(strain.name, coarse, fine)
        else:
            first, fine, error = self._resolved(laws, strain.name)
            mesh = _Mesh(point, anchors, first, fine.edges, error)
        self._recent.appendleft((point, mesh))
        return self._shape(fine)._replace(error=mesh.error)

    def _kept(self, point: Array, anchors: Array) -> _Mesh | None:
        """The mesh of the nearest trial, if it serves."""
        if not self._recent:
            return None
        nearest, mesh = min(self._recent, key=lambda trial: _change(trial[0], point))
        close = _change(nearest, point) < _STEP or _change(mesh.made_for, point) < _NEAR
        return mesh if close and _change(mesh.anchors, anchors) < 0.1 else None

    def _tabulated(self, strain: Strain) -> StructuredLaws:
        s, self._trials = self._s, self._trials + 1
        if self._trials % _SHELF_LIFE == 0:
            self._shelf = Shelf()
        if not callable(strain.death):  # it leaves the shape alone, and could only add rounding
            strain = replace(strain, death=None)
        laws = tabulate_strain(strain, natural_mass(strain, s or 1.0), s or 1.0, shelf=self._shelf)
        if not (laws.growth.by_substrate(s).any() and laws.rate):
            raise ValueError(
                f"cells do not grow at substrate = {s:g}, so no distribution is stable; give the "
                "concentration at which the sample grew"
            )
        if laws.is_lineal:
            raise ValueError(
                "with exponential growth and exact halving, masses cycle for ever and never settle "
                "to a distribution; give a kernel with some spread, such as BetaKernel(100)"
            )
        return laws

    def _resolved(self, laws: StructuredLaws, name: str) -> tuple[Array, OnMesh, float]:
        """The first edges that were tried, the mesh that is fine enough, and its error."""
        tried: list[tuple[Array, float]] = []

        def compare(coarse: OnMesh, fine: OnMesh) -> tuple[float, Array]:
            self._need_room(name, coarse, fine)
            # Hellinger's distance is what a likelihood feels, so the tails count for much.
            roots = [np.sqrt(self._shape(mesh).shares + FAINTEST / 1e3) for mesh in (coarse, fine)]
            tried.append((coarse.edges, 2 * float(np.linalg.norm(roots[0] - roots[1]))))
            modes = fine.mode(self._s, self._dilution).modes.reshape(-1, MODES)
            return tried[-1][1], modes / np.sqrt(np.abs(modes[:, :1]) + FAINTEST)

        mesh = Structured(laws, name).converge(compare, self.tolerance, "")
        return tried[0][0], mesh, tried[-1][1]

    def _need_room(self, name: str, *meshes: OnMesh) -> None:
        coarse, fine = (mesh.mode(self._s, self._dilution) for mesh in meshes)
        need_room(name, self._s, coarse, fine, abs(fine.growth) + abs(fine.rate))

    def _shape(self, mesh: OnMesh) -> Shape:
        below = mesh.density(mesh.mode(self._s, self._dilution)).antiderivative()
        shares = _between(below, self._sample.edges)
        if not (seen := float(shares.sum())) > _LEAST_SEEN:
            low, high = below.solve(np.array([0.01, 0.99]))
            raise ValueError(
                f"the strain's cells lie from about {low:.3g} to {high:.3g}, and next to none "
                f"among the sample's {self._sample}; check the units, and the first guesses"
            )
        limits = np.minimum(self._sample.edges[[0, -1]], below.edges[-1])
        return Shape(below.scaled(1 / seen), limits, shares / seen)


def _between(below: Piecewise, edges: Array) -> Array:
    return np.maximum(np.diff(below(np.minimum(edges, below.edges[-1]))[:, 0]), 0)


def _anchors(laws: StructuredLaws) -> Array:
    """The ends of the range, and the masses at which a law jumps or has a kink."""
    x = np.sort(np.concatenate([laws.declared_masses, *(s.by_mass.breaks for s in laws.surfaces)]))
    x = x[(np.diff(x, prepend=0) > 1e-6 * x) & (x > 1e-9) & (x < 1 - 1e-6)]
    return np.concatenate([[0], x, [1]])


def _change(these: Array, those: Array) -> float:
    """The largest, relative to the value."""
    if these.shape != those.shape:
        return math.inf
    return float((np.abs(these - those) / (np.abs(these) + 1e-300)).max())
