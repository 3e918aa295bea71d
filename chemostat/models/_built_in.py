"""What the built-in models share: tables made once, and a simulation on top of a solver."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Self

import numpy as np

from .._checks import Array
from .._distributions import is_distribution
from .._limits import Pace
from .._numerics.exits import check_room_for_masses, exits_of
from .._numerics.laws import (
    StructuredLaws,
    UnstructuredLaws,
    tabulate_strain,
    tabulate_unstructured,
)
from .._numerics.medium import Medium
from .._numerics.pieces import Conditions, PieceStore
from .._solvers.failures import TablesOutgrownError
from .._solvers.readings import Readings
from .._solvers.solver import Plan, Snapshots, Solver, Tables, never_cancelled
from ..culture import Culture, Inoculum
from ..culture._parts import Dose, mean_masses, needed_masses
from ._liquid import Origin
from ._model import Model
from ._operation import new_store
from ._parts import PARTS
from ._simulation import Simulation
from ._state import State

MakeSolver = Callable[[Plan, Array, np.random.Generator], Solver[Plan]]
_UNUSED = np.random.default_rng(0)  # for a deterministic solver, since seeding one takes time


class Kind(NamedTuple):
    """What a simulation must know of its model."""

    name: str
    is_stochastic: bool
    paces: tuple[Pace, ...]


@dataclass(frozen=True)
class Tabulation(Generic[Plan]):
    """A model's plan, which holds as far as its medium does."""

    make: Callable[[Medium], Plan]
    medium: Medium
    plan: Plan
    inputs: PieceStore

    def reaching(self, needed: float, point: Sequence[float] | None = None) -> "Tabulation[Plan]":
        """With room to spare, so that a rising substrate seldom needs new tables."""
        spare = 2 if needed > self.medium.s_max else 1
        try:
            return self._for(self.medium.reaching(spare * needed, point))
        except (ValueError, ArithmeticError):  # the law may end short of that
            return self._for(self.medium.reaching(needed, point))

    def _for(self, medium: Medium) -> "Tabulation[Plan]":
        return Tabulation(self.make, medium, self.make(medium), self.inputs)


