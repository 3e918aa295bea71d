"""What the IDE's two schemes share, between a simulation and the compiled steppers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._core.recorder import Status
from .._numerics.galerkin import Lumped
from .._numerics.initial import InitialMasses
from .._numerics.laws import StructuredLaws
from .._numerics.piecewise import Piecewise
from ..culture import Culture, Inoculum
from .failures import failure

_BATCH = 256  # outputs between two checks, so that an error is found before the run is over

Check = Callable[[], None]


class _Change(NamedTuple):
    method: str  # of the steppers
    time: float
    arguments: tuple[Any, ...]


class Setup(ABC):
    """What all runs of one model share. The first of ``laws`` are the culture's strains."""

    def __init__(
        self,
        culture: Culture,
        laws: Sequence[StructuredLaws | Lumped],
        demands: Sequence[float],
        rtol: float,
    ) -> None:
        self.culture, self.laws, self.demands, self.rtol = culture, laws, demands, rtol
        self.masses = {
            each: InitialMasses(each._law, own.m_max)
            for each in culture.inocula
            if isinstance(own := laws[culture._index(each)], StructuredLaws)
            and each._law is not None
            and not each._is_empty
        }

    def masses_of(self, strain: int) -> list[InitialMasses]:
        return [
            masses for each, masses in self.masses.items() if self.culture._index(each) == strain
        ]

    @abstractmethod
    def solver(self, time: float, substrate: float) -> "Solver": ...


class Solver(ABC):
    """Keeps every change that it was given, so that it can start again at any time.

    It does so on a finer mesh, on wider tables, and after an interruption.
    """

    def __init__(self, setup: Any, time: float, substrate: float) -> None:
        self._setup, self._start = setup, (time, substrate)
        self._strains = len(setup.laws)
        self._history: list[_Change] = []
        self._steppers: list[Any] = []  # the most accurate comes last
        self._replayed = 0

    @abstractmethod
    def _new_steppers(self) -> list[Any]: ...

    @abstractmethod
    def _one_cell(self, stepper: int, strain: int, masses: Any) -> Array: ...

    @abstractmethod
    def _trusted_rows(self, times: Array, check: Check) -> Array: ...

    @abstractmethod
    def _density(self, time: float, strain: int, check: Check) -> Piecewise: ...

    def tell(self, method: str, time: float, *arguments: Any) -> None:
        """Have the steppers call this method when they get to this time."""
        self._history.append(_Change(method, time, arguments))

    def add(self, time: float, strain: int, masses: Any, count: float, biomass: float) -> None:
        self.tell("add", time, strain, masses, count)

    def inoculate(self, time: float, inoculum: Inoculum) -> None:
        culture = self._setup.culture
        sizes = (
            float(inoculum._count(culture.reactor.volume)),
            inoculum._biomass(culture.reactor.volume),
        )
        self.add(time, culture._index(inoculum), self._setup.masses[inoculum], *sizes)

    def move_to(self, setup: Setup) -> None:
        self._setup, self._steppers = setup, []

    def record(self, times: Array, rows: Array, washout_times: Array, check: Check) -> None:
        curves = slice(1 + 2 * self._strains)
        with self._restarting_if_interrupted():
            done = 0
            while done < len(times):
                found = self._trusted_rows(times[done : done + _BATCH], check)
                outgrown = np.argwhere(found[:, curves.stop :] > self._setup.rtol)
                good = outgrown[0, 0] if len(outgrown) else len(found)
                rows[done : done + good, curves] = np.maximum(found[:good, curves], 0)
                rows[done : done + good, curves.stop :] = washout_times
                done += good
                if len(outgrown):
                    name = self._setup.culture.strains[outgrown[0, 1]].name
                    raise failure(Status.CELLS_OUTGROWN, times[done], name)

    def density(self, time: float, strain: int, check: Check) -> Piecewise:
        with self._restarting_if_interrupted():
            return self._density(time, strain, check).stretched(self._setup.laws[strain].m_max)

    @contextmanager
    def _restarting_if_interrupted(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._steppers = []  # they may be ahead of the simulation
            raise

    def _replay(self, check: Check) -> None:
        if not self._steppers:
            self._steppers, self._replayed = self._new_steppers(), 0
        for method, time, arguments in self._history[self._replayed :]:
            for number, stepper in enumerate(self._steppers):
                self._run(stepper, np.array([time]), check)
                if method == "add":
                    strain, masses, count = arguments
                    stepper.add(
                        time, strain, self._one_cell(number, strain, masses).ravel() * count
                    )
                else:
                    getattr(stepper, method)(time, *arguments)
            self._replayed += 1

    def _rows(self, times: Array, check: Check) -> list[Array]:
        """Each stepper's rows. They stop short of a failure, which is raised if it comes first."""
        self._replay(check)
        rows = [self._run(stepper, times, check) for stepper in self._steppers]
        return [each[: min(map(len, rows))] for each in rows]

    def _run(self, stepper: Any, times: Array, check: Check) -> Array:
        rows = np.empty((len(times), 1 + 3 * self._strains))
        done = 0
        while (status := stepper.record(times[done:], rows[done:])) != Status.DONE:
            done += stepper.filled
            if status == Status.UNFINISHED:
                check()
            elif done:
                return rows[:done]
            else:
                raise self._failure(status, stepper)
        return rows

    def _failure(self, status: int, stepper: Any) -> Exception:
        return failure(status, stepper.time)
