"""A run that can be advanced, looked at and steered."""

import copy
import math
import threading
from abc import ABC, abstractmethod
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, instance, non_negative
from .._distributions import Distribution, is_distribution
from .._seeds import as_seed
from ..culture import Culture, Inoculum
from ..errors import SimulationError
from ..results._snapshots import pooled
from ._inputs import Input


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

    def __init__(self, culture: Culture, rng: Any = None) -> None:
        instance("culture", culture, Culture, "chemostat.paper.culture('oscillations')")
        self.culture = culture
        self.rng = np.random.Generator(np.random.SFC64(as_seed(rng)))  # NumPy's fastest
        self._time = self._next_stop = 0.0
        self._dilution = Input("dilution", culture.reactor.dilution)
        self._feed = Input("feed", culture.reactor.feed)
        self._waiting = sorted(culture.inocula, key=lambda inoculum: inoculum.time)
        self._catching_up = False
        self._cancel: threading.Event | None = None
        self._strains = len(culture.strains)
        self._has_count = None not in culture._mean_masses
        # S, then each strain's biomass, the counts and the washout times.
        self._row = np.zeros(1 + 3 * self._strains)
        self._row[0] = self._first_substrate()

    @abstractmethod
    def evolve(self, until: float) -> State:
        """Advance under constant inputs. Only this class calls it: use `advance`."""

    def inoculate(self, inoculum: Inoculum) -> State:
        """Return the state once these cells are in. Only this class calls it."""
        substrate, biomass, count, washout_time = self.state
        strain, volume = self.culture._index(inoculum), self.culture.reactor.volume
        biomass[strain] += inoculum._biomass(volume)
        if count is not None:
            count[strain] += inoculum._count(volume)
        washout_time[strain] = math.inf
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
        return float(self._row[0])

    @property
    def biomass(self) -> float:
        """The concentration of all strains together."""
        self._catch_up()
        return float(sum(self._row[1 : 1 + self._strains].tolist()))

    @property
    def count(self) -> float | None:
        """All cells in the vessel: an int in the BDP and the IBM, None without masses."""
        self._catch_up()
        total = sum(self._row[1 + self._strains : 1 + 2 * self._strains].tolist())
        if not self._has_count:
            return None
        return int(total) if self._counts_whole_cells else float(total)

    @property
    def state(self) -> State:
        """A copy of the present state, with an array entry for each strain."""
        self._catch_up()
        biomass, count, washout_time = self._row[1:].reshape(3, -1).copy()
        return State(float(self._row[0]), biomass, count if self._has_count else None, washout_time)

    def snapshot(self) -> Any:
        """The present masses: a `MassSnapshot` in the IBM, a `DensitySnapshot` in the IDE."""
        self._catch_up()
        return pooled(self._snapshots())

    def _snapshots(self) -> tuple[Any, ...]:
        raise ValueError("snapshots need a model with masses: use the IDE or the IBM")

    def _tables(self) -> dict[str, NDArray[np.void]]:
        """Records of the run, by their names in a `Trajectory`."""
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
                if not self._waiting[0]._is_empty:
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

    def _sample(self, times: Array, rows: Array) -> None:
        """Fill a row at each time. No stop lies among them."""
        for time, row in zip(times.tolist(), rows, strict=True):
            if time > self._time:
                self._step(time)
            row[:] = self._row

    def _record(self, times: Array, rows: Array) -> None:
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
        row = np.empty_like(self._row)
        biomass, count, washout_time = row[1:].reshape(3, -1)
        if np.size(state.biomass) != self._strains:
            raise ValueError(f"{name} must give a biomass for each strain, not {state.biomass!r}")
        row[0], biomass[:] = state.substrate, state.biomass
        if state.count is not None:
            count[:] = state.count
        elif self._has_count:
            count[:] = biomass * self.culture.reactor.volume / np.array(self.culture._mean_masses)
        else:
            count[:] = 0
        curves = row[: 1 + 2 * self._strains]
        if not ((curves >= 0) & (curves < math.inf)).all():
            raise SimulationError(
                f"{name} gave {state} at time {time:g}; its values must be finite and not negative"
            )
        if state.washout_time is not None:
            washout_time[:] = state.washout_time
        else:
            earlier = self._row[1 + 2 * self._strains :]
            washout_time[:] = np.where(biomass > 0, math.inf, np.minimum(earlier, time))
        self._row, self._time = row, time

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cancel": None, "_catching_up": False}

    def __copy__(self) -> "Simulation":
        """Two simulations never share state, so a copy is always deep."""
        return copy.deepcopy(self)