class BuiltInModel(Model, Generic[Plan]):
    """Samples the kinetics once, when it is made, for all its runs."""

    _is_stochastic: bool

    def __init__(self, culture: Culture) -> None:
        super().__init__(culture)
        if is_distribution(culture.substrate) and not self._is_stochastic:
            raise ValueError(
                f"the {type(self).__name__} is deterministic, so substrate must be a number, not a "
                "distribution; give its mean, or use the BDP or the IBM"
            )
        self._tabulate(Medium(culture))

    def _tabulate(self, medium: Medium) -> None:
        plan = self._plan(medium)
        self._tabulation = Tabulation(self._plan, medium, plan, new_store(medium.tabulated))
        self._own_paces = self._paces(plan)

    def start(self, rng: Any = None) -> Simulation:
        return self._start_with(self._solver, rng)

    def _start_with(self, solver: MakeSolver[Plan], rng: Any) -> Simulation:
        kind = Kind(type(self).__name__, self._is_stochastic, self._own_paces)
        return SolvedSimulation(self.culture, rng, self._tabulation, solver, kind)

    def _varied(self, culture: Culture) -> Self:
        """For a culture that differs only in numbers. It skips all that this model has found."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), culture=culture)
        twin._tabulate(self._tabulation.medium.varied(culture))
        return twin

    def _paces(self, plan: Plan) -> tuple[Pace, ...]:
        return ()

    @abstractmethod
    def _plan(self, medium: Medium) -> Plan: ...

    @abstractmethod
    def _solver(self, plan: Plan, levels: Array, rng: np.random.Generator) -> Solver[Plan]: ...

    def _unstructured_laws(self, medium: Medium) -> list[UnstructuredLaws]:
        culture, shelf = medium.tabulated, medium.shelf
        parts = zip(culture.strains, mean_masses(culture), exits_of(culture), strict=True)
        laws = [
            tabulate_unstructured(each, mass, medium.s_max, out, shelf) for each, mass, out in parts
        ]
        if self._is_stochastic:
            needed_masses(culture, type(self).__name__)
        return laws

    def _structured_laws(self, medium: Medium) -> list[StructuredLaws]:
        culture, shelf = medium.tabulated, medium.shelf
        masses = needed_masses(culture, type(self).__name__)
        parts = zip(culture.strains, masses, exits_of(culture), strict=True)
        laws = [tabulate_strain(each, mass, medium.s_max, out, shelf) for each, mass, out in parts]
        check_room_for_masses(culture)
        return laws

    def _culture_of_results(self) -> Culture:
        return self._tabulation.medium.culture


class SolvedSimulation(Simulation, Generic[Plan]):
    handles = PARTS

    def __init__(
        self,
        culture: Culture,
        rng: Any,
        tabulation: Tabulation[Plan],
        solver: MakeSolver[Plan],
        kind: Kind,
    ) -> None:
        self._piece_store = tabulation.inputs
        super().__init__(culture, rng)
        self._own_paces, self._model_name = kind.paces, kind.name
        substrate = float(self._now.substrate)
        self._tabulation = (
            tabulation.reaching(substrate) if substrate > tabulation.medium.s_max else tabulation
        )
        generator = self.rng if kind.is_stochastic else _UNUSED
        self._solver = solver(self._tabulation.plan, self._now.levels.copy(), generator)
        self._counts_whole_cells = self._solver.counts_whole_cells
        self._has_masses = self._solver.has_masses
        self._applied: Conditions | None = None
        self._one_time, self._one_row = np.empty(1), self._now.unfilled(1)
        self._catch_up()

    def evolve(self, until: float) -> State:
        self._step(until)
        return self.state

    def _add_inoculum(self, inoculum: Inoculum) -> None:
        self._solver.add(self._time, self._dose_now(inoculum), self._now, self._check_cancelled)

    def _take(self, share: float, wanted: bool) -> list[Dose]:
        return self._solver.take(self._time, share, self._now, wanted=wanted)

    def _mix(self, levels: Array, doses: list[Dose], volume: float) -> None:
        self._solver.check_room(self._time, doses)
        self._reach(levels.item(0))
        self._solver.set_levels(self._time, levels, self._now)
        self._operation.set_volume(self._time, volume)
        for dose in doses:
            self._solver.add(self._time, dose, self._now, never_cancelled)

    def _origin(self) -> Origin:
        return super()._origin()._replace(grid=self._solver.grid)

    def _step(self, until: float) -> None:
        self._one_time[0] = until
        self._sample(self._one_time, self._one_row)

    def _sample(self, times: Array, rows: Readings) -> None:
        while True:
            try:
                return self._sample_once(times, rows)
            except TablesOutgrownError as error:
                self._widen(error.point[0], error.point)
            done = int(times.searchsorted(self._time))
            times, rows = times[done:], rows[done:]

    def _sample_once(self, times: Array, rows: Readings) -> None:
        if self._applied is not (conditions := self._operation.conditions()):
            self._reach(conditions.pieces[1].highest(self._time))
            self._solver.set_inputs(self._time, conditions)
            self._applied = conditions
        try:
            self._solver.record(times, rows, self._check_cancelled)
            self._now.table[:], self._time = rows.table[-1], times.item(-1)
        except BaseException:
            self._time = self._solver.recover(self._time, self._now)
            raise

    def _reach(self, substrate: float) -> None:
        if substrate > self._tabulation.medium.s_max:
            self._widen(substrate)

    def _widen(self, substrate: float, point: Sequence[float] | None = None) -> None:
        wider = self._tabulation.reaching(substrate, point)
        self._solver.move_to(self._time, wider.plan, self._now)
        self._tabulation, self._applied = wider, None

    def _snapshots(self) -> Snapshots:
        return self._solver.snapshots(self._time, self._check_cancelled)

    def _tables(self) -> Tables:
        return self._solver.tables(self._time)
