"""The masses of cells that were drawn from a density, as another mesh takes them."""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from .._checks import Array
from .density import draw_masses
from .galerkin import MODES
from .initial import Seeding, ladder_of, rungs_per_octave, spread_on
from .laws import StructuredLaws
from .piecewise import gauss


class DrawnMasses:
    """One cell's share of a mesh's modes and of its cohorts, in units of ``m_max``."""

    def __init__(
        self, m_max: float, edges: Array, modes: Array, masses: Array, counts: Array, points: bool
    ) -> None:
        total = modes[:, 0].sum() + counts.sum()
        self._m_max, self._edges, self._modes = m_max, edges, modes / total
        self._masses, self._counts = masses.copy(), counts / total
        self.points = masses if points and masses.size else None
        x, shares = self._quadrature(edges)
        self._mean = float((x * shares).sum() + masses @ self._counts)
        top = max(edges[-1] * bool(modes.any()), masses.max(initial=0))
        self.spread = np.array([0, self._mean / 2, min(2 * self._mean, top), top])

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        contents = self._edges, self._modes, self._masses, self._counts
        return self._m_max * draw_masses(*contents, count, count * self._mean, rng)

    def seeding(self, edges: Array, laws: StructuredLaws, count: float) -> Seeding:
        """The count and the total mass are kept."""
        x, shares = self._quadrature(np.union1d(self._edges, edges[edges < self._edges[-1]]))
        element, place = _located(edges, x)
        modes = np.zeros((len(edges) - 1, MODES))
        np.add.at(modes, element, shares[:, None] * legendre.legvander(place, MODES - 1))
        masses, counts = self._masses, self._counts
        if masses.size:
            rungs = rungs_per_octave(edges)
            ladder = ladder_of(masses.min(), masses.max(), rungs)
            if len(masses) > 4 * len(ladder):  # from many pours, which would pile up
                masses, counts = ladder, counts.sum() * spread_on(ladder, masses, counts)
        return Seeding(count * modes, masses, count * counts, np.full(len(masses), -1))

    def _quadrature(self, edges: Array) -> tuple[Array, Array]:
        x, weights = (each.ravel() for each in gauss(edges))
        element, place = _located(self._edges, x)
        basis = legendre.legvander(place, MODES - 1) * (2 * np.arange(MODES) + 1)
        density = (basis * self._modes[element]).sum(axis=1) / np.diff(self._edges)[element]
        return x, weights * density


class DrawnNodes:
    """One cell's share of the values on the grid of `Upwind`."""

    def __init__(self, values: Array) -> None:
        self._values = values / values.mean()

    def on_grid(self, cells: int) -> Array:
        return self._values


def _located(edges: Array, x: Array) -> tuple[NDArray[np.intp], Array]:
    element = np.searchsorted(edges[1:-1], x, side="right")
    return element, 2 * (x - edges[element]) / np.diff(edges)[element] - 1
