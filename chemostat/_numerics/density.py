"""From the IDE's modes to a density that is nowhere negative."""

import numpy as np
from numpy.polynomial import legendre, polynomial

from .._checks import Array
from .piecewise import Piecewise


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
    values = np.append(0, values)
    lines = np.column_stack([values[:-1], np.diff(values)])
    return Piecewise(np.linspace(0, 1, len(values)), lines[:, None])
