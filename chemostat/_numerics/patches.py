"""Functions of two variables as a polynomial on each of many patches, for one value at a time.

A value costs the same however sharp the law is. Patches are rectangles in the level s and in the
coordinate u of `Fronts`, so a jump that moves stays on their edges.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike, NDArray

from .._checks import Array
from .fronts import (
    ENDS,
    FIRST_EDGES,
    LEAST,
    SMALL,
    Fronts,
    Law,
    TooIrregularError,
    find_fronts,
    halfway,
)
from .piecewise import ORDER, Piecewise, horner
from .tabulate import CHECKS, FIT, NODES, scan_points

Indices = NDArray[np.intp]

_TOLERANCE = 1e-8  # relative to a patch's values, plus a tenth of the scale
_BLUR = 1e-9  # how far a jump may be from its place
_MOST_PATCHES = 60_000
_LINES = [0, 2, 5, 7]  # the nodes of one variable at which the other is checked
_AT_CHECKS = polynomial.polyvander(CHECKS, ORDER - 1) @ FIT
_PARTS = 8  # of a patch in u, each with a bound of its own


@dataclass(frozen=True, eq=False)
class Patches:
    """As _core/tables.pxd reads them. A strip is a range of s in which no patch begins or ends."""

    fronts: Fronts
    edges: Array  # of the strips
    starts: NDArray[np.intc]  # each strip's first entry, and then the number of entries
    lefts: Array  # each entry's least u, which rises within a strip
    members: NDArray[np.intc]  # each entry's patch
    frames: Array  # each patch's least s, one over its width in s, and the same in u
    coefficients: Array  # [patch, power of u, power of s], in shares of the patch

    @cached_property
    def profile(self) -> Piecewise:
        """On the strips, roughly the mean over x, with a peak of 1."""
        means = self.grid(self.edges[:-1], np.geomspace(0.01, 0.99, 48)).mean(axis=1)
        shares = means / (means.max() or 1.0)
        return self.__dict__.setdefault(  # as in `Piecewise._first_made`
            "_profile", Piecewise(self.edges, shares[:, None, None] * np.eye(1, ORDER))
        )

    def strip_of(self, s: Array) -> Indices:
        return np.searchsorted(self.edges[1:-1], s, side="right")

    def patch_of(self, s: Array, u: Array) -> NDArray[np.intc]:
        # Complex numbers sort by their real parts first.
        keys = np.repeat(np.arange(len(self.edges) - 1), np.diff(self.starts)) + 1j * self.lefts
        return self.members[np.searchsorted(keys, self.strip_of(s) + 1j * u, side="right") - 1]

    def _across(self, patch: NDArray[np.intc], s: Array) -> Array:
        """The patches' polynomials in u at these levels."""
        t = (s - self.frames[patch, 0]) * self.frames[patch, 1]
        return np.asarray(
            (self.coefficients[patch] @ polynomial.polyvander(t, ORDER - 1)[..., None])[..., 0]
        )

    def at(self, s: Array, u: Array) -> Array:
        patch = self.patch_of(s, u)
        return horner(self._across(patch, s), (u - self.frames[patch, 2]) * self.frames[patch, 3])

    def grid(self, s: ArrayLike, x: ArrayLike) -> Array:
        """A row for each s, and a column for each x."""
        s = np.asarray(s, dtype=float)
        u = self.fronts.coordinate(s, np.asarray(x, dtype=float)[None])
        row, entry = self._entries(s)
        across, frames = self._across(self.members[entry], s[row]), self.frames[self.members[entry]]
        keys = np.arange(len(s))[:, None] + 1j * u
        i = np.searchsorted(row + 1j * self.lefts[entry], keys, side="right") - 1
        return horner(across[i], (u - frames[i, 2]) * frames[i, 3])

    def _entries(self, s: Array) -> tuple[Indices, Indices]:
        """Every entry of each level's strip, with the level's number."""
        strip = self.strip_of(s)
        return _runs(self.starts[strip], self.starts[strip + 1])

    def _places(self, patch: NDArray[np.intc], s: Array, shares: Array) -> Array:
        """The x at these shares of each patch's width."""
        start, scale = self.frames[patch, 2:].T
        low, high = self.fronts.ends(s, start.astype(np.intp))
        u = (start % 1)[:, None] + shares / scale[:, None]
        return np.asarray(low[:, None] + (high - low)[:, None] * u)

    def slices(self, s: Array) -> list[Piecewise]:
        """The function of x at each of these levels."""
        row, entry = self._entries(s)
        patch = self.members[entry]
        left, right = self._places(patch, s[row], np.array([0.0, 1.0])).T
        kept = right - left > 1e-15
        cuts = np.searchsorted(row[kept], np.arange(1, len(s)))
        parts = (np.split(each[kept], cuts) for each in (left, self._across(patch, s[row])))
        return [Piecewise(np.append(x, 1.0), c[:, None]) for x, c in zip(*parts, strict=True)]

    @cached_property
    def levels(self) -> Array:
        """Between two of these no patch ends, and neither a value nor a curve moves far."""
        curves, top = self.fronts.curves, self.edges[-1]
        s = curves.samples(9)
        places = np.log(np.maximum(curves(s), 0) + 0.02)
        moves = np.abs(np.diff(places, axis=0)).max(axis=1)
        travel = np.append(0, np.cumsum(np.where(np.diff(s) > 1e-14 * s[1:], moves, 0)))
        points = [
            np.linspace(self.edges[:-1], self.edges[1:], 4).ravel(),
            np.interp(np.arange(0, travel[-1], 0.003), travel, s),
            top * np.linspace(0, 1, 65),
            top * 2.0 ** np.arange(-30, 0, 0.125),
        ]
        return np.unique(np.clip(np.concatenate(points), self.edges[0], top))

    @cached_property
    def _boxes(self) -> tuple[Array, Array, Array]:
        """For each part of each patch between two levels: its range of x, and its largest value.

        The number of the lower level, times 2, is added to the range.
        """
        low, high = self.levels[:-1], np.nextafter(self.levels[1:], 0)
        row, entry = self._entries(low)
        patch, shares = self.members[entry], np.linspace(0, 1, _PARTS + 1)
        powers = polynomial.polyvander(shares, ORDER - 1).T
        values = np.maximum(*(self._across(patch, s[row]) @ powers for s in (low, high)))
        first, last = (self._places(patch, s[row], shares) + 2 * row[:, None] for s in (low, high))
        return (
            np.minimum.accumulate(np.minimum(first, last)[:, :-1].ravel()[::-1])[::-1],
            np.maximum.accumulate(np.maximum(first, last)[:, 1:].ravel()),
            np.append(np.maximum(values[:, :-1], values[:, 1:]), 0),
        )

    def highest(self, low: Array, high: Array) -> Array:
        """The largest values, with a row between each two ``levels`` and a column for each range.

        A smooth peak may pass them by a fraction of a percent.
        """
        lefts, rights, values = self._boxes
        rows = 2.0 * np.arange(len(self.levels) - 1)[:, None]
        starts = np.searchsorted(rights, rows + np.minimum(low, 1) - _BLUR)
        stops = np.searchsorted(lefts, rows + np.minimum(high, 1) + _BLUR, side="right")
        ranges = np.stack([starts, stops], axis=-1).ravel()
        return np.maximum(np.maximum.reduceat(values, ranges)[::2].reshape(starts.shape), 0)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_boxes"}


