"""A rough view of some lines of descent: how far they multiply, and what their uptake would do."""

import math

import numpy as np
from scipy.special import exprel

from .._checks import Array
from ._environment import Stretch
from ._spectrum import Spectrum

_MOST_LEVELS = 24
_LARGEST_LOG = 200.0
_SIMPSON = np.array([1, 4, 1]) / 6


class Outlook:
    """The cells as a birth-death process, at the rates of their stable distribution.

    It goes from the first of ``stretches``, where ``cells`` go in, to ``horizon``.
    """

    def __init__(
        self, spectrum: Spectrum, stretches: list[Stretch], horizon: float, cells: int
    ) -> None:
        self._cells, self._duration = cells, horizon - stretches[0].start
        starts = np.array([each.start for each in stretches])
        self._spans = np.diff(starts, append=horizon)
        self._volumes = np.array([each.volume for each in stretches])
        self._kept = np.array([1.0, *(each.kept for each in stretches[1:])])
        # [stretch, its start or middle or end]
        self._s, self._dilution = np.array(
            [
                [each.at(each.start + (0 if each.is_steady else t * span)) for t in (0, 0.5, 1)]
                for each, span in zip(stretches, self._spans, strict=True)
            ]
        ).transpose(2, 0, 1)
        seen = np.unique(self._s)
        self._levels = np.union1d(
            seen[:: len(seen) // _MOST_LEVELS + 1], seen[-1] * np.array([0, 0.1, 0.5, 0.9, 0.99, 1])
        )
        top = self._dilution.max()
        self._still = np.array([spectrum.rough_rate(s, 0.0) for s in self._levels])
        self._withdrawal = np.zeros_like(self._still)
        if top:
            washed = [spectrum.rough_rate(s, top) for s in self._levels]
            self._withdrawal = (self._still - washed) / top
        self._rates = self._rate(self._s, self._dilution)
        self._births = np.maximum(self._rate(self._s, 0.0), 0)
        self._mean_rates = self._rates @ _SIMPSON
        self._ends = np.isfinite(self._spans)
        self._rises = self._mean_rates * np.where(self._ends, self._spans, 0)

    def _rate(self, s: Array, dilution: Array | float) -> Array:
        withdrawal = np.interp(s, self._levels, self._withdrawal)
        return np.interp(s, self._levels, self._still) - dilution * withdrawal

    @property
    def most_cells(self) -> float:
        """How many there may be on average, before the last stretch."""
        log = most = 0.0
        for rise, kept in zip(self._rises[:-1], self._kept[:-1], strict=True):
            log = max(log + math.log(kept or 1e-300), 0) + rise
            most = max(most, log)
        return max(self._cells, 1) * math.exp(min(most, _LARGEST_LOG))

    def shift(self, demand: float, upkeep: float) -> float:
        """The largest change that uptake makes in the net rate, next to that rate.

        ``demand`` is the amount of substrate that makes one cell, and ``upkeep`` what one takes
        in unit time besides.
        """
        if not self._births.any():
            return 0.0
        least = 1 / self._duration + 1e-9 * self._births.max()
        # A rate that passes through 0 stays near it for a short time only.
        turning = np.sqrt(np.ptp(self._rates, axis=1) / np.maximum(self._spans, 1e-300))
        paces = np.abs(self._rates) + turning[:, None] + least
        # A line's fate is open until it has about this many cells.
        cells = np.maximum(np.maximum(self._cells, self._at_stake())[:, None], self._births / paces)
        uptake = cells * (demand * self._births + upkeep) / self._volumes[:, None]
        lower = np.maximum(self._s - uptake / np.maximum(self._dilution, paces), 0)
        changes = np.abs(self._rate(lower, self._dilution) - self._rates)
        shift = float((changes / paces).max())
        if self._ends.all():  # transfers may leave little of a fast growth
            net = self._rises.sum() + np.log(np.maximum(self._kept, 1e-300)).sum()
            shift = max(shift, self._spans @ changes @ _SIMPSON / (abs(net) + 1))
        return shift

    def _at_stake(self) -> Array:
        """The size of a living line by each stretch's end, up to what later losses would spare."""
        births = self._births @ _SIMPSON
        # After a time as long as this, nothing changes.
        spans = np.minimum(self._spans, 1e9 / self._births.max())
        rises = np.clip(self._mean_rates * spans, -_LARGEST_LOG, _LARGEST_LOG)
        spans = np.divide(rises, self._mean_rates, out=spans, where=rises != 0)
        sizes, safe = np.ones((2, len(spans)))
        size = needed = 1.0
        for i, rise in enumerate(rises):
            size = 1 + self._kept[i] * (size - 1)
            size = size * math.exp(rise) + (births[i] * spans[i] - rise) * exprel(rise)
            sizes[i] = size = min(size, 1e100)
        for i, rise in reversed(list(enumerate(rises))):
            safe[i] = needed
            needed = needed * math.exp(-rise) + births[i] * spans[i] * exprel(-rise)
            needed = min(needed, 1e100) / max(self._kept[i], 1e-100)
        return np.minimum(sizes, safe)
