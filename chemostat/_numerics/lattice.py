"""Tables for cells that never need to be moved.

Where ρ = f(s) g(x), the position y = ∫ dx / g of every cell rises at the same speed f(S).
The lattice cuts y into rows of width 1. Each row has a polynomial that gives the mass.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from .._checks import Array
from .bounds import DivisionBounds, DivisionEnvelope, withdrawal_bounds
from .laws import StructuredLaws
from .piecewise import Piecewise, horner
from .tabulate import FIT, NODES, initial_edges, tabulate

_TERMS = 8  # coefficients in a row, as in _core/vessel/consumers.pxd
_BELOW, _ABOVE = 1.0, 1.125  # how far a row's cells get from its centre in one window
_START = 0.25  # the position of the smallest mass
_MOST_ROWS = 1500  # on each side of the typical mass
_TOLERANCE = 3e-10
_LIGHT = 1e-8  # in typical masses
_NARROW = 1 / 15  # the relative growth in a row. Wider ones serve only to speed small populations.

_ROW_NODES = (1 - np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)) / 2
_ROW_POINTS = np.concatenate([_ROW_NODES, [0, 0.5, 1]])


@dataclass(frozen=True, eq=False)
class Lattice:
    width: float  # of a row, in ∫ dx / g
    position: Piecewise
    rows: Array  # the mass, by row, power of the label and power of the clock
    bounds: Array
    withdrawal_bounds: Array
    slack: Array  # of the bounds, by row and by the eighths of a row that a cell has passed
    lightest: float
    heaviest: float


@dataclass(frozen=True, eq=False)
class _Rows:
    origin: float
    polynomials: Array
    low: Array
    high: Array
    excess: Array  # the error, in tolerances


def build_lattice(laws: StructuredLaws, bounds: DivisionBounds) -> Lattice | None:
    """The lattice on the widest range of masses where it is accurate, if there is one."""
    speed = laws.growth.by_substrate(laws.growth.levels()).max()
    typical = laws.typical_mass
    smooth = _smooth_range(laws.growth.by_mass, typical) if laws.growth.rank == 1 else None
    if smooth is None or not speed * laws.rate > 0:
        return None
    distance, width = smooth
    # Whole quarter-octaves of a natural unit, so that rounding cannot change the lattice.
    width = 2 ** (np.round(4 * np.log2(width * laws.rate)) / 4) / laws.rate
    envelope = DivisionEnvelope(laws.ending)

    for _ in range(16):
        rows = _fit_rows(distance, width, typical)
        core = (rows.high > typical / 8) & (rows.low < 4 * typical)
        excess = rows.excess[core].max() if core.any() else 1e3
        # One light daughter beyond its range would send the whole strain to the remap.
        if excess <= 1 and width * laws.rate > _NARROW:
            light = (rows.high > _LIGHT * typical) & (rows.low < typical)
            excess = min(rows.excess[light].max(initial=0), 2)
        if excess <= 1:
            break
        width /= 2 ** (min(np.ceil(4 * np.log2(excess) / _TERMS), 8) / 4)
    else:
        return None
    widest = _widest_row(laws, envelope, distance, speed, width)
    for halvings in range(7):
        # Proposals in a cell's stay in a row: needed ones, and all of them.
        least, most = (each * 2 * width / speed for each in envelope.extremes(rows.low, rows.high))
        survival = np.exp(-np.cumsum(least * (rows.low > typical / 2), axis=1) / 2)
        waste = (survival * (most - least)).sum(axis=1).max()
        if halvings == 6 or (waste < (8 if width * laws.rate < _NARROW else 3) and width <= widest):
            break
        width /= 2
        rows = _fit_rows(distance, width, typical)

    bad = np.flatnonzero((rows.excess > 1) | (most > 30 * least + 300).any(axis=0))
    home = np.searchsorted(rows.high, typical / 2)
    first = bad[bad < home].max(initial=-1) + 1
    stop = bad[bad >= home].min(initial=len(rows.low))
    if stop - first < 8:
        return None
    origin = rows.origin + first * width
    lightest, heaviest = distance.solve(origin + width * np.array([_START, stop - first - 3]))
    nodes = distance.edges[:-1, None] + NODES / distance.scales[:, None]
    position = (distance(nodes)[..., 0] - origin) / width
    fitted = (position - position[:, :1]) @ FIT.T
    fitted[:, 0] += position[:, 0]
    ranges = rows.low[first:stop] * (1 - 1e-8), rows.high[first:stop] * (1 + 1e-8)
    return Lattice(
        width=width,
        position=distance.with_coefficients(fitted[:, None]),
        rows=_of_a_sum(rows.polynomials[first:stop]),
        bounds=bounds.on(*ranges),
        withdrawal_bounds=withdrawal_bounds(laws.withdrawal, *ranges),
        slack=_slack(rows.polynomials[first:stop], bounds),
        lightest=float(lightest),
        heaviest=float(heaviest),
    )


def _slack(polynomials: Array, bounds: DivisionBounds) -> Array:
    count = len(polynomials)
    eighths = np.arange(int(8 * _START), 8 * count + 2)
    row = np.minimum(eighths // 8, count - 1)
    edges = np.maximum.accumulate(horner(polynomials[row], eighths / 8 - row))
    passed = 8 * np.arange(count)[:, None] + np.arange(int(-8 * _BELOW), int(8 * _ABOVE))
    return bounds.slack(edges, np.maximum(passed - eighths[0], 0))


def _widest_row(
    laws: StructuredLaws,
    envelope: DivisionEnvelope,
    distance: Piecewise,
    speed: float,
    width: float,
) -> float:
    """With which the lattice, which ends a few rows short of m_max, is seldom outgrown.

    One cell that outgrows it sends its whole strain to the remap for good.
    """
    ending = laws.ending
    if not laws.can_outgrow:
        return width
    start, end = distance([max(laws.typical_mass / 2, distance.edges[0]), distance.edges[-1]])[:, 0]
    positions = np.linspace(start, end, 513)
    masses = distance.solve(positions)
    rates = np.mean(envelope.extremes(masses[:-1], masses[1:]), axis=0)
    hazard = np.cumsum(rates, axis=1).min(axis=0) * (positions[1] - start) / speed
    # Up to a chance of 1e-9, or of three times that of reaching m_max, which ends a run anyway.
    reach = positions[np.searchsorted(hazard, min(21, hazard[-1] - 1.1)) + 1]
    widest = float(end - reach) / 2.5
    # A rate of mass alone stops cells ever sooner as growth slows, which it soon does.
    if not ending.patches and laws.division.ignores_substrate:
        return max(widest, _NARROW / laws.rate)
    # That is the richest medium's hazard, where a moving switch may lie too high to go by.
    return min(width, _NARROW / laws.rate) / 4 if ending.patches and hazard[-1] < 21 else widest


def _of_a_sum(polynomials: Array) -> Array:
    """The coefficients of u^j a^k in each p(u + a)."""
    j, k = np.indices((_TERMS, _TERMS))
    padded = np.pad(polynomials, [(0, 0), (0, _TERMS)])
    return np.ascontiguousarray(padded[:, j + k] * np.vectorize(math.comb)(j + k, k))


def _smooth_range(g: Piecewise, typical: float) -> tuple[Piecewise, float] | None:
    """∫ dx / g where g is smooth and positive around the typical mass, and a first width."""
    x = g.samples(5)
    doubt = g.doubt(g.breaks)
    lowest = (g.breaks + doubt)[g.breaks < typical].max(initial=1e-12 * typical)
    highest = (g.breaks - doubt)[g.breaks >= typical].min(initial=1.0)
    x = np.concatenate(
        [[lowest], x[(x > lowest) & (x < highest)], highest * (1 - 0.5 ** np.arange(6, 22))]
    )
    x = np.unique(x[x >= lowest])
    values = g(x)[:, 0]
    near = np.flatnonzero((x >= typical / 2) & (x <= typical))
    if not near.size or not values[near].max() > 0:
        return None
    home = near[np.argmax(values[near] > 0.5 * values[near].max())]
    width = typical / values[near].max() / 4
    usable = values > 1e-6 * values[home] * np.minimum(x / x[home], 1)
    slowness = 1 / np.where(usable, values, np.inf)
    steps = np.diff(x) * (slowness[1:] + slowness[:-1]) / 2
    away = np.concatenate([np.cumsum(steps[:home][::-1])[::-1], [0], np.cumsum(steps[home:])])
    bad = np.flatnonzero(~usable | (away > _MOST_ROWS * width))
    low = x[bad[bad < home].max(initial=-1) + 1]
    high = x[bad[bad > home].min(initial=len(x)) - 1]
    if not high > 1.1 * low:
        return None
    edges = initial_edges(1.0)
    edges = np.concatenate([[low], edges[(edges > low) & (edges < high)], [high]])
    slow = tabulate(lambda x: 1 / g(x), edges, 0.0, lambda x: f"1 / growth at {x:.9g} m_max")
    return slow.antiderivative(), float(width)


def _fit_rows(distance: Piecewise, width: float, typical: float) -> _Rows:
    length, middle = distance([distance.edges[-1], min(typical, distance.edges[-1])])[:, 0]
    origin = max(0.0, middle - _MOST_ROWS * width) - _START * width
    count = max(int(min((length - origin) / width - _ABOVE, 2 * _MOST_ROWS)), 0)
    row = np.arange(count)[:, None]
    start = np.maximum(-_BELOW, _START - row)
    offsets = start + (_ABOVE - start) * _ROW_POINTS
    masses = distance.solve(origin + width * (row + offsets).ravel()).reshape(offsets.shape)
    vandermonde = polynomial.polyvander(offsets[:, :_TERMS], _TERMS - 1)
    fitted = np.linalg.solve(vandermonde, masses[:, :_TERMS, None])[..., 0]
    checks = masses[:, _TERMS:]
    error = np.abs(horner(fitted[:, None], offsets[:, _TERMS:]) - checks)
    allowed = np.minimum(_TOLERANCE * (checks + 0.1 * typical), 1e-3 * checks)
    return _Rows(origin, fitted, checks[:, 0], checks[:, 2], (error / allowed).max(axis=1))
