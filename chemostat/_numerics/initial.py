"""An inoculum's masses as the IDE's schemes take them, in units of m_max."""

from functools import partial

import numpy as np

from .._checks import Array
from .._distributions import Distribution, PointMasses
from ..errors import KineticsError
from .galerkin import project_cumulative, project_points
from .piecewise import Piecewise
from .tabulate import from_zero, initial_edges, tabulate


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
        if self._cumulative is not None:
            return project_cumulative(edges, self._cumulative)
        assert self.points is not None
        return project_points(edges, self.points)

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