def _runs(starts: NDArray[np.integer], stops: NDArray[np.integer]) -> tuple[Indices, Indices]:
    """All the integers of these ranges, each after the number of its range."""
    sizes = stops - starts
    number = np.repeat(np.arange(len(sizes)), sizes)
    return number, np.arange(len(number)) + (stops - np.cumsum(sizes))[number]


def first_cuts(low: float, high: float, declared: Array) -> Array:
    """Levels that resolve every scale, from ``low``, which may be 0."""
    shares = np.concatenate([2.0 ** np.arange(-64, -16, 8), 2.0 ** np.arange(-16, -3, 2)])
    points = np.append(0.9731 * high * np.append(shares, np.arange(1, 8) / 7.7), declared)
    return np.union1d([low, high], points[(points > low * (1 + 1e-9)) & (points < high)])


def tabulate_patches(law: Law, levels: Array, declared: Array, scale: float) -> Patches:
    """A law of s, from the first of ``levels`` to the last, and of x from 0 to 1.

    Patches are first cut at ``levels`` and at the ``declared`` x. ``scale`` is a value that
    matters. If it is infinite, each level is its own measure.
    """
    declared = np.unique(declared[(declared > LEAST) & (declared < 1 - _BLUR)])
    between = (declared[1:] + declared[:-1]) / 2
    fronts = find_fronts(law, levels, declared, scale)
    fitter = _Fitter(law, fronts, scale, np.concatenate([(np.arange(96) + 0.41) / 96, between]))
    fresh = _first_boxes(fronts, np.union1d(levels, fronts.curves.edges), declared)
    s = np.clip(scan_points(levels[0], levels[-1], 8192), levels[0], levels[-1])
    u = fronts.coordinate(s, ((np.arange(len(s)) + 0.5) * np.sqrt(2) % 1)[:, None])[:, 0]
    boxes: Array = np.empty((0, 4))
    coefficients: Array = np.empty((0, ORDER, ORDER))
    allowed: Array = np.empty(0)
    for _ in range(60):
        new = fitter.refine(fresh, _MOST_PATCHES - len(boxes))
        boxes, coefficients, allowed = (
            np.concatenate(pair) for pair in zip((boxes, coefficients, allowed), new, strict=True)
        )
        patches = _indexed(fronts, boxes, coefficients)
        # A thin ridge that one patch has seen goes on in the next, which may have missed it.
        s0, s1, u0, u1 = new[0].T
        s = np.concatenate([s, s0 - 0.03 * (s1 - s0), s1 + 0.03 * (s1 - s0)])
        u = np.concatenate([u, *2 * [u0 + 0.47 * (u1 - u0)]])
        inside = (
            (s > levels[0]) & (s < levels[-1]) & (u < fronts.counts[fronts.curves.locate(s)[0]])
        )
        s, u = s[inside], u[inside]
        patch = patches.patch_of(s, u)
        truth = fitter.sample(s[:, None], u.astype(np.intp), u[:, None] % 1)[:, 0]
        wrong = np.abs(patches.at(s, u) - truth) > 10 * allowed[patch]
        if not wrong.any():
            return patches
        s, u, redone = s[wrong], u[wrong], np.isin(np.arange(len(boxes)), patch[wrong])
        fresh = _split(boxes[redone], *np.ones((2, redone.sum()), bool))
        boxes, coefficients, allowed = boxes[~redone], coefficients[~redone], allowed[~redone]
    raise fitter.failure(fresh)


