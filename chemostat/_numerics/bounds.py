"""Local upper bounds of tabulated rates, for thinning."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .patches import Patches
from .piecewise import Piecewise, stacked
from .surface import Surface

_MARGIN = 1.02  # for a peak between two samples
_MASSES = 0.02 * (np.geomspace(1, 51, 801)[1:] - 1)  # even at first, and then in proportion


@dataclass(frozen=True, eq=False)
class Bands:
    """Ranges of substrate. A bound for one band holds on its two neighbours as well."""

    edges: Array

    def _reaches(self) -> tuple[Array, Array]:
        band = np.arange(len(self.edges) - 1)
        high = self.edges[np.minimum(band + 2, len(band))]
        return self.edges[np.maximum(band - 1, 0)], np.nextafter(high, np.inf)

    def maxima(self, levels: Array, values: Array) -> Array:
        return range_maxima(levels, values, *self._reaches())

    def maxima_between(self, levels: Array, values: Array) -> Array:
        """Each row of ``values`` holds from one level to the next."""
        low, high = self._reaches()
        first = levels[np.searchsorted(levels, low, side="right") - 1]
        return range_maxima(levels[:-1], values, first, high)


def range_maxima(points: Array, values: Array, low: Array, high: Array) -> Array:
    """The largest row of ``values`` in each range [low, high) of the sorted ``points``."""
    starts = np.minimum(np.searchsorted(points, low), len(points) - 1)
    stops = np.maximum(np.searchsorted(points, high), starts + 1)
    padded = np.concatenate([values, values[-1:]])
    return np.maximum.reduceat(padded, np.column_stack([starts, stops]).ravel(), axis=0)[::2]


def _bands(levels: Array, values: Array, step: float, floor: float) -> Bands:
    """Cut the substrate's range wherever a column of values has changed by ``step``."""
    logs = np.log(np.maximum(values, 0) + floor * np.abs(values).max(axis=0) + 1e-300)
    return _bands_of_change(levels, np.abs(np.diff(logs, axis=0)).max(axis=1), step)


def _bands_of_change(levels: Array, changes: Array, step: float) -> Bands:
    change = np.cumsum(changes)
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
    bands = _bands(levels, values, 0.03, 1e-9)
    return bands, 1.002 * np.maximum(bands.maxima(levels, values[:, 0]), 0)


def withdrawal_bounds(factor: Piecewise | None, low: Array, high: Array) -> Array:
    if factor is None:
        return np.ones(len(low))
    masses = factor.samples(9, np.concatenate([low, high]))
    return _MARGIN * np.maximum(range_maxima(masses, factor(masses)[:, 0], low, high), 0)


@dataclass(frozen=True, eq=False)
class Ending:
    """The rates at which a cell's life in its strain ends: division, death and switching."""

    terms: tuple[Surface, ...]

    @property
    def products(self) -> list[Surface]:
        return [each for each in self.terms if each.patches is None]

    @property
    def patches(self) -> list[Patches]:
        return [each.patches for each in self.terms if each.patches is not None]

    @property
    def by_substrate(self) -> Piecewise:
        """Functions that change with the substrate where the rates do."""
        factors = [each.by_substrate for each in self.products]
        return stacked(factors + [each.profile for each in self.patches])

    def levels(self) -> Array:
        """Close enough to see every peak."""
        own = [each.by_substrate.samples(9) for each in self.products]
        return np.unique(np.concatenate(own + [each.levels for each in self.patches]))

    def grid(self, s: Array, x: Array) -> Array:
        return np.asarray(sum((each.patches or each).grid(s, x) for each in self.terms))


