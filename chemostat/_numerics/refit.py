"""Rates of the substrate for a fit's trials, where adaptive tables would cost more than the runs.

One fine partition serves any smooth law. So a table is one call of the law and a product of
matrices, and is checked as an adaptive one is.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial

from .._checks import Array
from .piecewise import ORDER, Piecewise
from .tabulate import FIT, FLOOR, NODES, OCTAVES, TOLERANCE, dies_away

_FINE_OCTAVES = 36
_SHARES = np.concatenate(
    [
        2.0 ** np.arange(-OCTAVES, -_FINE_OCTAVES),
        2.0 ** (np.arange(-5 * _FINE_OCTAVES, -15) / 5),
        np.arange(8, 65) / 64,
    ]
)
_CHECKS = np.array([1e-14, 0.5, 1 - 1e-14])
_POINTS = (_SHARES[:-1] + np.concatenate([NODES, _CHECKS])[:, None] * np.diff(_SHARES)).ravel()
_AT_CHECKS = polynomial.polyvander(_CHECKS, ORDER - 1)
_NARROWEST = 1 / 200  # of the range, or of its place: a piece that is narrower holds a feature


def is_plain(table: Piecewise) -> bool:
    """Whether its law has nothing that the points of `refitted` could miss."""
    return not table.breaks.size and bool((table.scales * table.edges[1:] * _NARROWEST < 1).all())


def refitted(rate: Callable[[Array], Array], s_max: float) -> Piecewise | None:
    """None if the partition does not serve."""
    values = rate(_POINTS * s_max).reshape(ORDER + len(_CHECKS), -1)
    middle = values[ORDER // 2]
    changes = values - middle  # which keeps a constant exact
    fitted, scale = FIT @ changes[:ORDER], middle.max()
    errors = np.abs(_AT_CHECKS @ fitted - changes[ORDER:])
    if not (errors <= TOLERANCE * (middle + FLOOR * scale)).all():
        return None
    fitted[0] += middle
    coefficients = np.zeros((len(_SHARES), 1, ORDER))
    coefficients[1:, 0] = fitted.T
    first, later = fitted[0, 0], fitted[0, 8]
    coefficients[0, 0, int(dies_away(first, later, scale))] = first
    return _partition(s_max).on_the_same_pieces(coefficients)


@lru_cache(16)
def _partition(s_max: float) -> Piecewise:
    return Piecewise(np.append(0.0, s_max * _SHARES), np.zeros((len(_SHARES), 1, ORDER)))
