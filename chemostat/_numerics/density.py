"""From the IDE's unknowns to a density that is nowhere negative, and to single cells."""

import numpy as np
from numpy.polynomial import legendre, polynomial

from .._checks import Array
from .galerkin import project_points
from .initial import rungs_per_octave
from .piecewise import Piecewise


def density_of_contents(
    edges: Array, modes: Array, masses: Array, counts: Array, *, points: bool
) -> Piecewise:
    """The cohorts are true ``points``, which are averaged, or else the rungs of a ladder."""
    if points or not masses.size:
        modes = modes + project_points(edges, np.minimum(masses, edges[-1]), counts)
        return density_of_modes(edges, modes, averaged=bool(masses.size))
    ratio = 2 ** (1 / rungs_per_octave(edges))
    x = np.unique(np.concatenate([[0], masses / ratio, masses, masses * ratio]))
    x = x[np.append(True, np.diff(x) > 1e-9 * x[1:])]
    values = np.zeros_like(x)
    for mass, count in zip(masses, counts, strict=True):
        hat = [mass / ratio, mass, mass * ratio]
        values += np.interp(x, hat, [0, 2 * count / (hat[2] - hat[0]), 0])
    return _lines(x, np.maximum(values, 0))


def density_of_modes(edges: Array, modes: Array, *, averaged: bool) -> Piecewise:
    """A density with the modes' total count. ``averaged`` keeps only each element's mean."""
    degree = modes.shape[1] - 1
    # The counts of the nearest distribution function that never falls.
    below = np.append(0, np.cumsum(modes[:, 0]))
    below = np.clip(below, 0, max(below[-1], 0))
    counts = np.diff(np.maximum.accumulate(below) + np.minimum.accumulate(below[::-1])[::-1]) / 2
    # Differences of sums lose a small count in a tail, so keep those that needed no repair.
    sound = (modes[:, 0] >= 0) & (np.abs(counts - modes[:, 0]) < 1e-14 * below[-1])
    counts = np.where(sound, modes[:, 0], counts)

    t = np.linspace(0, 1, 65)
    ripples = (modes * (2 * np.arange(degree + 1) + 1))[:, 1:] @ legendre.legvander(
        2 * t - 1, degree
    )[:, 1:].T
    # Shrink each polynomial toward its mean until it stays above 0 (Zhang and Shu, 2010).
    dip = -ripples.min(axis=1)
    keep = 0 if averaged else np.minimum(counts, dip) / (dip + 1e-300)
    values = (counts[:, None] + np.reshape(keep, (-1, 1)) * ripples) / np.diff(edges)[:, None]
    if averaged:
        return Piecewise(edges, values[:, None, :1].copy())
    return Piecewise(edges, polynomial.polyfit(t, values.T, degree).T[:, None])


def density_of_nodes(values: Array) -> Piecewise:
    """Straight lines between the values at i / cells, with 0 at mass 0."""
    return _lines(np.linspace(0, 1, len(values) + 1), np.append(0, values))


def _lines(x: Array, values: Array) -> Piecewise:
    return Piecewise(x, np.column_stack([values[:-1], np.diff(values)])[:, None])


def draw_masses(
    edges: Array,
    modes: Array,
    masses: Array,
    counts: Array,
    cells: int,
    total: float,
    rng: np.random.Generator,
) -> Array:
    """So many cells with this total mass, from a density and its cohorts."""
    cumulative = density_of_modes(edges, modes, averaged=False).antiderivative()
    order = np.argsort(masses)
    below = np.cumsum(np.append(cumulative(edges[-1]), np.maximum(counts[order], 0)))
    # One from each slice of the distribution, so that little needs to be corrected.
    ranks = (np.arange(cells) + rng.random(cells)) * (below[-1] / cells)
    part = np.minimum(np.searchsorted(below, ranks, side="right"), len(masses))
    drawn = np.append(0.0, masses[order])[part]
    if (spread := part == 0).any():
        drawn[spread] = np.maximum(cumulative.solve(ranks[spread]), 1e-300)
    for _ in range(20):  # again, if some were held back by m_max
        drawn = np.minimum(drawn * (total / drawn.sum()), 1)
    return drawn
