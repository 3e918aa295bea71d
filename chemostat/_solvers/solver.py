"""What a built-in model's simulation asks of whatever computes it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._core.recorder import Recorder, Status
from ..culture._parts import Dose
from ..results import DensitySnapshot, MassSnapshot
from .readings import Readings

Plan = TypeVar("Plan")
Check = Callable[[], None]  # raises if the run has been cancelled
Snapshots = tuple[MassSnapshot | DensitySnapshot, ...]  # one for each strain
Tables = dict[str, NDArray[np.void]]  # records of a run, by their names in a `Trajectory`

_DONE = int(Status.DONE)


class Solver(ABC, Generic[Plan]):
    """It starts at time 0 with no cells and no flow.

    A method that takes ``time`` is called at the last time recorded, and ``now`` is the state then.
    """

    counts_whole_cells = False
    has_masses = False

    @abstractmethod
    def record(self, times: Array, rows: Readings, check: Check) -> None:
        """Run through the times, and fill a row at each."""

    @abstractmethod
    def recover(self, time: float, now: Readings) -> float:
        """After `record` has raised: return the time to go on from, and update ``now`` to it."""

    @abstractmethod
    def set_inputs(self, time: float, dilution: float, feed: float) -> None: ...

    @abstractmethod
    def add(self, time: float, dose: Dose, now: Readings, check: Check) -> None:
        """Put cells in, and update ``now``."""

    @abstractmethod
    def move_to(self, time: float, plan: Plan, now: Readings) -> None:
        """Go on with tables that reach higher. `set_inputs` comes next."""

    def snapshots(self, time: float, check: Check) -> Snapshots:
        """Only called if it ``has_masses``."""
        return ()

    def tables(self, time: float) -> Tables:
        return {}


def run(core: Recorder, times: Array, rows: Array, check: Check) -> tuple[int, int]:
    """Fill rows until the core is done or has more to say. Return its status, and how many."""
    status = core.record(times, rows)
    if status == _DONE:
        return status, len(times)
    done = core.filled
    while status == Status.UNFINISHED:
        check()
        status = core.record(times[done:], rows[done:])
        done += core.filled
    return status, done
