"""Many runs of one model."""

import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, non_negative
from .._seeds import child_seed
from ._curves import ByStrain, Curves, Extras, Trajectory
from ._series import compact, series_of
from ._snapshots import Snapshots, pooled
from ._washout_times import WashoutTimes


class Probability(float):
    """A frequency among runs. It is a float, and carries its confidence interval.

    Attributes
    ----------
    interval : (float, float)
        The exact (Clopper-Pearson) interval.
    """

    interval: tuple[float, float]

    def __repr__(self) -> str:
        return f"{float(self):.4g} ({self.interval[0]:.4g} to {self.interval[1]:.4g})"


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(ByStrain):
    """Independent runs, from `Model.ensemble`. ``ensemble[i]`` is a `Trajectory`.

    Attributes
    ----------
    times : ndarray
    substrate, biomass, count : ndarray
        As in `Trajectory`, with a leading axis of runs.
    volume, dilution, feed, inflow, outflow, solutes, feeds, transfers, curves
        The same. Runs that agree share their memory.
    washout_time : ndarray
        One for each run.
    strains : dict
        For each strain's name, an `Ensemble` with its own cells only.
    snapshots : mapping
        For each time in ``snapshots=``, a list with each run's snapshot.
    seed : numpy.random.SeedSequence
        Replays the ensemble when passed as ``rng=``.
    culture : Culture or None
    units : Units
    label : str
        The model's name.
    """

    seed: np.random.SeedSequence
    _extras: Mapping[int, Extras]

    @property
    def washout_time(self) -> Array:
        return np.asarray(self._washout_time.max(axis=0))

    @property
    def snapshots(self) -> Mapping[float, list[Any]]:
        runs = [self._extras[run].snapshots for run in sorted(self._extras)]
        times = runs[0] if runs else ()
        return Snapshots({time: [pooled(run[time]) for run in runs] for time in times})

    def __len__(self) -> int:
        return len(self.substrate)

    def __getitem__(self, run: int) -> Trajectory:
        run = range(len(self))[operator.index(run)]
        return Trajectory(
            self.times,
            self.substrate[run],
            self.culture,
            self.label,
            self._names,
            self._biomass[:, run],
            None if self._count is None else self._count[:, run],
            self._washout_time[:, run],
            child_seed(self.seed, run),
            self._extras.get(run, Extras({})),
            _description=self._description,
            _units=self._units,
            _series={name: values[run] for name, values in series_of(self).items()},
        )

    def __iter__(self) -> Iterator[Trajectory]:
        return (self[run] for run in range(len(self)))

    def mean(self) -> Curves:
        """The mean over runs."""
        return self._summary(lambda values: values.mean(axis=0), "mean")

    def std(self) -> Curves:
        """The sample standard deviation over runs, with n − 1 in the denominator."""
        if len(self) < 2:
            raise ValueError("a standard deviation needs at least 2 runs, not 1")
        return self._summary(lambda values: values.std(axis=0, ddof=1), "standard deviation")

    def quantile(self, q: ArrayLike) -> Curves:
        """Quantiles over runs. Several q give a leading axis."""
        levels = np.asarray(q, dtype=float)
        if not np.all((levels >= 0) & (levels <= 1)):
            raise ValueError(f"q must lie between 0 and 1, not at {levels}")
        return self._summary(
            lambda values: np.quantile(values, levels, axis=0), f"quantile {levels}"
        )

    def washout_probability(
        self, time: float | None = None, *, confidence: float = 0.95
    ) -> Probability:
        """The share of runs that have no cells left by ``time``, by default the last.

        A strain that a `Switch` leads into has it only at the last time.
        """
        from scipy.stats import binomtest

        time = self.times[-1] if time is None else non_negative("time", time)
        if time > self.times[-1]:
            raise ValueError(f"time = {time} is past the runs' end at {self.times[-1]}; run longer")
        if time < self.times[-1]:
            self._need_final_losses("washout_probability before the last time")
        if not 0 < confidence < 1:
            raise ValueError(f"confidence must lie between 0 and 1, not at {confidence}")
        lost = int(np.count_nonzero(self.washout_time <= time))
        low, high = binomtest(lost, len(self)).proportion_ci(confidence)
        probability = Probability(lost / len(self))
        probability.interval = (float(low), float(high))
        return probability

    def washout_times(self) -> WashoutTimes:
        """The runs' washout times, with their distribution function and a smoothed density."""
        self._need_final_losses("washout_times")
        horizon = float(self.times[-1])
        times = self.washout_time
        return WashoutTimes(np.minimum(times, horizon), times > horizon, horizon, self.units)

    def _need_final_losses(self, purpose: str) -> None:
        """The last loss of a strain that comes back would depend on how long the runs are."""
        if self.culture:
            links = [(each.source, each.target) for each in self.culture.switches]
        else:
            described = (self._description or {}).get("switches", ())
            links = [(each["source"], each["target"]) for each in described]
        for source, target in links:
            if target in self._names and source not in self._names:
                raise ValueError(
                    f"{purpose} needs cells that stay lost, but the Switch from {source!r} to "
                    f"{target!r} can bring them back; for the share of runs that have none at "
                    "each time, take (runs.biomass == 0).mean(axis=0)"
                )

    def _summary(self, statistic: Callable[[Any], Array], name: str) -> Curves:
        def curves(runs: Ensemble, strains: Mapping[str, Curves]) -> Curves:
            count = None if runs.count is None else statistic(runs.count)
            biomass, label = statistic(runs.biomass), f"{self.label} {name}"
            return Curves(
                self.times,
                substrate,
                biomass,
                count,
                label,
                strains,
                units=self.units,
                _series=series,
            )

        def of_series(values: Array) -> Array:
            # Over two equal runs there is no rounding, so a constant keeps its value.
            return statistic(values.repeat(2, axis=0) if len(values) == 1 else values)

        substrate = statistic(self.substrate)
        series = {name: of_series(compact(values)) for name, values in series_of(self).items()}
        return curves(self, {name: curves(runs, {}) for name, runs in self.strains.items()})

    def _only(self, index: int, **more: Any) -> Self:
        extras = {run: each.only(index, self._names[index]) for run, each in self._extras.items()}
        return super()._only(index, _extras=extras)

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self)} runs of the {self.label} at {len(self.times)} times>"
