"""An inoculum's masses as the IDE's schemes take them, in units of m_max."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._distributions import Distribution, PointMasses
from ..errors import KineticsError
from .galerkin import MODES, project_cumulative, project_points
from .laws import StructuredLaws
from .piecewise import Piecewise, gauss
from .tabulate import from_zero, initial_edges, tabulate

# Many points are spread on a ladder of masses. That is far less true across a jump or a kink.
_MOST_POINTS, _ROUGH_RUNGS = 2000, 4
_SAME = 1e-8  # masses this close are one
_STENCIL = 6  # nodes of a ladder that share a mass
_OCTAVES = 24


class Seeding(NamedTuple):
    """Cells as a density's modes, or as cohorts: see _core/densities/cohorts.pyx."""

    modes: Array
    masses: Array
    counts: Array
    heirs: NDArray[np.intp]


def rungs_per_octave(edges: Array) -> int:
    """Of the ladder that goes with a mesh, so that comparing two meshes checks it too."""
    return 4 * (len(edges) - 1)


class InitialMasses:
    def __init__(self, law: Distribution | PointMasses, m_max: float) -> None:
        self.points: Array | None = None
        self._cumulative: Piecewise | None = None
        if isinstance(law, PointMasses):
            self.points = law.values / m_max
            self.spread = law.quantile(np.array([0, 0.01, 0.99, 1])) / m_max
            return
        self.spread = law.quantile(np.array([1e-14, 0.01, 0.99, 1 - 1e-14])) / m_max
        fit = partial(
            tabulate,
            lambda x: law.cdf(x * m_max),
            initial_edges(1.0, self.spread),
            10.0,
            lambda x: f"the distribution of masses at {x * m_max:.9g}",
        )
        try:
            table = fit()
        except KineticsError:
            # A fine histogram has too many kinks. An error this local does not reach the moments.
            table = fit(tolerance=1e-7)
        self._cumulative = from_zero(table, 1.0)

    def modes(self, edges: Array) -> Array:
        """Of one cell."""
        if self._cumulative is not None:
            return project_cumulative(edges, self._cumulative)
        return project_points(edges, *self._distinct_points)

    def seeding(self, edges: Array, laws: StructuredLaws, count: float) -> Seeding:
        """Point masses are cohorts, and so is any law of a lineal strain with smooth rates.

        Nothing would ever smooth the latter, so a mesh's errors would build up. But what a ladder
        sends to another strain's mesh is rougher still.
        """
        no_modes, rungs = np.zeros((len(edges) - 1, MODES)), rungs_per_octave(edges)
        smooth = not any(each.by_mass.breaks.size for each in laws.surfaces)
        if self._cumulative is None:
            masses, shares = self._distinct_points
            rungs *= 1 if smooth else _ROUGH_RUNGS
            ladder = self._ladder(rungs)
            if len(masses) <= max(len(ladder), 0 if smooth else _MOST_POINTS):
                return Seeding(no_modes, masses, count * shares, np.full(len(masses), -1))
        elif laws.is_lineal and smooth and not laws.routes:
            ladder = self._ladder(rungs)
            masses, weights = gauss(np.union1d(ladder, self._cumulative.edges))
            shares = (weights * self._cumulative.derivative()(masses)[..., 0]).ravel()
        else:
            none = np.empty(0)
            return Seeding(count * self.modes(edges), none, none, none.astype(np.intp))
        heirs = np.arange(len(ladder)) + rungs
        heirs[(heirs >= len(ladder)) | (not laws.is_lineal)] = -1
        return Seeding(no_modes, ladder, count * spread_on(ladder, masses.ravel(), shares), heirs)

    @cached_property
    def _distinct_points(self) -> tuple[Array, Array]:
        assert self.points is not None
        _, group, counts = np.unique(
            np.round(np.log(self.points) / _SAME), return_inverse=True, return_counts=True
        )
        return np.bincount(group, self.points) / counts, counts / len(self.points)

    def _ladder(self, rungs: int) -> Array:
        return ladder_of(self.spread[0], self.spread[-1], rungs)

    def on_grid(self, cells: int) -> Array:
        """The density at the masses i / cells, for i from 1, averaged around each."""
        if self._cumulative is not None:
            below = self._cumulative((np.arange(1, cells) + 0.5) / cells)[:, 0]
            return np.maximum(np.diff(below, prepend=0, append=1), 0) * cells
        assert self.points is not None
        place = np.clip(self.points * cells - 1, 0, cells - 1)
        lower = np.minimum(place.astype(int), cells - 2)
        shares = np.bincount(lower, lower + 1 - place, cells)
        shares += np.bincount(lower + 1, place - lower, cells)
        return np.asarray(shares * cells / len(place))


def ladder_of(lightest: float, heaviest: float, rungs: int) -> Array:
    """Masses that fall evenly in the logarithm, from the heaviest cell to the lightest."""
    octaves = np.log2(heaviest / max(lightest, heaviest * 2.0**-_OCTAVES))
    return heaviest * 2.0 ** (-np.arange(max(int(octaves * rungs) + 2, _STENCIL)) / rungs)


def spread_on(ladder: Array, masses: Array, shares: Array) -> Array:
    """Shares for the rungs, with the same first moments near each mass (Lagrange's weights)."""
    masses = np.clip(masses, ladder[-1], ladder[0])
    first = np.clip(np.searchsorted(-ladder, -masses) - _STENCIL // 2, 0, len(ladder) - _STENCIL)
    total = np.zeros(len(ladder))
    for own in range(_STENCIL):
        weights = shares / shares.sum()
        for other in set(range(_STENCIL)) - {own}:
            node = ladder[first + other]
            weights *= (masses - node) / (ladder[first + own] - node)
        total += np.bincount(first + own, weights, len(ladder))
    return total
