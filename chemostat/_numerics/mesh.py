"""Meshes of mass for the IDE, in units of m_max."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .laws import StructuredLaws

_SURVIVAL_EXPONENT = 60  # no cell is followed past a chance of exp(-60), at its tables' growth


@dataclass(eq=False)
class Limits:
    """When the curves on a mesh and on its halves are close enough."""

    peaks: Array  # of each curve so far, to which its error is relative
    allowed: float
    escaped: float  # the share of a strain's biomass that may reach m_max
    noise_share = 0.01  # of the noise of individuals, which is all that need be resolved


def first_mesh(
    laws: StructuredLaws, spreads: Sequence[Array], relatives: Sequence[StructuredLaws] = ()
) -> Array:
    """A coarse mesh with edges at the laws' breaks. It serves relatives with no larger m_max too.

    Each of ``spreads`` is an inoculum's masses at probabilities 0+, 1%, 99% and 1-.
    """
    members = [(each, each.m_max / laws.m_max) for each in (laws, *relatives)]
    typicals = [unit * each.typical_mass for each, unit in members]
    heaviest = max((spread[-1] for spread in spreads), default=max(typicals))
    top = max(unit * _highest_mass(each, heaviest / unit) for each, unit in members)
    scales = [unit * max(each.typical_mass, _dividing_mass(each)) for each, unit in members]
    typical, scale = min(typicals), min(*scales, top / 2)
    anchors = _thinned(np.concatenate([unit * _breaks(each) for each, unit in members]), top)
    if ends := [unit for _, unit in members if unit < top]:
        clear = np.abs(anchors[:, None] / ends - 1).min(axis=1) > 1e-6
        anchors = np.union1d(anchors[clear | (anchors == top)], ends)

    x = np.unique(np.concatenate([np.linspace(0, top, 257), np.geomspace(typical / 64, top, 257)]))
    x = x[x <= top]
    # Even up to the mass of division, and widening in proportion past it.
    width = np.clip(x / 5, scale / 6, top / 12)
    for _, low, high, _ in spreads:
        width = np.minimum(
            width, max(high - low, high / 3) / 3 + np.abs(x - np.clip(x, low, high)) / 2
        )
    count = np.append(0, np.cumsum(np.diff(x) * 2 / (width[1:] + width[:-1])))
    at_anchors = np.interp(anchors, x, count)
    inner = [
        np.interp(np.linspace(a, b, int(np.ceil(b - a - 0.1234)) + 1)[1:-1], count, x)
        for a, b in itertools.pairwise(at_anchors)
    ]
    return np.unique(np.concatenate([anchors, *inner]))


def own_part(edges: Array, unit: float) -> Array:
    """Of a family's mesh, for a strain whose m_max is this share of the largest."""
    return edges[edges <= unit] / unit


def halved(edges: Array, which: NDArray[np.intp] | slice = slice(None)) -> Array:
    return np.union1d(edges, ((edges[:-1] + edges[1:]) / 2)[which])


def refined(edges: Array, roughness: Array, most: int) -> Array:
    """Halve the elements that hold most of the error, up to ``most`` elements in all.

    ``roughness`` is measured on the halves of each.
    """
    width = np.diff(edges)
    error = roughness.reshape(-1, 2).sum(axis=1) * np.sqrt(width / edges[1:])
    error[width < 1e-9 * edges[1:]] = 0
    order = np.argsort(-error)
    needed = np.searchsorted(np.cumsum(error[order]), 0.95 * error.sum()) + 1
    room = most - len(width)
    # A few more elements would cost a whole run, and gain little.
    if room < min(needed, most // 4) or not error.any():
        return edges
    return halved(edges, order[: min(needed, room)])


def _breaks(laws: StructuredLaws) -> Array:
    tables = [*(each.by_mass for each in laws.surfaces), *filter(None, [laws.withdrawal])]
    return np.concatenate([laws.declared_masses, *(table.breaks for table in tables)])


def _thinned(points: Array, top: float) -> Array:
    points = np.unique(points[(points > 1e-9 * top) & (points < top * (1 - 1e-6))])
    points = points[np.diff(points, prepend=0) > 1e-6 * points]
    # Quadrature follows every break. The mesh only gains from the first few dozen.
    return np.concatenate([[0], points[:: len(points) // 40 + 1], [top]])


def _hazard(laws: StructuredLaws, start: float, levels: Array) -> tuple[Array, Array]:
    """∫ λ / ρ from a mass upward, at the substrate that favours growth most at each mass."""
    x = np.union1d(laws.division.by_mass.samples(2), [start])
    x = x[x >= start]
    growth = laws.growth.grid(levels, x)
    with np.errstate(all="ignore"):
        ratio = np.where(growth > 0, laws.division.grid(levels, x) / growth, np.inf).min(axis=0)
    ratio = np.clip(ratio, 0, 1e100)
    return x, np.append(0, np.cumsum(np.diff(x) * np.minimum(ratio[1:], ratio[:-1])))


def _highest_mass(laws: StructuredLaws, heaviest: float) -> float:
    """Trim the masses that no cell reaches, where λ may be huge and the mesh is wasted."""
    levels = np.union1d(laws.growth.levels(), laws.division.levels())
    x, hazard = _hazard(laws, min(heaviest * 1.001, 1.0), levels)
    top = x[min(int(np.searchsorted(hazard, _SURVIVAL_EXPONENT)), len(x) - 1)]
    return 1.0 if top > 0.9 else float(top)


def _dividing_mass(laws: StructuredLaws) -> float:
    x, hazard = _hazard(laws, laws.typical_mass / 2, laws.growth.levels()[-1:])
    return float(x[np.searchsorted(hazard, 0.3)]) if hazard[-1] > 0.3 else laws.typical_mass
