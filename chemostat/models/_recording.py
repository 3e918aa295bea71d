"""A simulation, taken through a grid of times."""

import math
import threading

import numpy as np

from .._checks import Array
from .._solvers.readings import Readings
from .._solvers.solver import Snapshots
from ..culture import Culture
from ..results import Trajectory
from ..results._curves import Extras
from ..results._series import is_built_in, key_of
from ._operation import sources_of
from ._simulation import Simulation


class Recording:
    """Takes a simulation through a grid of times, and keeps what it has seen if that fails."""

    def __init__(self, times: Array, culture: Culture) -> None:
        self._times, self._rows = times, Readings.zeros(culture).unfilled(len(times))
        self._keys = ["volume", *sources_of(culture)]
        self._series = np.empty((len(self._keys), len(times)))
        self._own: list[dict[str, float]] = []  # the curves of a user's model, at each time
        self._snapshots: dict[float, Snapshots] = {}
        self._simulation: Simulation | None = None

    def take(
        self, simulation: Simulation, snapshot_times: Array, cancel: threading.Event | None
    ) -> None:
        self._simulation, simulation._cancel = simulation, cancel
        if snapshot_times.size:
            simulation._need_masses()
        simulation._refuse_endless(self._times.item(-1))
        done = 0
        for time in snapshot_times.tolist():
            stop = int(self._times.searchsorted(time, side="right"))
            self._record(simulation, done, stop)
            simulation.advance(time)
            self._snapshots[time], done = simulation._snapshots(), stop
        self._record(simulation, done, len(self._times))

    def _record(self, simulation: Simulation, done: int, end: int) -> None:
        times, has_own = self._times, "curves" in simulation.handles
        while done < end:
            clear = simulation._clear_until()
            stop = min(int(times.searchsorted(clear)), done + 1 if has_own else end, end)
            if stop > done:
                self._note_series(simulation, done, stop)
                simulation._sample(times[done:stop], self._rows[done:stop])
                self._own += [self._own_curves(simulation)] if has_own else []
                done = stop
            else:
                simulation._check_cancelled()
                simulation.advance(clear)

    def _note_series(self, simulation: Simulation, done: int, stop: int) -> None:
        if stop == done + 1:  # between close stops, arrays would only cost time
            self._series[:, done] = simulation._operation.values(self._times.item(done))
            return
        for row, values in enumerate(simulation._operation.values(self._times[done:stop])):
            self._series[row, done:stop] = values

    def _own_curves(self, simulation: Simulation) -> dict[str, float]:
        curves = {name: float(value) for name, value in simulation.curves().items()}
        taken = {"time", "substrate", "biomass", "count", *simulation._solute_names}
        if any(is_built_in(name) or name in taken for name in curves) or (
            self._own and curves.keys() != self._own[0].keys()
        ):
            raise ValueError(
                f"{type(simulation).__name__}.curves gave {', '.join(curves)}; it must give the "
                "same names each time, and none that a result has already"
            )
        return curves

    def trajectory(self, culture: Culture, label: str, seed: np.random.SeedSequence) -> Trajectory:
        """As far as it got."""
        simulation, names = self._simulation, tuple(strain.name for strain in culture.strains)
        rows = self._rows
        if math.isnan(rows.substrate[-1]):
            rows = rows[: int(np.isnan(rows.substrate).argmax())]
        series = dict(zip(self._keys, self._series[:, : len(rows)], strict=True))
        for place, solute in enumerate(culture.solutes, 1):
            series[key_of("solutes", solute.name)] = rows.levels[:, place].copy()
        series |= {n: np.array([each[n] for each in self._own]) for n in next(iter(self._own), ())}
        count = None
        if simulation is None or simulation._has_count:
            whole_cells = simulation is None or simulation._counts_whole_cells
            count = rows.count.T.astype(np.int64 if whole_cells else float)
        return Trajectory(
            self._times[: len(rows)],
            rows.substrate.copy(),
            culture,
            label,
            names,
            np.multiply(rows.biomass.T, culture.reactor.volume / series["volume"], order="C"),
            count,
            rows.washout_time[-1].copy() if len(rows) else np.full(len(names), np.inf),
            seed,
            Extras(self._snapshots, **(simulation._tables() if simulation else {})),
            _series=series,
        )
