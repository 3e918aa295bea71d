"""When an ensemble's runs lost their last cell."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import Array, positive
from ..culture._units import NO_UNITS, Units, with_unit


@dataclass(frozen=True, eq=False)
class WashoutTimes:
    """From `Ensemble.washout_times`. Runs that are still alive are censored, not dropped.

    Attributes
    ----------
    times : ndarray
        For each run, its washout time, or ``horizon`` if it is censored.
    censored : ndarray of bool
    horizon : float
        The end of the runs.
    units : Units
    """

    times: Array
    censored: NDArray[np.bool_]
    horizon: float
    units: Units = NO_UNITS

    def cdf(self, time: ArrayLike) -> Array:
        """The share of all runs that have washed out by each time."""
        lost = np.sort(self.times[~self.censored])
        return np.searchsorted(lost, self._within(time), side="right") / len(self.times)

    def density(self, time: ArrayLike, bandwidth: float | None = None) -> Array:
        """A Gaussian kernel estimate, whose integral is the share of runs that washed out.

        The kernels are reflected at 0 and at the horizon. ``bandwidth`` is their standard
        deviation, by default from Scott's rule.
        """
        from scipy.stats import gaussian_kde

        time, lost = self._within(time), self.times[~self.censored]
        if len(np.unique(lost)) < 2:
            raise ValueError(
                f"a density needs 2 distinct washout times, not {len(lost)}; run longer"
            )
        factor = None if bandwidth is None else positive("bandwidth", bandwidth) / lost.std(ddof=1)
        kernels, flat = gaussian_kde(lost, factor), time.ravel()
        total = kernels(flat) + kernels(-flat) + kernels(2 * self.horizon - flat)
        return (total * len(lost) / len(self.times)).reshape(time.shape)[()]

    def __repr__(self) -> str:
        lost, end = np.count_nonzero(~self.censored), with_unit(self.horizon, self.units, "time")
        return f"<WashoutTimes: {lost} of {len(self.times)} runs by time {end}>"

    def _within(self, time: ArrayLike) -> Array:
        time = np.asarray(time, dtype=float)
        end = self.horizon if self.censored.any() else np.inf
        if not ((time >= 0) & (time <= end)).all():
            raise ValueError(f"time must lie between 0 and the runs' end at {self.horizon}")
        return time
