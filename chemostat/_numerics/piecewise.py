"""Piecewise polynomials, in the form that the compiled core reads."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike, NDArray

from .._checks import Array
from .._core.polynomials import roots, values_at

ORDER = 8  # coefficients in a piece, as in _core/tables.pxd
NARROW = 2.0**-14  # relative to its place: a piece this narrow marks a jump or a kink
_GUIDE_SHIFT = 47  # keeps a double's exponent and 5 more bits: 32 slots to an octave
_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(8)


def horner(coefficients: Array, t: Array) -> Array:
    """Evaluate polynomials whose rising powers lie along the last axis."""
    total = coefficients[..., -1] * np.ones_like(t)
    for power in range(coefficients.shape[-1] - 2, -1, -1):
        total *= t
        total += coefficients[..., power]
    return total


def gauss(edges: Array) -> tuple[Array, Array]:
    """Nodes and weights, a row for each interval, that are exact to degree 15."""
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + _GAUSS_NODES), half * _GAUSS_WEIGHTS


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Several functions on one partition.

    ``coefficients[piece, function]`` holds the rising powers of a variable that runs from
    0 to 1 across the piece. (SciPy's ``PPoly`` leaves that variable unscaled, and
    overflows on the narrow pieces of a table in small units.)
    """

    edges: Array
    coefficients: Array
    breaks: Array = field(default_factory=lambda: np.empty(0))  # jumps and kinks
    jumps: Array = field(default_factory=lambda: np.empty(0))

    @property
    def rank(self) -> int:
        return int(self.coefficients.shape[1])

    @cached_property
    def scales(self) -> Array:
        return self._first_made("_scales", 1 / np.diff(self.edges))

    @cached_property
    def at_edges(self) -> Array:
        return np.concatenate([self.coefficients[..., 0], self.coefficients[-1:].sum(axis=-1)])

    @cached_property
    def peaks(self) -> Array:
        """About the largest size of each function."""
        return np.asarray(np.abs(self.at_edges).max(axis=0))

    @cached_property
    def guide(self) -> tuple[int, NDArray[np.intc]]:
        """The first piece for each value of a double's leading bits, and the least value."""
        first, last = self.edges[[1, -1]].view(np.int64) >> _GUIDE_SHIFT
        starts = (np.arange(first - 1, last + 1) << _GUIDE_SHIFT).view(np.float64)
        return int(first - 1), self._first_made("_slots", self.locate(starts)[0].astype(np.intc))

    def _first_made(self, key: str, array: NDArray[Any]) -> NDArray[Any]:
        """The core keeps bare addresses, so a thread must not replace an array that another made.

        From Python 3.12 on, two threads can both be in a ``cached_property``.
        """
        return self.__dict__.setdefault(key, array)

    def locate(self, x: ArrayLike) -> tuple[NDArray[np.intp], Array]:
        x = np.asarray(x, dtype=float)
        piece = np.searchsorted(self.edges[1:-1], x, side="right")
        return piece, (x - self.edges[piece]) * self.scales[piece]

    def __call__(self, x: ArrayLike) -> Array:
        """The functions' values, along a new last axis."""
        x = np.asarray(x, dtype=float)
        edges = np.ascontiguousarray(self.edges)
        values = values_at(edges, self.scales, self.coefficients, x.ravel())
        return values.reshape(*x.shape, self.rank)

    def doubt(self, breaks: Array) -> Array:
        """How far from each of these breaks the true one may be."""
        width = 1 / self.scales[self.locate(breaks)[0]]
        return np.where(width < NARROW * breaks, width, 0) + 1e-10 * breaks

    def with_coefficients(self, coefficients: Array) -> "Piecewise":
        return replace(self, coefficients=np.ascontiguousarray(coefficients))

    def on_the_same_pieces(self, coefficients: Array) -> "Piecewise":
        """Other functions, with no breaks, which share the arrays by which a piece is found."""
        other = Piecewise(self.edges, coefficients)
        vars(other).update(scales=self.scales, guide=self.guide)
        return other

    def scaled(self, factor: float) -> "Piecewise":
        return self.with_coefficients(self.coefficients * factor)

    def stretched(self, unit: float) -> "Piecewise":
        """The same density, over a variable in which the present one has this unit."""
        return Piecewise(self.edges * unit, self.coefficients / unit)

    def derivative(self) -> "Piecewise":
        slopes = self.coefficients[..., 1:] * np.arange(1, self.coefficients.shape[-1])
        return self.with_coefficients(slopes * self.scales[:, None, None])

    def antiderivative(self) -> "Piecewise":
        powers = np.arange(1, self.coefficients.shape[-1] + 1)
        rises = self.coefficients / powers / self.scales[:, None, None]
        ends = np.cumsum(rises.sum(axis=-1), axis=0)
        starts = np.concatenate([np.zeros_like(ends[:1]), ends[:-1]])
        return self.with_coefficients(np.concatenate([starts[..., None], rises], axis=-1))

    def solve(self, values: Array) -> Array:
        """Where the first function, which must not decrease, takes these values."""
        starts = np.maximum.accumulate(self.coefficients[:, 0, 0])
        piece = np.searchsorted(starts[1:], values, side="left")
        rises = np.ascontiguousarray(self.coefficients[:, 0, 1:])
        t = roots(rises, np.ravel(piece), np.ravel(values - starts[piece])).reshape(np.shape(piece))
        return np.asarray(self.edges[piece] + t / self.scales[piece])

    def samples(self, per_piece: int, extra: ArrayLike = ()) -> Array:
        """Sorted points that see every piece up to its ends, and both sides of ``extra``."""
        t = np.linspace(0, 1, per_piece)
        points = self.edges[:-1, None] + t / self.scales[:, None]
        ends = np.concatenate([self.edges[1:], np.ravel(extra)])
        every = np.concatenate([points.ravel(), ends, np.nextafter(ends, 0)])
        return np.unique(np.clip(every, self.edges[0], self.edges[-1]))


def constant(value: float, top: float = 1.0) -> Piecewise:
    return Piecewise(np.array([0.0, top]), value * np.eye(1, ORDER)[None])


def stacked(tables: Sequence[Piecewise]) -> Piecewise:
    """All their functions, in order, on one partition. They must have the same range."""
    if len(tables) == 1:
        return tables[0]
    edges = np.unique(np.concatenate([table.edges for table in tables]))
    parts = []
    for table in tables:
        piece, start = table.locate(edges[:-1])
        powers = table.coefficients[piece]
        for done in range(ORDER - 1):  # Taylor's shift, to each new piece's start
            for power in range(ORDER - 2, done - 1, -1):
                powers[..., power] += start[:, None] * powers[..., power + 1]
        shrink = np.diff(edges) * table.scales[piece]
        parts.append(powers * shrink[:, None, None] ** np.arange(ORDER))
    breaks = np.unique(np.concatenate([table.breaks for table in tables]))
    jumps = np.unique(np.concatenate([table.jumps for table in tables]))
    return Piecewise(edges, np.concatenate(parts, axis=1), breaks, jumps)
