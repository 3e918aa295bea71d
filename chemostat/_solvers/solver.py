"""What a built-in model's simulation asks of whatever computes it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._core.recorder import Recorder, Status
from .._numerics.pieces import Conditions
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
    Biomasses are for each unit of the reactor's first volume.
    """

    counts_whole_cells = False
    has_masses = False
    grid: object = None  # two solvers of one model can pass cells if they have the same

    @abstractmethod
    def record(self, times: Array, rows: Readings, check: Check) -> None:
        """Run through the times, and fill a row at each."""

    @abstractmethod
    def recover(self, time: float, now: Readings) -> float:
        """After `record` has raised: return the time to go on from, and update ``now`` to it."""

    @abstractmethod
    def set_inputs(self, time: float, conditions: Conditions) -> None: ...

    @abstractmethod
    def set_levels(self, time: float, levels: Array, now: Readings) -> None:
        """The tables reach that far. Update ``now``."""

    @abstractmethod
    def take(self, time: float, share: float, now: Readings, *, wanted: bool) -> list[Dose]:
        """Take out this share of the cells, and update ``now``. Return them, if ``wanted``."""

    @abstractmethod
    def add(self, time: float, dose: Dose, now: Readings, check: Check) -> None:
        """Put cells in, and update ``now``."""

    @abstractmethod
    def move_to(self, time: float, plan: Plan, now: Readings) -> None:
        """Go on with tables that reach higher. `set_inputs` comes next."""

    def check_room(self, time: float, doses: list[Dose]) -> None:
        """Raise if these cells would be too many, before anything is changed."""
        return

    def snapshots(self, time: float, check: Check) -> Snapshots:
        """Only called if it ``has_masses``."""
        return ()

    def tables(self, time: float) -> Tables:
        return {}


def take_evenly(time: float, shares: Mapping[int, float], now: Readings) -> list[Dose]:
    """Update ``now`` for the loss of a share of each of these strains, and return what went."""
    doses = []
    for strain, share in shares.items():
        count, biomass = float(now.count[strain]), float(now.biomass[strain])
        doses += [Dose(strain, share * count, share * biomass, None)] * (share * biomass > 0)
        now.count[strain], now.biomass[strain] = (1 - share) * count, (1 - share) * biomass
        if share == 1:
            now.washout_time[strain] = min(now.washout_time[strain], time)
    return doses


def drawn_count(count: float, share: float, rng: np.random.Generator) -> float:
    """Each cell goes with this chance, and so does any part of one that is left over."""
    if count < 2**53:
        return int(rng.binomial(int(count), share)) + count % 1 * (rng.random() < share)
    fewer = count * min(share, 1 - share)
    fewer = (
        rng.poisson(fewer)
        if fewer < 1e9
        else rng.normal(fewer, (count * share * (1 - share)) ** 0.5)
    )
    return float(fewer if share < 0.5 else count - fewer)


def never_cancelled() -> None:
    """For work that is short, and must not stop half-way."""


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
