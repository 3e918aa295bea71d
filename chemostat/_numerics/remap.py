"""Bins of mass for any growth law: cells are moved at the end of each short window."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from .._checks import Array
from ..errors import KineticsError
from .bounds import DivisionBounds, DivisionEnvelope, withdrawal_bounds
from .laws import StructuredLaws
from .piecewise import ORDER
from .surface import Surface
from .tabulate import CHECKS, NODES

_POINTS = 2 * np.concatenate([NODES, CHECKS]) - 1
_POWERS = polynomial.polyvander(_POINTS, ORDER - 1)
_FIT = np.linalg.inv(_POWERS[:ORDER])
_MOST_BINS = 20_000


@dataclass(frozen=True, eq=False)
class Remap:
    """Each array has an entry for each bin, and ``edges`` one more."""

    edges: Array
    centres: Array  # growth is a polynomial in (mass - centre) * scale
    scales: Array
    growth: Array
    travel: Array  # how far a cell may grow in one window
    barriers: Array  # the next mass at which growth is not smooth, or inf if out of reach
    bounds: Array
    withdrawal_bounds: Array


def build_remap(
    laws: StructuredLaws, growth: Surface, bounds: DivisionBounds, rate: float
) -> Remap:
    """``growth`` is the law's, in the core's units. ``rate`` is a typical rate of events."""
    low, high, floor, ceiling = _smooth_pieces(growth, laws.typical_mass)
    centres, scales, polynomials, _ = _fit(growth, low, high, floor, ceiling, laws.typical_mass)
    edges, piece = _grade_for_division(laws, low, high, rate)
    travel = ((high - low) / 2)[piece]
    barriers = np.where(edges[1:] + travel >= ceiling[piece], ceiling[piece], np.inf)
    if not laws.can_outgrow:
        barriers[barriers == 1] = np.inf
    ranges = edges[:-1] * (1 - 1e-12), edges[1:] * (1 + 1e-10)
    return Remap(
        edges=edges,
        centres=centres[piece],
        scales=scales[piece],
        growth=np.ascontiguousarray(polynomials[piece]),
        travel=travel,
        barriers=barriers,
        bounds=bounds.on(*ranges),
        withdrawal_bounds=withdrawal_bounds(laws.withdrawal, *ranges),
    )


def _smooth_pieces(growth: Surface, typical: float) -> tuple[Array, Array, Array, Array]:
    """Pieces on which growth is a polynomial, and the breaks below and above each."""
    breaks = np.concatenate([[0], growth.by_mass.breaks, [1]])
    ladder = typical * 2.0 ** np.arange(-1, np.log2(1 / typical), 0.5)
    # A sliver beside a break would keep windows short.
    ladder = ladder[np.abs(ladder[:, None] - breaks).min(axis=1) > 0.15 * ladder]
    edges = np.union1d(breaks, ladder)
    while True:
        low, high = edges[:-1], edges[1:]
        segment = np.searchsorted(breaks, low, side="right")
        floor, ceiling = breaks[segment - 1], breaks[segment]
        rough = _fit(growth, low, high, floor, ceiling, typical)[3]
        rough &= high - low > 1e-6 * high + 1e-15 * typical
        if not rough.any():
            return low, high, floor, ceiling
        cuts = ((low + high) / 2)[rough]
        if rough[0]:
            cuts = np.append(cuts, high[0] * 0.5 ** np.arange(2, 9))
        edges = _split(edges, cuts, "growth")


def _fit(
    growth: Surface, low: Array, high: Array, floor: Array, ceiling: Array, typical: float
) -> tuple[Array, Array, Array, NDArray[np.bool_]]:
    room = (high - low) / 4
    start = np.maximum(low, floor + np.minimum(growth.by_mass.doubt(floor), room))
    stop = np.minimum(high + 2 * room, ceiling - np.minimum(growth.by_mass.doubt(ceiling), room))
    centres, halves = (start + stop) / 2, (stop - start) / 2
    values = growth.by_mass(centres[:, None] + halves[:, None] * _POINTS).swapaxes(1, 2)
    fitted = values[..., :ORDER] @ _FIT.T
    weights = np.abs(growth.by_substrate(growth.levels())).max(axis=0)
    error = np.abs(fitted @ _POWERS.T - values).max(axis=-1) @ weights
    usual = np.abs(growth.by_mass(typical * np.array([0.5, 0.7, 0.99]))).max(axis=0) @ weights
    size = np.abs(values).max(axis=-1) @ weights + 1e-3 * usual
    # The core multiplies these polynomials, and drops the powers that do not fit.
    sizes = np.abs(fitted).swapaxes(1, 2) @ weights
    dropped = sum(sizes[:, k] * sizes[:, ORDER - k :].sum(axis=1) for k in range(1, ORDER))
    return centres, 1 / halves, fitted, (error > 1e-9 * size) | (dropped > 1e-7 * size**2)


def _grade_for_division(
    laws: StructuredLaws, low: Array, high: Array, rate: float
) -> tuple[Array, NDArray[np.intp]]:
    """Split bins until few proposals are wasted in each, or in the one above it."""
    envelope = DivisionEnvelope(laws.ending)
    edges = np.append(low, high[-1])
    while True:
        width = np.diff(edges)
        least, most = envelope.extremes(edges[:-1], np.minimum(edges[1:] + width / 2, 1))
        spare = rate * np.maximum(edges[1:], laws.typical_mass) / width / 2
        steep = (most > 3 * least + spare).any(axis=0)
        steep &= width > 1e-13 * edges[1:] + 1e-18
        if not steep.any():
            return edges, np.searchsorted(low, edges[:-1], side="right") - 1
        edges = _split(edges, (edges[:-1] + width / 2)[steep], "division")


def _split(edges: Array, cuts: Array, law: str) -> Array:
    if len(edges) + len(cuts) > _MOST_BINS:
        raise KineticsError(
            f"the {law} law changes too often near {np.median(cuts):.6g} m_max to be followed "
            f"with {_MOST_BINS} classes of mass; smooth it"
        )
    return np.union1d(edges, cuts)
