"""Rates of the substrate for a fit's trials, where adaptive tables would cost more than the runs.

One fine partition serves any smooth law. So a table is one call of the law and a product of
matrices. It must pass the checks of an adaptive one, with the same scan for narrow features.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from .._checks import Array
from ..kinetics import ConstantSpecificGrowth, Haldane, Monod, Moser, Tessier
from .piecewise import ORDER, Piecewise
from .sampling import declared
from .shelf import Rate, Shelf
from .surface import SCAN
from .tabulate import (
    FLOOR,
    NODES,
    OCTAVES,
    SCAN_TOLERANCE,
    TOLERANCE,
    dies_away,
    interpolants,
    scan_points,
    torn_edges,
)

_FINE_OCTAVES = 36
_SHARES = np.concatenate(
    [
        2.0 ** np.arange(-OCTAVES, -_FINE_OCTAVES),
        2.0 ** (np.arange(-5 * _FINE_OCTAVES, -15) / 5),
        np.arange(8, 65) / 64,
    ]
)
_WIDTHS = np.diff(_SHARES)
_CHECKS = np.array([1e-14, 0.5, 1 - 1e-14])
_POINTS = (_SHARES[:-1] + np.concatenate([NODES, _CHECKS])[:, None] * _WIDTHS).ravel()
_AT_CHECKS = polynomial.polyvander(_CHECKS, ORDER - 1)
_DECLARED = ("breakpoints", "substrate_breakpoints")
# At any parameters these have no jump, no kink and no narrow peak. A subclass may.
_FEATURELESS = (Monod, Haldane, Moser, Tessier, ConstantSpecificGrowth)


class TrialShelf(Shelf):
    """For laws that differ from an earlier shelf's only in their numbers."""

    def __init__(self, earlier: Shelf) -> None:
        super().__init__()
        self._earlier = earlier.rates

    def rate(
        self, law: Any, rate: Rate, s_max: float, make: Callable[[Rate], Piecewise]
    ) -> Piecewise:
        for known, table in self._earlier:
            if known is law and table.edges[-1] == s_max:
                return table
        if type(law) in _FEATURELESS:
            with np.errstate(all="ignore"):  # a NaN fails the checks, and `make` then reports it
                return _refitted(law.mu, s_max, scans=False) or make(rate)
        if any(declared(law, name).size for name in _DECLARED):
            return make(rate)
        return _refitted(rate, s_max, scans=True) or make(rate)


def _refitted(rate: Rate, s_max: float, *, scans: bool) -> Piecewise | None:
    """None if the partition does not serve."""
    values = rate(_POINTS * s_max).reshape(ORDER + len(_CHECKS), -1)
    fitted, scale = interpolants(values.T), values[ORDER // 2].max()
    size = values[ORDER // 2] + FLOOR * scale
    if not (np.abs(_AT_CHECKS @ fitted.T - values[ORDER:]) <= TOLERANCE * size).all():
        return None
    if scans and _has_feature(rate, s_max, fitted, size):
        return None
    coefficients = np.zeros((len(_SHARES), 1, ORDER))
    coefficients[1:, 0] = fitted
    first, later = fitted.item(0, 0), fitted.item(8, 0)
    coefficients[0, 0, int(dies_away(first, later, float(scale)))] = first
    return _partition(s_max).on_the_same_pieces(coefficients)


def _has_feature(rate: Rate, s_max: float, fitted: Array, size: Array) -> bool:
    """One that lies between the nodes, or on an edge."""
    shares, pieces, powers = _scan()
    errors = np.einsum("ij,ij->i", fitted.take(pieces, axis=0), powers) - rate(shares * s_max)
    is_missed = (np.abs(errors) > SCAN_TOLERANCE * size[pieces]).any()
    return bool(is_missed or torn_edges(fitted[:, None], _WIDTHS, size[:, None]).any())


@cache
def _scan() -> tuple[Array, NDArray[np.intp], Array]:
    """An adaptive table's points, as shares of its range, with their pieces and powers there."""
    shares = np.sort(scan_points(_SHARES[0], 1.0, SCAN))
    pieces = _SHARES.searchsorted(shares) - 1
    within = (shares - _SHARES[pieces]) / _WIDTHS[pieces]
    return shares, pieces, np.ascontiguousarray(polynomial.polyvander(within, ORDER - 1))


@lru_cache(16)
def _partition(s_max: float) -> Piecewise:
    return Piecewise(np.append(0.0, s_max * _SHARES), np.zeros((len(_SHARES), 1, ORDER)))