def _first_boxes(fronts: Fronts, levels: Array, declared: Array) -> Array:
    """Rows of the least and the greatest s, and the same of u."""
    middles = (levels[1:] + levels[:-1]) / 2
    counts = fronts.counts[fronts.curves.locate(middles)[0]]
    boxes = []
    for i, cuts in enumerate(fronts.coordinate(middles, np.union1d(FIRST_EDGES, declared)[None])):
        cuts = np.union1d(cuts[np.abs(cuts - np.round(cuts)) > 1e-7], np.arange(counts[i] + 1))
        boxes.append(np.column_stack(np.broadcast_arrays(*levels[i : i + 2], cuts[:-1], cuts[1:])))
    return np.concatenate(boxes)


def _split(boxes: Array, in_s: NDArray[np.bool_], in_u: NDArray[np.bool_]) -> Array:
    upper, boxes = boxes[in_s], boxes.copy()
    boxes[in_s, 1] = upper[:, 0] = halfway(upper[:, 0], upper[:, 1])
    boxes, in_u = np.concatenate([boxes, upper]), np.append(in_u, in_u[in_s])
    upper = boxes[in_u]
    boxes[in_u, 3] = upper[:, 2] = (upper[:, 2] + upper[:, 3]) / 2
    return np.concatenate([boxes, upper])


def _indexed(fronts: Fronts, boxes: Array, coefficients: Array) -> Patches:
    s0, s1, u0, u1 = boxes.T
    edges = np.union1d(s0, s1)
    patch, strip = _runs(np.searchsorted(edges, s0), np.searchsorted(edges, s1))
    order = np.lexsort([u0[patch], strip])
    return Patches(
        fronts=fronts,
        edges=edges,
        starts=np.searchsorted(strip[order], np.arange(len(edges))).astype(np.intc),
        lefts=u0[patch[order]],
        members=patch[order].astype(np.intc),
        frames=np.column_stack([s0, 1 / (s1 - s0), u0, 1 / (u1 - u0)]),
        coefficients=coefficients,
    )


