"""Difference quotients that belong to one branch of the rates, even on a kink of a min or a max.

Plain ones mix the branches there: raising either argument of min(a, a) alone changes nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._checks import Array

_STEP = 1e-7  # of a difference quotient
_ASIDE, _SHORT = 3.0, 0.03  # in steps: how far a kink is left, and the step that is taken there
_MISFIT = 1e-3  # the share of a change in the rates that slopes may leave unexplained

# From points [..., row, place], and which rows those are, to rates [..., row, rate].
RatesAt = Callable[[Array, NDArray[np.intp]], Array]


@dataclass(frozen=True, eq=False)
class Slopes:
    """In the places of a point that are ``read``, each with a size below which little changes."""

    read: NDArray[np.intp]
    least: Array

    def at(self, rates_at: RatesAt, points: Array) -> tuple[Array, Array]:
        """The rates, and their slopes [place, row, rate] on the branch that each point is on."""
        rates, slopes, bent = self._plain(rates_at, points)
        if bent.size:
            sides, misfits = self._aside(rates_at, points[bent], rates[bent], bent)
            # On the other branch's slopes, Newton's method may circle a state beside the kink.
            best, fit = misfits.argmin(axis=0), np.flatnonzero(misfits.min(axis=0) <= _MISFIT)
            slopes[:, bent[fit]] = sides[:, best[fit], fit]
        return rates, slopes

    def sides(self, rates_at: RatesAt, point: Array) -> tuple[Array, Array]:
        """The rates, and slopes [side, place, rate] for each branch that meets at one point."""
        rates, slopes, bent = self._plain(rates_at, point[None])
        if bent.size:
            sides, misfits = self._aside(rates_at, point[None], rates, bent)
            if (fit := misfits[:, 0] <= _MISFIT).any():
                slopes = sides[:, fit, 0]
        return rates[0], slopes.swapaxes(0, 1)

    def _steps(self, points: Array) -> Array:
        return _STEP * (points[:, self.read] + 10 * self.least).T

    def _raised(self, points: Array, steps: Array) -> Array:
        raised = np.repeat(points[None], len(steps) + 1, axis=0)
        for i, place in enumerate(self.read, 1):
            raised[i, ..., place] += steps[i - 1]
        return raised

    def _moved(self, points: Array, moves: Array) -> tuple[Array, Array]:
        """And the moves [place, ..., row] as made: one that would pass 0 goes up instead."""
        moved = np.broadcast_to(points, (*moves.shape[1:], points.shape[1])).copy()
        moves = np.where(np.moveaxis(moved[..., self.read], -1, 0) + moves > 0, moves, abs(moves))
        moved[..., self.read] += np.moveaxis(moves, 0, -1)
        return moved, moves

    def _uneven(self) -> Array:
        """A share for each place, in no simple ratio, so that a move does not follow a kink."""
        return 0.3 + 0.6 * (np.arange(1, len(self.read) + 1) * (5**0.5 - 1) / 2 % 1)

    def _plain(self, rates_at: RatesAt, points: Array) -> tuple[Array, Array, NDArray[np.intp]]:
        """The rates, their forward differences, and the rows where those fail a step back."""
        steps = self._steps(points)
        behind, moves = self._moved(points, -self._uneven()[:, None] * steps)
        tried = np.concatenate([self._raised(points, steps), behind[None]])
        found = rates_at(tried, np.arange(len(points)))
        rates, changes = found[0], found[1:-1] - found[0]
        slopes = changes / steps[..., None]
        missed = np.abs(found[-1] - rates - (slopes * moves[..., None]).sum(axis=0))
        allowed = _MISFIT * np.abs(changes).sum(axis=0) + 1e-13 * np.abs(rates)
        return rates, slopes, np.flatnonzero((missed > allowed).any(axis=1))

    def _aside(
        self, rates_at: RatesAt, points: Array, rates: Array, rows: NDArray[np.intp]
    ) -> tuple[Array, Array]:
        """Slopes [place, side, row, rate] all around, and how badly they lead back to the rates."""
        steps = self._steps(points)
        ways = np.eye(len(steps)) + 0.2 * self._uneven()[:, None]
        beside, moves = self._moved(
            points, _ASIDE * np.hstack([ways, -ways])[..., None] * steps[:, None]
        )
        found = rates_at(self._raised(beside, _SHORT * steps), rows)
        slopes = (found[1:] - found[0]) / (_SHORT * steps[:, None, :, None])
        changes = found[0] - rates
        missed = np.abs(changes - (slopes * moves[..., None]).sum(axis=0))
        scales = np.abs(changes).max(axis=0) + 1e-9 * np.abs(rates) + 1e-300
        return slopes, np.nan_to_num((missed / scales).max(axis=-1), nan=np.inf)
