"""Adaptive tables of functions of one variable, checked away from their own nodes."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike, NDArray

from .._checks import Array
from ..errors import KineticsError
from .piecewise import NARROW, ORDER, Piecewise

TOLERANCE = 1e-10  # relative to the largest value on a piece
FLOOR = 1e-3  # values under this share of `scale` are held to an absolute error
OCTAVES = 64
_NOISE = 100  # times the tolerance: accepted where splitting no longer helps
SCAN_TOLERANCE = 10 * _NOISE * TOLERANCE  # a larger error at a point of a scan shows a feature
_MOST_PIECES = 30_000
_EPS = float(np.finfo(float).eps)

NODES = (1 - np.cos(np.pi * (np.arange(ORDER) + 0.5) / ORDER)) / 2
CHECKS = (1 - np.cos(np.pi * np.arange(ORDER + 1) / ORDER)) / 2
_POINTS = np.concatenate([NODES, CHECKS])
FIT = np.linalg.inv(polynomial.polyvander(NODES, ORDER - 1))
_AT_CHECKS = polynomial.polyvander(CHECKS, ORDER - 1)

Function = Callable[[Array], Array]  # n points give n values, or n rows of values


class _Pieces(NamedTuple):
    left: Array
    right: Array
    coefficients: Array
    excess: Array  # the error, in tolerances


def initial_edges(top: float, declared: ArrayLike = (), octaves: int = OCTAVES) -> Array:
    """Edges on (0, top] that resolve every scale: even at the top, halving toward 0."""
    shares = np.concatenate([2.0 ** np.arange(-octaves, -5), np.arange(1, 33) / 32])
    edges = top * shares
    declared = np.asarray(declared, dtype=float)
    return np.union1d(edges, declared[(declared > edges[0]) & (declared < top)])


def scan_points(low: float, high: float, count: int) -> Array:
    """Points that share no pattern with any table: half even, half even in the logarithm."""
    shares = (np.arange(1, count // 2 + 1) * (np.sqrt(5) - 1) / 2) % 1
    floor = max(low, high * 1e-7)
    return np.concatenate([low + (high - low) * shares, floor * (high / floor) ** shares])


def tabulate(
    function: Function,
    edges: Array,
    scale: ArrayLike,
    describe: Callable[[float], str],
    *,
    resolution: float = 0.0,
    scan: int = 0,
    tolerance: float = TOLERANCE,
) -> Piecewise:
    """Refine ``edges`` until a polynomial fits on every piece.

    The function is never evaluated on an edge. ``scale`` is a typical value of it.
    ``resolution`` is the size of the numbers that it mixes its argument with, if they are
    larger than the argument. ``scan`` more points look for narrow features.
    """
    floor = FLOOR * np.asarray(scale, dtype=float) + np.finfo(float).tiny / TOLERANCE
    points = scan_points(edges[0], edges[-1], scan)
    values = function(points).reshape(scan, -1) if scan else None
    for _ in range(8):
        pieces = _refine(partial(_fit, function, floor, resolution, tolerance), edges, describe)
        table = Piecewise(np.append(pieces.left, edges[-1]), pieces.coefficients)
        size = np.abs(pieces.coefficients @ _AT_CHECKS.T).max(axis=-1) + floor
        if values is not None:
            piece = table.locate(points)[0]
            wrong = (np.abs(table(points) - values) > SCAN_TOLERANCE * size[piece]).any(1)
            wrong &= (pieces.right - pieces.left)[piece] > 1e-9 * points
            if wrong.any():
                edges = np.union1d(edges, points[wrong])
                continue
        return Piecewise(table.edges, table.coefficients, *_find_breaks(table, pieces, size))
    raise unresolved(describe(points[wrong][0]))


def unresolved(place: str) -> KineticsError:
    return KineticsError(
        f"cannot tabulate {place} to a relative error of {_NOISE * TOLERANCE:g}: it is noisy or "
        "too irregular there. Compute it in double precision and without randomness or "
        "cancellation (for 1 - cdf, write sf), smooth it, or list its narrow features in a "
        "`breakpoints` attribute"
    )


def from_zero(table: Piecewise, scale: ArrayLike) -> Piecewise:
    """Extend a table down to 0, where no law is evaluated.

    A function that is dying away as a power goes to exactly 0. Any other keeps its value.
    """
    first, later = table(table.edges[0] * np.array([1, 256]))
    vanishes = dies_away(first, later, np.asarray(scale))
    bottom = np.zeros((1, table.rank, ORDER))
    bottom[0, :, 0] = np.where(vanishes, 0, first)
    bottom[0, :, 1] = np.where(vanishes, first, 0)
    coefficients = np.concatenate([bottom, table.coefficients])
    return Piecewise(np.append(0.0, table.edges), coefficients, table.breaks, table.jumps)


def dies_away(first: Any, later: Any, scale: Any) -> Any:
    """From a function's values at its first edge, and eight octaves up."""
    return (abs(first) < 0.9 * abs(later)) | (abs(first) < 1e-13 * scale)