class DivisionBounds:
    """Bounds of the total rate, on any ranges of mass, for each band of substrate."""

    def __init__(self, ending: Ending, rate: float) -> None:
        self._ending, levels = ending, ending.levels()
        first, *others = ending.terms
        if ending.patches:
            self.bands = _bands_for_fronts(ending, levels, rate)
        elif first.rank == 1 and not others:
            self.bands = _bands(levels, first.by_substrate(levels), 0.1, 1e-6)
        else:
            masses = np.concatenate([each.by_mass.samples(2)[::4] for each in ending.terms])
            self.bands = _bands(levels, ending.grid(levels, masses) + 0.01 * rate, 0.2, 1e-6)

    def on(self, low: Array, high: Array) -> Array:
        """A row for each band, and a column for each range of mass."""
        bounds = [self._of_products(each, low, high) for each in self._ending.products]
        for each in self._ending.patches:
            bounds.append(self.bands.maxima_between(each.levels, each.highest(low, high)))
        return np.ascontiguousarray(_MARGIN * np.maximum(bounds, 0).sum(axis=0))

    def slack(self, edges: Array, ranges: NDArray[np.intp]) -> Array:
        """The share of a bound that the lighter masses of its range do not need, in any band.

        Each row of ``ranges`` numbers the rising intervals between ``edges`` that make up one.
        """
        needed = np.zeros(ranges.shape)
        if self._ending.patches or any(each.rank > 1 for each in self._ending.terms):
            return needed
        low, high = edges[:-1] * (1 - 1e-8), edges[1:] * (1 + 1e-8)
        for law in self._ending.terms:
            masses = law.by_mass.samples(9, np.concatenate([low, high]))
            peaks = range_maxima(masses, np.abs(law.by_mass(masses)[:, 0]), low, high)
            so_far = np.maximum.accumulate(peaks[ranges], axis=1)
            needed = np.maximum(needed, so_far / (so_far[:, -1:] + 1e-300))
        return 1 - needed

    def _of_products(self, law: Surface, low: Array, high: Array) -> Array:
        levels = law.by_substrate.samples(9, self.bands.edges)
        masses = law.by_mass.samples(9, np.concatenate([low, high]))
        by_level, factors = law.by_substrate(levels), law.by_mass(masses)
        if law.rank == 1:
            return self.bands.maxima(levels, by_level) @ range_maxima(masses, factors, low, high).T
        by_band = self.bands.maxima(levels, by_level @ factors.T)
        return range_maxima(masses, by_band.T, low, high).T


def _bands_for_fronts(ending: Ending, levels: Array, rate: float) -> Bands:
    """A sharp switch changes the rate vastly, but at few masses. So go by the mean change."""
    logs = np.log(np.maximum(ending.grid(levels, _MASSES[::2]), 0) + 0.3 * rate + 1e-300)
    return _bands_of_change(levels, np.abs(np.diff(logs, axis=0)).mean(axis=1), 0.012)


class DivisionEnvelope:
    """The total rate as a function of mass, by which bins are graded. It is no bound.

    It has a row for each of several substrates if a switch moves with them, and else just one
    for the largest rate over all substrates.
    """

    def __init__(self, ending: Ending) -> None:
        self._products = []
        for law in ending.products:
            factors = law.by_substrate(law.levels())
            peaks = factors.max(axis=0, keepdims=True) if law.rank == 1 else factors
            self._products.append((law.by_mass, peaks))
        self._patches = ending.patches
        if self._patches:
            levels = np.unique(np.concatenate([each.levels for each in self._patches]))
            self._levels = levels[np.linspace(0, len(levels) - 1, 48).astype(int)]

    def extremes(self, low: Array, high: Array) -> tuple[Array, Array]:
        ends = np.concatenate([low, high])
        seen = [by_mass.samples(3, ends) for by_mass, _ in self._products]
        if self._patches:
            seen.append(np.minimum(np.concatenate([_MASSES, ends, np.nextafter(ends, 0)]), 1))
        masses = np.unique(np.concatenate(seen))
        parts = [(g(masses) @ f.T).max(axis=1, keepdims=True) for g, f in self._products]
        parts += [each.grid(self._levels, masses).T for each in self._patches]
        values = np.maximum(sum(parts), 0)
        least, most = (range_maxima(masses, sign * values, low, high).T for sign in (-1, 1))
        return -least, most


def lightest_mass(law: Surface, level: float) -> float:
    """At which a rate is above this level for some substrate. It lies just past any jump."""
    edges = 2.0 ** np.linspace(-40, 0, 641)
    for _ in range(3):
        if law.patches:
            most = law.patches.highest(edges[:-1], edges[1:])
        else:
            _, most = DivisionEnvelope(Ending((law,))).extremes(edges[:-1], edges[1:])
        above = np.flatnonzero(most.max(axis=0) > level)
        first = above[0] if above.size else len(edges) - 3
        edges = np.linspace(edges[first], edges[first + 1], 513)
    return float(edges[-1] * (1 + 1e-7))
