"""A simulation that a compiled event loop drives."""

from abc import abstractmethod
from typing import Any, Generic, TypeVar

import numpy as np

from .._checks import Array
from .._core.individuals.engine import Engine
from .._core.recorder import Status
from .._solvers.failures import failure
from .._solvers.readings import Readings
from ..culture import Inoculum
from ._simulation import Simulation, State
from ._tabulated import TabulatedModel

Core = TypeVar("Core", bound=Engine)
_DONE = int(Status.DONE)


class EngineSimulation(Simulation, Generic[Core]):
    _counts_whole_cells = True

    def __init__(self, model: TabulatedModel[Any], rng: Any, *, guest: bool = False) -> None:
        """A guest belongs to a hybrid simulation, which gives it its cells and its inputs."""
        super().__init__(model.culture, rng)
        if guest:
            self._waiting.clear()
            self.set(dilution=0, feed=0)
        self._model = model
        self._s_max, plan = model._s_max, model._tables
        if self._row[0] > self._s_max:
            self._s_max, plan = model._wider_tables(float(self._row[0]))
        self._engine = self._new_engine(plan, None)
        self._applied: tuple[float, float] | None = None
        self._catch_up()

    @abstractmethod
    def _new_engine(self, plan: Any, earlier: Core | None) -> Core:
        """An engine in the present state, with the cells of the earlier one."""

    @abstractmethod
    def _add(self, inoculum: Inoculum, strain: int, count: int) -> None: ...

    def evolve(self, until: float) -> State:
        self._step(until)
        return self.state

    def inoculate(self, inoculum: Inoculum) -> State:
        self._add(inoculum, self.culture._index(inoculum), self._cells_in(inoculum))
        self._look()
        return self.state

    def _cells_in(self, inoculum: Inoculum) -> Any:
        exact = inoculum._count(self.culture.reactor.volume)
        if round(exact) == 0:
            raise ValueError(
                f"biomass = {inoculum.biomass} is {exact:.3g} of a cell in this vessel, which "
                "rounds to none; give a count, or use a deterministic model"
            )
        return round(exact)

    def _step(self, until: float) -> None:
        self._sample(np.array([until]), Readings.unfilled(self._strains, 1))

    def _sample(self, times: Array, readings: Readings) -> None:
        rows = readings.table[:, : len(self._row)]
        if self._applied != (self._dilution.value, self._feed.value):
            self._apply_inputs()
        engine = self._engine
        try:
            while (status := engine.record(times, rows)) != _DONE:
                self._after_chunk()
                if status != Status.UNFINISHED:
                    raise self._failure(status)
                self._check_cancelled()
                times, rows = times[engine.filled :], rows[engine.filled :]
            self._row, self._time = rows[-1].copy(), float(times[-1])
        except BaseException:
            # The engine cannot go back, so the simulation goes to where it stopped.
            self._time = max(self._time, engine.time)
            self._look()
            raise

    def _after_chunk(self) -> None:
        """Called whenever the loop comes back before it has finished."""

    def _failure(self, status: int) -> Exception:
        return failure(status, self._engine.time, self.culture.strains[self._engine.culprit].name)

    def _apply_inputs(self) -> None:
        dilution, feed = self._dilution.value, self._feed.value
        self._widen(feed)
        self._engine.set_inputs(self._time, dilution, feed)
        self._applied = dilution, feed

    def _widen(self, substrate: float) -> None:
        if substrate > self._s_max:
            s_max, plan = self._model._wider_tables(substrate)
            engine = self._new_engine(plan, self._engine)
            for strain, time in enumerate(self.state.washout_time):
                engine.set_washout_time(strain, time)
            self._s_max, self._engine = s_max, engine

    def _follow(self, time: float, substrate: float, slope: float) -> None:
        """Take the substrate as given, until the inputs are next applied."""
        self._time, self._applied = time, (self._dilution.value, self._feed.value)
        self._engine.follow(time, self._dilution.value, substrate, slope)

    def _look(self) -> None:
        self._engine.view(self._time, self._row)