def interpolants(values: Array) -> Array:
    """The polynomials through values at `NODES`, with which the last axis begins."""
    middle = values[..., ORDER // 2]
    coefficients = (values[..., :ORDER] - middle[..., None]) @ FIT.T  # which keeps a constant exact
    coefficients[..., 0] += middle
    return coefficients


def torn_edges(coefficients: Array, width: Array, size: Array) -> NDArray[np.bool_]:
    """For each inner edge, whether the functions or their first two derivatives jump there."""
    scale = np.maximum(size[:-1], size[1:])
    span = np.minimum(width[:-1], width[1:])
    torn = np.zeros(len(span), dtype=bool)
    for order, threshold in enumerate([1e-7, 1e-5, 1e-3]):
        before = coefficients[:-1].sum(axis=-1) * ((span / width[:-1]) ** order)[:, None]
        after = coefficients[1:, :, 0] * ((span / width[1:]) ** order)[:, None]
        torn |= (np.abs(after - before) > threshold * scale).any(axis=1)
        coefficients = coefficients[..., 1:] * np.arange(1, coefficients.shape[-1])
    return torn


def _refine(
    fit: Callable[[Array, Array], _Pieces], edges: Array, describe: Callable[[float], str]
) -> _Pieces:
    left, right = edges[:-1], edges[1:]
    earlier = np.full(len(left), np.inf)
    done: list[_Pieces] = []
    while True:
        pieces = fit(left, right)
        stagnant = (pieces.excess < _NOISE) & (pieces.excess > 0.7 * earlier)
        good = (pieces.excess <= 1) | stagnant
        done.append(_Pieces(*(part[good] for part in pieces)))
        if good.all():
            break
        left, right, excess = left[~good], right[~good], pieces.excess[~good]
        # A smooth function gains 2**8 from a split in two. A break needs many splits.
        parts = np.where(excess < 200, 2, 4 if len(done) < 3 else 8)
        if parts.sum() + sum(len(each.left) for each in done) > _MOST_PIECES:
            raise unresolved(describe(np.sort(left)[len(left) // 2]))
        parent = np.repeat(np.arange(len(left)), parts)
        part = np.arange(len(parent)) - np.repeat(np.cumsum(parts) - parts, parts)
        step = ((right - left) / parts)[parent]
        left, right = (
            left[parent] + step * part,
            np.where(part + 1 == parts[parent], right[parent], left[parent] + step * (part + 1)),
        )
        earlier = excess[parent]
    joined = _Pieces(*(np.concatenate(column) for column in zip(*done, strict=True)))
    order = np.argsort(joined.left)
    order = order[joined.right[order] > joined.left[order]]
    return _Pieces(*(column[order] for column in joined))


def _fit(
    function: Function, floor: Array, resolution: float, tolerance: float, left: Array, right: Array
) -> _Pieces:
    width = (right - left)[:, None]
    grain = _EPS * np.maximum(right, resolution)[:, None]
    inset = np.minimum(2 * grain, width / 2)
    points = np.clip(left[:, None] + width * _POINTS, left[:, None] + inset, right[:, None] - inset)
    values = function(points.ravel()).reshape(*points.shape, -1).swapaxes(1, 2)
    middle, coefficients = values[..., ORDER // 2], interpolants(values)
    error = np.abs(coefficients @ _AT_CHECKS.T - values[..., ORDER:]).max(axis=-1)
    highest, lowest = values.max(axis=-1), values.min(axis=-1)
    spread = highest - lowest
    # No table can be truer than the function is, when its argument is rounded.
    rounding = 32 * spread * (grain / np.maximum(width, grain))
    allowed = tolerance * (np.maximum(highest, -lowest) + floor) + rounding
    # A piece a few doubles wide holds a jump, and a polynomial would ring there.
    flat = (error > 1e-2 * spread) & (width < 1e4 * grain)
    coefficients[flat] = 0
    coefficients[flat, 0] = middle[flat]
    return _Pieces(left, right, coefficients, (error / allowed).max(axis=-1))


def _find_breaks(table: Piecewise, pieces: _Pieces, size: Array) -> tuple[Array, Array]:
    """Places where refinement homed in, and edges across which the pieces do not join."""
    width = pieces.right - pieces.left
    narrow = width < NARROW * pieces.right
    starts = np.flatnonzero(narrow & ~np.append(False, narrow[:-1]))
    stops = np.flatnonzero(narrow & ~np.append(narrow[1:], False)) + 1
    found = []
    for start, stop in zip(starts, stops, strict=True):
        finest = width[start:stop] < 1.5 * width[start:stop].min()
        best = start + np.argmax(np.where(finest, pieces.excess[start:stop], -1))
        found.append(pieces.left[best] + width[best] / 2)

    torn = torn_edges(table.coefficients, width, size)
    breaks = np.union1d(found, pieces.right[:-1][torn & ~narrow[:-1] & ~narrow[1:]])
    breaks = breaks[(breaks < table.edges[-1] * (1 - 1e-9)) & (breaks > table.edges[-1] * 1e-12)]

    near = np.abs(table(breaks * (1 + 1e-11)) - table(breaks * (1 - 1e-11)))
    far = np.abs(table(breaks * (1 + 1e-8)) - table(breaks * (1 - 1e-8)))
    jumping = (near > 0.5 * far) & (near > 1e-7 * size[table.locate(breaks)[0]])
    return breaks, breaks[jumping.any(axis=1)]
