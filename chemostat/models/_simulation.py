"""A run that can be advanced, looked at and steered."""

import copy
import math
import threading
from abc import ABC, abstractmethod
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, instance, non_negative
from .._distributions import Distribution, is_distribution
from .._limits import Pace
from .._seeds import as_seed
from .._solvers.readings import Readings
from .._solvers.solver import Snapshots, Tables
from ..culture import Culture, Inoculum
from ..culture._parts import dose_of, mean_masses, timetable
from ..culture._reactor import special_parts
from ..culture._units import with_unit
from ..errors import SimulationError
from ..results import Trajectory
from ..results._curves import Extras
from ..results._snapshots import pooled
from ._inputs import Input
from ._stamp import Stamp


class State(NamedTuple):
    """What a model says of the vessel. Sequences follow the order of ``culture.strains``.

    Attributes
    ----------
    substrate : float
    biomass : sequence of float
        Concentrations.
    count : sequence of float, optional
        By default the biomass over the inoculum's mean mass, if that is known.
    washout_time : sequence of float, optional
        When a strain lost its last cell, or inf. By default, the first time at which
        its biomass is reported to be 0.
    """

    substrate: float
    biomass: Any
    count: Any = None
    washout_time: Any = None


class Simulation(ABC):
    """One run of a model, from `Model.start`. It can be pickled and copied at any time.

    The contract of a subclass:

    1. Write ``evolve(until)``. It starts from ``self.state`` at ``self.time``, holds
       ``self.dilution`` and ``self.feed`` constant, and returns the `State` at ``until``.
    2. If you write ``__init__``, call ``super().__init__(culture, rng)`` first.
    3. Draw all random numbers from ``self.rng``.
    4. If the model keeps more than a `State`, also write ``inoculate``, and change that
       extra state only once nothing can fail, so that Ctrl-C leaves it whole.

    This class stops at every change of input and every inoculation, keeps the time, and
    checks each state that it is given.

    Attributes
    ----------
    culture : Culture
    rng : numpy.random.Generator
    """

    _counts_whole_cells = False
    _has_masses = False
    _model_name = ""  # for a class that serves several models
    _own_paces: tuple[Pace, ...] = ()

    def __init__(self, culture: Culture, rng: Any = None) -> None:
        instance("culture", culture, Culture, "chemostat.paper.culture('oscillations')")
        for part in special_parts(culture.reactor).values():
            raise ValueError(f"{type(self).__name__} does not handle {part}")
        self._stamp = Stamp()
        self.culture = culture
        self.rng = np.random.Generator(np.random.SFC64(as_seed(rng)))  # NumPy's fastest
        self._time = self._next_stop = 0.0
        self._dilution = Input("dilution", culture.reactor.dilution)
        self._feed = Input("feed", culture.reactor.feed)
        self._safe_span = 0.0  # no advance up to this long need be checked
        self._waiting = timetable(culture)
        self._catching_up = False
        self._cancel: threading.Event | None = None
        self._strains = len(culture.strains)
        self._has_count = None not in mean_masses(culture)
        self._now = Readings.zeros(self._strains)
        self._now.substrate[()] = self._first_substrate()

    @abstractmethod
    def evolve(self, until: float) -> State:
        """Advance under constant inputs. Only this class calls it: use `advance`."""

    def inoculate(self, inoculum: Inoculum) -> State:
        """Return the state once these cells are in. Only this class calls it."""
        substrate, biomass, count, washout_time = self.state
        dose = dose_of(self.culture, inoculum)
        biomass[dose.strain] += dose.biomass
        if count is not None:
            count[dose.strain] += dose.count
        washout_time[dose.strain] = math.inf
        return State(substrate, biomass, count, washout_time)

    def advance(self, until: float) -> None:
        """Run up to the time ``until``, through any changes of input on the way."""
        if type(until) is not float or not self._time <= until < math.inf:
            until = non_negative("until", until)
            if until < self._time:
                raise ValueError(
                    f"until = {until} is before the present time, {self._time}; "
                    "it is a time, not a duration"
                )
        if self._catching_up:
            raise RuntimeError("a Feedback law must not advance the simulation that calls it")
        if until - self._time > self._safe_span:
            self._refuse_endless(until)
        while self._next_stop <= until:
            if self._time < self._next_stop:
                self._step(self._next_stop)
            self._catch_up()
        if self._time < until:
            self._step(until)

    def set(self, *, dilution: float | None = None, feed: float | None = None) -> None:
        """Hold these inputs from now on, in place of any schedule or feedback."""
        dilution = None if dilution is None else non_negative("dilution", dilution)
        if feed is not None:
            self._feed = Input("feed", non_negative("feed", feed))
        if dilution is not None:
            self._dilution = Input("dilution", dilution)

    @property
    def time(self) -> float:
        """The present time, which starts at 0."""
        return self._time

    @property
    def dilution(self) -> float:
        """The dilution rate that holds now."""
        self._catch_up()
        return self._dilution.value

    @property
    def feed(self) -> float:
        """The inflow's substrate concentration now."""
        self._catch_up()
        return self._feed.value

    @property
    def substrate(self) -> float:
        """The concentration in the vessel."""
        self._catch_up()
        return float(self._now.substrate)

    @property
    def biomass(self) -> float:
        """The concentration of all strains together."""
        self._catch_up()
        return float(sum(self._now.biomass.tolist()))

    @property
    def count(self) -> float | None:
        """All cells in the vessel: an int in the BDP and the IBM, None without masses."""
        self._catch_up()
        total = sum(self._now.count.tolist())
        if not self._has_count:
            return None
        return int(total) if self._counts_whole_cells else float(total)

    @property
    def state(self) -> State:
        """A copy of the present state, with an array entry for each strain."""
        self._catch_up()
        now = Readings(self._now.table.copy())
        count = now.count if self._has_count else None
        return State(float(now.substrate), now.biomass, count, now.washout_time)

    def snapshot(self) -> Any:
        """The present masses: a `MassSnapshot` in the IBM, a `DensitySnapshot` in the IDE."""
        self._catch_up()
        self._need_masses()
        return pooled(self._snapshots())

    def _refuse_endless(self, until: float) -> None:
        paces = [*self._dilution.paces, *self._feed.paces, *self._own_paces]
        for pace in paces:
            pace.check(until - self._time)
        self._safe_span = min((pace.longest_span for pace in paces), default=math.inf)

    def _need_masses(self) -> None:
        if not self._has_masses:
            raise ValueError("snapshots need a model with masses: use the IDE or the IBM")

    def _snapshots(self) -> Snapshots:
        return ()

    def _tables(self) -> Tables:
        return {}

    def _first_substrate(self) -> float:
        if not is_distribution(self.culture.substrate):
            return float(self.culture.substrate)
        return float(Distribution("substrate", self.culture.substrate).sample(1, self.rng)[0])

    def _catch_up(self) -> None:
        """Do what is due now. It waits for first use, so that a subclass is fully made."""
        if self._time < self._next_stop or self._catching_up:
            return
        self._catching_up = True
        try:
            while self._waiting and self._waiting[0].time <= self._time:
                self._accept(self.inoculate(self._waiting[0]), self._time)
                del self._waiting[0]
            for name in ("_dilution", "_feed"):  # a law may replace the other with `set`
                if getattr(self, name).next_change <= self._time:
                    getattr(self, name).update(self._time, self)
            inoculation = self._waiting[0].time if self._waiting else math.inf
            self._next_stop = min(self._dilution.next_change, self._feed.next_change, inoculation)
        finally:
            self._catching_up = False

    def _step(self, until: float) -> None:
        self._check_cancelled()
        self._accept(self.evolve(until), until)

    def _sample(self, times: Array, rows: Readings) -> None:
        """Fill a row at each time. No stop lies among them."""
        for time, row in zip(times.tolist(), rows.table, strict=True):
            if time > self._time:
                self._step(time)
            row[:] = self._now.table

    def _record(self, times: Array, rows: Readings) -> None:
        done = 0
        while done < len(times):
            self._catch_up()
            stop = int(times.searchsorted(self._next_stop))
            if stop > done:
                self._sample(times[done:stop], rows[done:stop])
                done = stop
            else:
                self._check_cancelled()
                self.advance(self._next_stop)

    def _check_cancelled(self) -> None:
        if self._cancel is not None and self._cancel.is_set():
            raise CancelledError

    def _accept(self, state: State, time: float) -> None:
        name = type(self).__name__
        if not isinstance(state, State):
            raise TypeError(f"{name} must return a chemostat.State, not {state!r}")
        if np.size(state.biomass) != self._strains:
            raise ValueError(f"{name} must give a biomass for each strain, not {state.biomass!r}")
        now = Readings.zeros(self._strains)
        now.substrate[()], now.biomass[:] = state.substrate, state.biomass
        if state.count is not None:
            now.count[:] = state.count
        elif self._has_count:
            masses = np.array(mean_masses(self.culture))
            now.count[:] = now.biomass * self.culture.reactor.volume / masses
        if not ((now.curves >= 0) & (now.curves < math.inf)).all():
            raise SimulationError(
                f"{name} gave {state} at time {time:g}; its values must be finite and not negative"
            )
        if state.washout_time is not None:
            now.washout_time[:] = state.washout_time
        else:
            earlier = self._now.washout_time
            now.washout_time[:] = np.where(now.biomass > 0, math.inf, np.minimum(earlier, time))
        self._now, self._time = now, time

    def __repr__(self) -> str:
        units = self.culture.units
        title = f"Simulation of the {self._model_name}" if self._model_name else type(self).__name__
        head = f"{title} at time {with_unit(self._time, units, 'time')}"
        if self._time >= self._next_stop and not self._catching_up:
            return f"<{head}>"  # to look now would run the user's code
        parts = [f"{n} {with_unit(getattr(self, n), units, n)}" for n in ("substrate", "biomass")]
        parts += [f"count {self.count:g}"] if self._has_count else []
        return f"<{head}: {', '.join(parts)}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cancel": None, "_catching_up": False}

    def __copy__(self) -> "Simulation":
        """Two simulations never share state, so a copy is always deep."""
        return copy.deepcopy(self)


class Recording:
    """Takes a simulation through a grid of times, and keeps what it has seen if that fails."""

    def __init__(self, times: Array, strains: int) -> None:
        self._times, self._rows = times, Readings.unfilled(strains, len(times))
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
            simulation._record(self._times[done:stop], self._rows[done:stop])
            simulation.advance(time)
            self._snapshots[time], done = simulation._snapshots(), stop
        simulation._record(self._times[done:], self._rows[done:])

    def trajectory(self, culture: Culture, label: str, seed: np.random.SeedSequence) -> Trajectory:
        """As far as it got."""
        simulation, names = self._simulation, tuple(strain.name for strain in culture.strains)
        rows = self._rows[: int(np.count_nonzero(~np.isnan(self._rows.substrate)))]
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
            rows.biomass.T.copy(),
            count,
            rows.washout_time[-1].copy() if len(rows) else np.full(len(names), np.inf),
            seed,
            Extras(self._snapshots, **(simulation._tables() if simulation else {})),
        )
