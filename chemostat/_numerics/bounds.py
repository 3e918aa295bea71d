"""Local upper bounds of tabulated rates, for thinning."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .piecewise import Piecewise
from .surface import Surface

_MARGIN = 1.02  # for a peak between two samples


@dataclass(frozen=True, eq=False)
class Bands:
    """Ranges of substrate. A bound for one band holds on its two neighbours as well."""

    edges: Array

    def maxima(self, levels: Array, values: Array) -> Array:
        band = np.arange(len(self.edges) - 1)
        low = self.edges[np.maximum(band - 1, 0)]
        high = self.edges[np.minimum(band + 2, len(band))]
        return range_maxima(levels, values, low, np.nextafter(high, np.inf))


def range_maxima(points: Array, values: Array, low: Array, high: Array) -> Array:
    """The largest row of ``values`` in each range [low, high) of the sorted ``points``."""
    starts = np.minimum(np.searchsorted(points, low), len(points) - 1)
    stops = np.maximum(np.searchsorted(points, high), starts + 1)
    padded = np.concatenate([values, values[-1:]])
    return np.maximum.reduceat(padded, np.column_stack([starts, stops]).ravel(), axis=0)[::2]


def _bands(levels: Array, values: Array, step: float, floor: float) -> Bands:
    """Cut the substrate's range wherever a column of values has changed by ``step``."""
    logs = np.log(np.maximum(values, 0) + floor * np.abs(values).max(axis=0) + 1e-300)
    change = np.cumsum(np.abs(np.diff(logs, axis=0)).max(axis=1))
    step = max(step, change[-1] / 1000)
    cuts = levels[1:-1][np.diff(np.floor(change / step), prepend=0)[:-1] > 0]
    edges = np.concatenate([levels[:1], cuts])
    # The integrator must be able to stop inside a band.
    edges = edges[np.append(True, np.diff(edges) > 1e-6 * edges[1:])]
    edges = edges[(edges == 0) | ((edges > 1e-15 * levels[-1]) & (edges < 0.999 * levels[-1]))]
    return Bands(np.append(edges, levels[-1]))


def rate_bounds(tables: Sequence[Piecewise]) -> tuple[Bands, Array]:
    """For the sum of these functions of the substrate."""
    levels = np.unique(np.concatenate([table.samples(33) for table in tables]))
    values = np.sum([table(levels) for table in tables], axis=0)
    bands = _bands(levels, values, 0.02, 1e-9)
    return bands, 1.002 * np.maximum(bands.maxima(levels, values[:, 0]), 0)


def withdrawal_bounds(factor: Piecewise | None, low: Array, high: Array) -> Array:
    if factor is None:
        return np.ones(len(low))
    masses = factor.samples(9, np.concatenate([low, high]))
    return _MARGIN * np.maximum(range_maxima(masses, factor(masses)[:, 0], low, high), 0)


class DivisionBounds:
    """Bounds of λ, with any death added, on any ranges of mass, for each band of substrate."""

    def __init__(self, division: Surface, rate: float) -> None:
        self._by_mass = division.by_mass
        levels = division.by_substrate.samples(9)
        factors = division.by_substrate(levels)
        if division.rank == 1:
            self.bands = _bands(levels, factors, 0.1, 1e-6)
            self._factors = self.bands.maxima(levels, factors)
        else:
            values = division.grid(levels, self._by_mass.samples(2)[::4]) + 0.01 * rate
            self.bands = _bands(levels, values, 0.2, 1e-6)
            self._factors = factors
        self._levels = levels

    def on(self, low: Array, high: Array) -> Array:
        """A row for each band, and a column for each range of mass."""
        masses = self._by_mass.samples(9, np.concatenate([low, high]))
        factors = self._by_mass(masses)
        bounds: Array
        if self._by_mass.rank == 1:
            bounds = self._factors @ range_maxima(masses, factors, low, high).T
        else:
            by_band = self.bands.maxima(self._levels, self._factors @ factors.T)
            bounds = range_maxima(masses, by_band.T, low, high).T
        return np.ascontiguousarray(_MARGIN * np.maximum(bounds, 0))


class DivisionEnvelope:
    """The largest λ over all substrates, as a function of mass."""

    def __init__(self, division: Surface) -> None:
        self._by_mass = division.by_mass
        factors = division.by_substrate(division.levels())
        self._factors = factors.max(axis=0, keepdims=True) if division.rank == 1 else factors

    def extremes(self, low: Array, high: Array) -> tuple[Array, Array]:
        masses = self._by_mass.samples(3, np.concatenate([low, high]))
        values = np.maximum((self._by_mass(masses) @ self._factors.T).max(axis=1), 0)
        return -range_maxima(masses, -values, low, high), range_maxima(masses, values, low, high)
