"""A probability of washout at many times, from its values at a few."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._checks import Array

TOLERANCE = 1e-4
_DIRECT_TIMES = 33


def by_interpolation(hazards: Callable[[Array], Array], times: Array, starts: Array) -> Array:
    """Solve for some of many times, and more of them until splines give the rest.

    No spline crosses one of ``starts``, where the probability may jump.
    """
    known = np.full(len(times), np.nan)  # the log of the hazard, −log P
    guess = known.copy()
    finite = int(np.isfinite(times).sum())
    stretch = starts.searchsorted(times[:finite], side="right")
    lasts = np.flatnonzero(np.diff(stretch))
    borders = np.union1d(lasts, lasts + 1)
    fresh = np.union1d(
        np.linspace(0, max(finite - 1, 0), _DIRECT_TIMES).astype(int), [len(times) - 1]
    )
    while len(fresh):
        known[fresh] = np.log(np.clip(hazards(times[fresh]), 1e-12, 1e4))
        foreseen = np.abs(_chance(guess) - _chance(known)) <= TOLERANCE / 2
        foreseen &= np.abs(guess - known) < 0.1
        missed = fresh[~foreseen[fresh] | np.isin(fresh, borders)]
        done = np.flatnonzero(~np.isnan(known[:finite]))
        left, right = done[:-1], done[1:]
        # The probability never falls, so it is known between two values that are close.
        unsure = (right - left > 1) & (np.diff(_chance(known[done])) > TOLERANCE / 4)
        smooth = stretch[left] == stretch[right]
        halved = unsure & smooth & (np.isin(left, missed) | np.isin(right, missed))
        inner = np.setdiff1d(borders, done)
        fresh = np.union1d((left + right)[halved] // 2, inner[unsure[done.searchsorted(inner) - 1]])
        guess = known.copy()
        if len(done) > 1:
            guess[:finite] = _splines(times[:finite], known[:finite], stretch)
    return np.where(guess < np.log(2e-12), 1.0, _chance(guess))


def _splines(times: Array, values: Array, stretch: NDArray[np.intp]) -> Array:
    """Fill in the NaNs, stretch by stretch, with values that lie between their neighbours."""
    from scipy.interpolate import CubicSpline

    done = np.flatnonzero(~np.isnan(values))
    filled = np.interp(times, times[done], values[done])
    for nodes in np.split(done, np.flatnonzero(np.diff(stretch[done])) + 1):
        if 2 < len(nodes) <= nodes[-1] - nodes[0]:
            within = slice(nodes[0], nodes[-1])
            filled[within] = CubicSpline(times[nodes], values[nodes])(times[within])
    places = np.arange(len(times))
    before = values[done[done.searchsorted(places, side="right") - 1]]
    after = values[done[done.searchsorted(places)]]
    return np.clip(filled, np.minimum(before, after), np.maximum(before, after))


def _chance(log_hazard: Array) -> Array:
    return np.exp(-np.exp(np.minimum(log_hazard, 10)))
