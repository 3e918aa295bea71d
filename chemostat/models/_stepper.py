"""The stops of a run: when they come, and what is done at each."""

import math
import threading
from abc import ABC, abstractmethod
from concurrent.futures import CancelledError

import numpy as np

from .._checks import Array
from .._limits import Pace
from .._numerics.pieces import PieceStore
from .._solvers.readings import Readings
from .._solvers.solver import Snapshots, Tables
from ..culture import Culture, Draw, Inoculum, Pour
from ..culture._actions import Action
from ..culture._parts import Dose, dose_of, mean_masses, timetable
from ..errors import SimulationError
from ._operation import Operation, new_store


class Stepper(ABC):
    """The inside of a `Simulation`. It knows nothing of cells, which four hooks look after.

    A user subclasses it too, so its names are private.
    """

    _counts_whole_cells = False
    _has_masses = False
    _piece_store: PieceStore | None = None  # a model's, if its runs share one
    _own_paces: tuple[Pace, ...] = ()

    def __init__(self, culture: Culture, substrate: float) -> None:
        self.culture = culture
        self._time = self._next_stop = 0.0
        self._operation = Operation(culture, self._piece_store or new_store(culture))
        self._safe_span = 0.0  # no advance up to this long need be checked
        self._waiting = timetable(culture)
        self._catching_up = False
        self._cancel: threading.Event | None = None
        self._has_count = None not in mean_masses(culture)
        self._solute_names = [each.name for each in culture.solutes]
        self._now = Readings.zeros(culture)
        self._now.levels[:] = substrate, *(each.initial for each in culture.solutes)

    @abstractmethod
    def _step(self, until: float) -> None:
        """Move ``_now`` and ``_time`` on, with no stop on the way."""

    @abstractmethod
    def _add_inoculum(self, inoculum: Inoculum) -> None: ...

    @abstractmethod
    def _take(self, share: float, wanted: bool) -> list[Dose]:
        """Take out a share of the cells. The volume changes next."""

    @abstractmethod
    def _mix(self, levels: Array, doses: list[Dose], volume: float) -> None:
        """Give the vessel these levels, these further cells and this volume."""

    def _advance(self, until: float) -> None:
        if self._catching_up:
            raise RuntimeError("a Feedback law must not advance the simulation that calls it")
        if until - self._time > self._safe_span:
            self._refuse_endless(until)
        while (clear := self._clear_until()) <= until:
            if clear == self._operation.barrier:
                self._operation.refuse()
            self._step(clear)
        if self._time < until:
            self._step(until)

    def _catch_up(self) -> None:
        """Do what is due now. It waits for first use, so that a subclass is fully made."""
        if self._time < self._next_stop or self._catching_up:
            return
        self._catching_up = True
        try:
            operation, time = self._operation, self._time
            operation.update(time, self, feedback=False)
            while operation.actions and operation.actions[-1][0] <= time:
                self._act(operation.actions[-1][1])
                operation.actions.pop()
            while self._waiting and self._waiting[0].time <= time:
                self._add_inoculum(self._waiting[0])
                del self._waiting[0]
            operation.update(time, self, feedback=True)
            inoculation = self._waiting[0].time if self._waiting else math.inf
            self._next_stop = min(operation.next_change, inoculation)
        finally:
            self._catching_up = False

    def _clear_until(self) -> float:
        """The next stop, or any earlier time that cannot be reached."""
        self._catch_up()
        return min(self._next_stop, self._operation.barrier)

    def _refuse_endless(self, until: float) -> None:
        paces = [*self._operation.paces, *self._own_paces]
        for pace in paces:
            pace.check(until - self._time)
        self._safe_span = min((pace.longest_span for pace in paces), default=math.inf)

    def _sample(self, times: Array, rows: Readings) -> None:
        """Fill a row at each time. No stop lies among them."""
        for time, row in zip(times.tolist(), rows.table, strict=True):
            if time > self._time:
                self._step(time)
            row[:] = self._now.table

    def _check_cancelled(self) -> None:
        if self._cancel is not None and self._cancel.is_set():
            raise CancelledError

    def _vessel_value(self, name: str) -> float:
        self._catch_up()
        return float(self._operation.value(name, self._time))

    @property
    def _crowding(self) -> float:
        """Biomasses are kept for each unit of the first volume. This makes them concentrations."""
        return float(self._operation.first_volume / self._operation.volume(self._time))

    def _dose_now(self, inoculum: Inoculum) -> Dose:
        return dose_of(self.culture, inoculum, self._operation.volume(self._time))

    def _act(self, action: Action) -> None:
        inputs = self._operation.inputs_at(self._time)
        volume = inputs.volume
        if isinstance(action, Draw):
            self._draw(action.volume, False)
        elif isinstance(action, Pour):
            substrate = inputs.feed if action.substrate is None else action.substrate
            solutes = {**inputs.feeds, **(action.solutes or {})}
            self._pour(action.volume, [substrate, *solutes.values()], [])
        else:
            self._draw(volume * (1 - action.keep), False)
            # Should the pour be interrupted, the draw must not be repeated.
            self._operation.actions[-1] = self._time, Pour(0, volume * (1 - action.keep))
            self._pour(volume * (1 - action.keep), [inputs.feed, *inputs.feeds.values()], [])
            self._operation.set_volume(self._time, volume)  # without the rounding

    def _draw(self, volume: float, wanted: bool) -> list[Dose]:
        held = self._vessel_value("volume")
        if volume >= held:
            raise SimulationError(
                f"at time {self._time:g} a draw of {volume:g} would leave the vessel dry, since it "
                f"holds {held:g}; draw less"
            )
        doses = self._take(volume / held, wanted) if volume else []
        self._operation.set_volume(self._time, held * (1 - volume / held))
        return doses

    def _pour(self, volume: float, levels: list[float], doses: list[Dose]) -> None:
        held, old = self._vessel_value("volume"), self._now.levels
        mixed = (held * old + volume * np.array(levels)) / (held + volume)
        self._mix(np.minimum(mixed, np.maximum(old, levels)), doses, held + volume)

    def _need_masses(self) -> None:
        if not self._has_masses:
            raise ValueError("snapshots need a model with masses: use the IDE or the IBM")

    def _snapshots(self) -> Snapshots:
        return ()

    def _tables(self) -> Tables:
        return {}
