"""What the IDE's two schemes share: steppers that can be made again from their history."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._checks import Array
from .._core.densities.continuum import Continuum
from .._core.densities.upwind import UpwindStepper
from .._core.recorder import Status
from .._numerics.drawn import DrawnMasses, DrawnNodes
from .._numerics.initial import InitialMasses
from .._numerics.laws import StructuredLaws
from .._numerics.medium import Medium
from .._numerics.pieces import Conditions
from .._numerics.piecewise import Piecewise
from ..culture._parts import Dose, dose_of, timetable
from ..results import DensitySnapshot
from .failures import failure
from .readings import Readings
from .solver import Check, Solver, run, take_evenly

_BATCH = 256  # outputs between two checks, so that an error is found before the run is over


class Setup:
    """What all runs of one model share. ``laws`` are those of the strains with masses."""

    def __init__(self, medium: Medium, laws: dict[int, StructuredLaws], rtol: float) -> None:
        self.medium, self.laws, self.rtol = medium, laws, rtol
        self.culture = culture = medium.culture
        self.grid: object = {culture.strains[i].name: each.m_max for i, each in laws.items()}
        doses = [dose_of(culture, each) for each in timetable(culture)]
        self.inocula = {
            (dose.strain, dose.law): InitialMasses(dose.law, laws[dose.strain].m_max)
            for dose in doses
            if dose.strain in laws and dose.law is not None
        }

    def masses(self, dose: Dose) -> Any:
        """What was drawn from a density is ready as it is."""
        if isinstance(dose.law, DrawnMasses | DrawnNodes):
            return dose.law
        known = self.inocula.get((dose.strain, dose.law))
        return known or InitialMasses(dose.law, self.laws[dose.strain].m_max)


Core = TypeVar("Core", Continuum, UpwindStepper)
Scheme = TypeVar("Scheme", bound=Setup)


class Change(NamedTuple, Generic[Core]):
    time: float
    apply: Callable[[Core], None]


def _set_inputs(time: float, conditions: Conditions, core: Continuum | UpwindStepper) -> None:
    core.set_inputs(time, conditions)


def _set_levels(time: float, levels: Array, core: Continuum | UpwindStepper) -> None:
    core.set_levels(time, levels)


def _thin(time: float, strain: int, kept: float, core: Continuum | UpwindStepper) -> None:
    core.thin(time, strain, kept)


class ReplayingSolver(Solver[Scheme], Generic[Scheme, Core]):
    """It starts again from its history on a finer mesh, on wider tables, or after Ctrl-C."""

    has_masses = True

    def __init__(self, setup: Scheme, time: float, levels: Array) -> None:
        self._setup, self._start = setup, (time, levels.copy())
        self._strains, self._row = len(setup.culture.strains), Readings.zeros(setup.culture)
        self.grid = setup.grid
        self._history: list[Change[Core]] = []
        self._steppers: Sequence[Core] = ()  # the most accurate comes last
        self._replayed, self._reached = 0, time  # of the history, and in time

    @abstractmethod
    def _new_steppers(self) -> Sequence[Core]: ...

    @abstractmethod
    def _addition(self, time: float, dose: Dose) -> Callable[[Core], None]: ...

    @abstractmethod
    def _trusted_rows(self, times: Array, check: Check) -> Readings:
        """For at least the first of these times."""

    @abstractmethod
    def _density(self, time: float, strain: int, check: Check) -> Piecewise: ...

    @abstractmethod
    def _drawn(self, time: float, strain: int) -> DrawnMasses | DrawnNodes: ...

    @property
    def _most_escaped(self) -> float:
        return self._setup.rtol

    def record(self, times: Array, rows: Readings, check: Check) -> None:
        done = 0
        while done < len(times):
            found = self._trusted_rows(times[done : done + _BATCH], check)
            escaped = found.escaped > self._most_escaped
            good = int(escaped.any(axis=1).argmax()) if escaped.any() else len(found)
            np.maximum(found.table[:good], 0, out=rows.table[done : done + good])
            done += good
            if good < len(found):
                name = self._setup.culture.strains[escaped[good].argmax()].name
                raise failure(Status.CELLS_OUTGROWN, times[done], name)

    def recover(self, time: float, now: Readings) -> float:
        self._steppers = ()  # they may be ahead of the simulation
        return time

    def set_inputs(self, time: float, conditions: Conditions) -> None:
        self._history.append(Change(time, partial(_set_inputs, time, conditions)))

    def set_levels(self, time: float, levels: Array, now: Readings) -> None:
        self._history.append(Change(time, partial(_set_levels, time, levels.copy())))
        now.levels[:] = levels

    def take(self, time: float, share: float, now: Readings, *, wanted: bool) -> list[Dose]:
        return self.take_shares(time, dict.fromkeys(range(self._strains), share), now, wanted)

    def take_shares(
        self, time: float, shares: dict[int, float], now: Readings, wanted: bool
    ) -> list[Dose]:
        weighed = [i for i in shares if wanted and i in self._setup.laws and now.count[i] > 0]
        laws = {strain: self._drawn(time, strain) for strain in weighed}
        for strain, share in shares.items():
            self.thin(time, strain, 1 - share)
        return [replace(each, law=laws.get(each.strain)) for each in take_evenly(time, shares, now)]

    def thin(self, time: float, strain: int, kept: float) -> None:
        self._history.append(Change(time, partial(_thin, time, strain, kept)))

    def add(self, time: float, dose: Dose, now: Readings, check: Check) -> None:
        self._history.append(Change(time, self._addition(time, dose)))
        now.biomass[dose.strain] += dose.biomass
        now.count[dose.strain] += dose.count
        now.washout_time[dose.strain] = np.inf

    def move_to(self, time: float, plan: Scheme, now: Readings) -> None:
        self._setup, self._steppers = plan, ()

    def snapshots(self, time: float, check: Check) -> tuple[DensitySnapshot, ...]:
        return tuple(
            DensitySnapshot([self._density(time, strain, check).stretched(laws.m_max)])
            for strain, laws in self._setup.laws.items()
        )

    def catch_up(self, check: Check) -> Sequence[Core]:
        """The steppers, once they have had every change."""
        if not self._steppers:
            self._replayed, self._reached = 0, -np.inf
            self._steppers = self._new_steppers()
        while self._replayed < len(self._history):
            time, apply = self._history[self._replayed]
            if time > self._reached:
                for stepper in self._steppers:
                    self._run(stepper, np.array([time]), check)
                check()
            steppers, self._steppers = self._steppers, ()  # lest Ctrl-C leave it half made
            for stepper in steppers:
                apply(stepper)
            self._replayed += 1
            self._steppers = steppers
        return self._steppers

    def _rows(self, times: Array, check: Check) -> list[Readings]:
        """Each stepper's rows. They stop short of a failure, which is raised if it comes first."""
        rows = [self._run(stepper, times, check) for stepper in self.catch_up(check)]
        done = min(map(len, rows))
        self._reached = times[done - 1]
        return [each[:done] for each in rows]

    def _run(self, stepper: Core, times: Array, check: Check) -> Readings:
        rows = self._row.unfilled(len(times))
        status, done = run(stepper, times, rows.table, check)
        if not done:
            raise self._failure(status, stepper)
        return rows[:done]

    def _failure(self, status: int, stepper: Core) -> Exception:
        return failure(status, stepper.time)
