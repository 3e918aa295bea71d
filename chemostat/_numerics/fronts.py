"""The curves x = c(s) along which a law of two variables jumps or has a kink.

The second variable runs from 0 to 1. The first is called the level.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from .._checks import Array
from .piecewise import ORDER, Piecewise
from .tabulate import CHECKS, FIT, NODES

Law = Callable[[Array, Array], Array]

SMALL = 1e-3  # distances at x are measured against x plus this
LEAST = 2e-8  # no feature is followed below this x
ENDS = 1e-12  # how far samples keep from an edge, at which a law may jump
# No round number is an edge, so a jump at one is found like any other.
FIRST_EDGES = np.concatenate([[0, 0.0071, 0.0223], (np.arange(1, 20) - 0.137) / 20, [1]])

_POINTS = np.concatenate([NODES, CHECKS])
_AT_CHECKS = polynomial.polyvander(CHECKS, ORDER - 1)
# Pieces overlap, or a kink on an edge would show in neither.
_STENCIL = np.linspace(-0.1, 1.1, 10)
_NARROW = 1e-6  # a piece that is still rough at this width holds a break
_UNSETTLED = 1e-6  # the relative width of a strip in which curves meet, start or end
_MOST_PIECES = 1000  # for each level
_MOST_STRIPS = 1500


class TooIrregularError(Exception):
    """Its arguments are a level and an x at which the law could not be followed."""


@dataclass(frozen=True, eq=False)
class Fronts:
    """Coordinates in which no jump moves: u is j on the curve j, and linear between two."""

    curves: Piecewise  # in rising order, from the constant 0 to as many constants 1 as are spare
    counts: NDArray[np.intp]  # for each piece, of the segments between curves
    frozen: NDArray[np.bool_]  # pieces so narrow that the law is taken at their middle

    def coordinate(self, s: Array, x: Array) -> Array:
        """A row for each s. ``x`` has a row for each too, or one for all."""
        curves = self.curves(s)
        segment = (x[..., None] > curves[:, None, 1:-1]).sum(axis=-1)
        low, high = (np.take_along_axis(curves, segment + each, 1) for each in (0, 1))
        return np.asarray(
            segment + np.clip((x - low) / np.maximum(high - low, 1e-300), 0, 1 - ENDS)
        )

    def ends(self, s: Array, segment: NDArray[np.intp]) -> tuple[Array, Array]:
        """The curves below and above a segment. ``segment`` broadcasts to the shape of s."""
        curves, segment = self.curves(s), np.broadcast_to(segment, s.shape)[..., None]
        low, high = (np.take_along_axis(curves, segment + each, -1)[..., 0] for each in (0, 1))
        return low, high


def moving_break(
    law: Law, levels: Array, declared: Array, scale: float
) -> tuple[float, float] | None:
    """A point on a curve that is not at one x, if a quick search finds any."""
    probes = _probes(levels)
    try:
        found = _breaks(law, probes, declared, scale)
    except TooIrregularError:
        return None
    row, place = np.nonzero(np.isfinite(found))
    x = found[row, place]
    alone = np.flatnonzero((np.abs(x[:, None] - x) < 1e-8 * (x + SMALL)).sum(axis=1) == 1)
    return (probes[row[alone[-1]]], x[alone[-1]]) if alone.size > 1 else None


def _probes(levels: Array) -> Array:
    return (levels[:-1, None] + np.diff(levels)[:, None] * NODES[1::2]).ravel()


def find_fronts(law: Law, levels: Array, declared: Array, scale: float) -> Fronts:
    """The arguments are those of `tabulate_patches`."""
    left, right = levels[:-1], levels[1:]
    if not _breaks(law, _probes(levels), declared, scale).size:
        plain = Piecewise(levels[[0, -1]], np.array([[0], [1]]) * np.eye(1, ORDER)[None])
        return Fronts(plain, np.ones(1, np.intp), np.zeros(1, bool))
    done: list[tuple[float, Array, bool]] = []
    while left.size:
        s = left[:, None] + (right - left)[:, None] * _POINTS
        s = np.clip(s, (left + ENDS * right)[:, None], (right * (1 - ENDS))[:, None])
        found = _breaks(law, s.ravel(), declared, scale)
        found = found.reshape(*s.shape, found.shape[1]).swapaxes(1, 2)
        counts = np.isfinite(found).sum(axis=1)
        found = np.nan_to_num(found, nan=1.0)
        fitted = (found[..., :ORDER] - found[..., :1]) @ FIT.T
        fitted[..., 0] += found[..., 0]
        # The checks at a strip's ends lie a little inside it.
        shift = 2 * np.ptp(found, axis=2) * (ENDS * right / (right - left))[:, None]
        error = np.abs(fitted @ _AT_CHECKS.T - found[..., ORDER:]).max(axis=2)
        wrong = error > 2e-10 * (found[..., 0] + SMALL) + shift
        good = (np.ptp(counts, axis=1) == 0) & ~wrong.any(axis=1)
        frozen = ~good & ((right - left < _UNSETTLED * right) | (left == 0))
        done += [(left[i], fitted[i, : counts[i, 0]], False) for i in np.flatnonzero(good)]
        done += [(each, np.empty((0, ORDER)), True) for each in left[frozen]]
        rest = ~good & ~frozen
        if len(done) + 2 * rest.sum() > _MOST_STRIPS:
            raise TooIrregularError(left[rest][0], found[rest].min(initial=1.0))
        middle = halfway(left[rest], right[rest])
        left, right = np.append(left[rest], middle), np.append(middle, right[rest])
    starts, inner, stopped = zip(*sorted(done, key=lambda each: each[0]), strict=True)
    sizes = np.array([len(each) for each in inner])
    coefficients = np.tile(np.eye(1, ORDER), (len(done), sizes.max() + 2, 1))
    coefficients[:, 0] = 0
    for row, each in zip(coefficients, inner, strict=True):
        row[1 : 1 + len(each)] = each
    curves = Piecewise(np.append(starts, levels[-1]), coefficients)
    return Fronts(curves, sizes + 1, np.array(stopped))


def halfway(left: Array, right: Array) -> Array:
    """In the logarithm, where the ends are octaves apart."""
    return np.where((left > 0) & (right > 3 * left), np.sqrt(left * right), (left + right) / 2)


def _breaks(law: Law, levels: Array, declared: Array, scale: float) -> Array:
    """A row for each level, with its jumps and kinks in rising order, and then NaN."""
    edges = np.union1d(FIRST_EDGES, declared[(declared > LEAST) & (declared < 1)])
    row = np.repeat(np.arange(len(levels)), len(edges) - 1)
    left, right = np.tile(edges[:-1], len(levels)), np.tile(edges[1:], len(levels))
    floor, held = None, []
    while row.size:
        if row.size > _MOST_PIECES * len(levels):
            raise TooIrregularError(levels[row[len(row) // 2]], left[len(row) // 2])
        low, high = (left + (right - left) * each for each in _STENCIL[[0, -1]])
        low, high = np.maximum(low, LEAST / 2), np.minimum(high, 1 - ENDS)
        values = law(levels[row, None], np.linspace(low, high, len(_STENCIL), axis=1))
        if floor is None:
            floor = 0.1 * np.minimum(values.reshape(len(levels), -1).max(axis=1), scale) + 1e-290
        size = values.max(axis=1) + floor[row]
        rough = (np.abs(np.diff(values, ORDER)).max(axis=1) > 1e-9 * size) & (right > LEAST)
        narrow = right - left < _NARROW * (right + SMALL)
        held.append(np.stack([row, low, high, size])[:, rough & narrow])
        row, left, right = (each[rough & ~narrow] for each in (row, left, right))
        middle = (left + right) / 2
        row, left, right = np.tile(row, 2), np.append(left, middle), np.append(middle, right)
    pieces = np.concatenate(held, axis=1)
    if not pieces.size:
        return np.empty((len(levels), 0))
    rows, low, high, size = pieces[:, np.lexsort(pieces[1::-1])]
    first = np.flatnonzero(np.append(True, (np.diff(rows) > 0) | (low[1:] > high[:-1])))
    row, low, high = rows[first].astype(np.intp), low[first], np.maximum.reduceat(high, first)
    x, strength = _close_in(law, levels[row], low, high)
    # A wide group is a pole. A faint break would be seen at some levels and not at the next.
    kept = (high - low < 4 * _NARROW * (high + SMALL)) & (strength > 3e-9 * size[first])
    row, x = row[kept], x[kept]
    place = np.arange(len(row)) - np.searchsorted(row, row)
    found = np.full((len(levels), place.max(initial=-1) + 1), np.nan)
    found[row, place] = x
    return found


def _close_in(law: Law, s: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Bisect, by which side's straight line the law is nearer to. Also give the break's size."""
    step = 0.1 * _NARROW * (high + SMALL)
    x = np.clip([low - step, low, high, high + step], LEAST / 4, 1 - ENDS)
    values = law(s, x)
    slopes = (values[1::2] - values[::2]) / np.maximum(x[1::2] - x[::2], 1e-300)
    for _ in range(24):
        middle = (low + high) / 2
        lines = values[1:3] + slopes * (middle - x[1:3])
        below, above = np.abs(law(s, middle) - lines)
        low, high = np.where(below < above, middle, low), np.where(below < above, high, middle)
    return middle, np.abs(lines[1] - lines[0]) + 3 * step * np.abs(slopes[1] - slopes[0])