@dataclass(frozen=True)
class _Fitter:
    law: Law
    fronts: Fronts
    scale: float
    usual: Array  # the x at which a level's own scale is looked for

    def sample(self, s: Array, segment: Indices, shares: Array) -> Array:
        """For each row, at its levels and its shares of its segment, which are broadcast."""
        segment = segment.reshape(-1, *[1] * (s.ndim - 1))
        low, high = self.fronts.ends(s, segment)
        piece, edges = self.fronts.curves.locate(s)[0], self.fronts.curves.edges
        s = np.where(self.fronts.frozen[piece], (edges[piece] + edges[piece + 1]) / 2, s)
        # The true curve is a little to one side of the tabulated one.
        inset = np.minimum(_BLUR * (high + SMALL), (high - low) / 2)
        lowest = np.where(low > 0, low + inset, np.minimum(inset, _BLUR * SMALL))
        x = np.clip(low + (high - low) * shares, lowest, high - np.where(high < 1, inset, ENDS))
        return self.law(s, np.clip(x, ENDS, 1 - ENDS))

    def refine(self, boxes: Array, most: int) -> tuple[Array, Array, Array]:
        """Split these until each fits. Return them, their polynomials and the errors allowed."""
        done = []
        while boxes.size:
            if len(boxes) > most:
                raise self.failure(boxes)
            coefficients, allowed, in_s, in_u = self._fit(boxes)
            good = ~in_s & ~in_u
            done.append((boxes[good], coefficients[good], allowed[good]))
            boxes, most = _split(boxes[~good], in_s[~good], in_u[~good]), most - good.sum()
        kept, polynomials, errors = (np.concatenate(each) for each in zip(*done, strict=True))
        return kept, polynomials, errors

    def failure(self, boxes: Array) -> TooIrregularError:
        s0, s1, u, _ = boxes[len(boxes) // 2]
        low, high = self.fronts.ends(np.array((s0 + s1) / 2), np.array(int(u)))
        return TooIrregularError((s0 + s1) / 2, float(low + (high - low) * (u % 1)))

    def _floor(self, s: Array) -> Array:
        if np.isfinite(self.scale):
            return np.array(0.1 * self.scale + 1e-290)
        levels, where = np.unique(s, return_inverse=True)
        peaks = self.law(levels[:, None], self.usual).max(axis=1)
        return np.asarray(0.1 * peaks[where.reshape(s.shape)].min(axis=1) + 1e-290)

    def _fit(self, boxes: Array) -> tuple[Array, Array, NDArray[np.bool_], NDArray[np.bool_]]:
        """The polynomials, the errors allowed, and whether to split in s and in u."""
        s0, s1, u0, u1 = boxes.T[..., None]
        segment = u0[:, 0].astype(np.intp)
        inset = np.minimum(ENDS * s1, (s1 - s0) / 4)
        s, s_checks = (np.clip(s0 + (s1 - s0) * t, s0 + inset, s1 - inset) for t in (NODES, CHECKS))
        u, u_checks = (u0 % 1 + (u1 - u0) * np.clip(t, 1e-11, 1 - 1e-11) for t in (NODES, CHECKS))

        def sample(s: Array, u: Array) -> Array:
            return self.sample(s[:, None, :], segment, u[:, :, None])

        values = sample(s, u)  # [patch, u, s]
        middle = values[:, ORDER // 2, ORDER // 2, None, None]
        rises = values - middle  # fitting these keeps a constant exact
        ends = _AT_CHECKS[:: len(CHECKS) - 1]
        by_s, by_u, at_corners = (
            np.abs(fitted + middle - truth).max(axis=(1, 2))
            for fitted, truth in [
                (rises[:, _LINES] @ _AT_CHECKS.T, sample(s_checks, u[:, _LINES])),
                (_AT_CHECKS @ rises[..., _LINES], sample(s[:, _LINES], u_checks)),
                (ends @ rises @ ends.T, sample(s_checks[:, [0, -1]], u_checks[:, [0, -1]])),
            ]
        )
        error = np.maximum(np.maximum(by_s, by_u), at_corners / 5)
        floor = self._floor(s_checks[:, :: ORDER // 2])
        size, least = values.max(axis=(1, 2)) + floor, values.min(axis=(1, 2)) + floor

        # A sliver may err in proportion: it is soon crossed, and a jump must end in one.
        low, high = self.fronts.ends(s_checks[:, :: ORDER // 2], segment[:, None])
        x = (low + (high - low) * (u1 - segment[:, None])).max(axis=1)
        thin_u = (u1 - u0)[:, 0] * (high - low).max(axis=1) / (x + SMALL)
        thin = np.minimum(thin_u, np.where(s0 > 0, 1 - s0 / s1, 1)[:, 0])
        allowed = _TOLERANCE * np.minimum(size, 5 * least)
        allowed[thin < 1e-5] = (size * _BLUR / np.maximum(thin, _BLUR))[thin < 1e-5]
        allowed[(thin < _BLUR) | (x < LEAST)] = np.inf
        bad = error > allowed
        in_s = bad & ((by_s > 0.3 * by_u) | (by_u < allowed))
        in_u = bad & ((by_u > 0.3 * by_s) | (by_s < allowed))

        coefficients = FIT @ rises @ FIT.T
        coefficients[error > 1e-2 * size] = 0  # a polynomial would ring
        coefficients[:, 0, 0] += middle[:, 0, 0]
        return coefficients, allowed, in_s, in_u
