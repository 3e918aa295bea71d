"""Coupling individuals to densities through the substrate.

While there is no density, an event loop runs alone, and is exact. Otherwise time goes in legs,
each within one step of the IDE's solver. The solver has an estimate of the individuals' uptake,
and they follow its substrate. Legs ignore the output times, and regimes change only between them.
"""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._numerics.laws import StructuredLaws
from .._solvers.galerkin import GalerkinSetup, GalerkinSolver
from .._solvers.readings import Readings
from ..culture import Inoculum
from ..results import DensitySnapshot
from ._bdp import BDP, BirthDeathSimulation
from ._ibm import IBM, IndividualSimulation
from ._individuals import Individuals, WithMasses, WithoutMasses, lumped_modes
from ._simulation import Simulation, State
from ._tabulated import TabulatedModel
from ._uptake_account import UptakeAccount, never_cancelled

_LEG = 0.2  # in units of the fastest rate
_STRAIGHT = 1e-5  # the error of the straight lines that individuals follow, relative to S


class HybridSimulation(Simulation):
    def __init__(
        self,
        model: TabulatedModel[GalerkinSetup],
        discrete: Sequence[IBM | BDP],
        threshold: float,
        rng: Any,
    ) -> None:
        super().__init__(model.culture, rng)
        self._model, self._threshold = model, threshold
        self._s_max, self._setup = model._s_max, model._tables
        self._hosts: list[Any] = []
        cells: dict[str, Individuals] = {}
        for part in discrete:
            host: Any = (
                IndividualSimulation(part, self.rng, None, guest=True)
                if isinstance(part, IBM)
                else BirthDeathSimulation(part, self.rng, guest=True)
            )
            self._hosts.append(host)
            for index, strain in enumerate(part.culture.strains):
                cells[strain.name] = (WithMasses if isinstance(part, IBM) else WithoutMasses)(
                    host, index
                )
        self._cells = [cells[strain.name] for strain in self.culture.strains]
        self._has_masses = all(isinstance(each, WithMasses) for each in self._cells)
        self._dense = [False] * self._strains
        self._switches = [(strain, False, 0.0) for strain in range(self._strains)]
        self._solver: GalerkinSolver | None = None
        self._alone: Any = None  # the host that sets the substrate, if one does
        self._inputs = (0.0, 0.0)
        self._leg_end: float | None = None
        self._knots: list[tuple[float, float]] = []
        self._account = UptakeAccount(self._cells, self.culture)
        self._widen(float(self._row[0]))
        self._catch_up()

    def evolve(self, until: float) -> State:
        self._step(until)
        return self.state

    def inoculate(self, inoculum: Inoculum) -> State:
        self._end_leg()
        self._settle()
        strain, volume = self.culture._index(inoculum), self.culture.reactor.volume
        count, biomass = float(inoculum._count(volume)), inoculum._biomass(volume)
        self._hold_hosts()
        if self._dense[strain] or count + self._cells[strain].state[1] >= self._threshold:
            solver = self._to_density(strain)
            if inoculum in self._setup.masses:
                solver.inoculate(self._time, inoculum)
            else:
                mass = biomass * volume / count / self._setup.laws[strain].m_max
                solver.add(self._time, strain, lumped_modes(mass), count, biomass)
        else:
            self._cells[strain].inoculate(inoculum)
        self._read(self._time)
        return self.state

    def _step(self, until: float) -> None:
        self._sample(np.array([until]), Readings.unfilled(self._strains, 1))

    def _sample(self, times: Array, readings: Readings) -> None:
        rows = readings.table[:, : len(self._row)]

        def work() -> None:
            if self._inputs != (self._dilution.value, self._feed.value):
                self._change_inputs()
            for time, row in zip(times.tolist(), rows, strict=True):
                self._run(time)
                row[:] = self._row

        if threading.current_thread() is threading.main_thread():
            self._shielded(work)
        else:
            work()

    def _shielded(self, work: Callable[[], None]) -> None:
        """Run on another thread, so that Ctrl-C can only stop it where its parts agree."""
        outer, self._cancel = self._cancel, threading.Event()
        try:
            with ThreadPoolExecutor(1) as pool:
                try:
                    future = pool.submit(work)
                    while not wait([future], 0.1).done:
                        pass
                finally:
                    self._cancel.set()
        finally:
            self._cancel = outer
        future.result()

    def _run(self, until: float) -> None:
        while self._time < until:
            self._check_cancelled()
            end = self._begin_leg() if self._leg_end is None else self._leg_end
            try:
                self._move_individuals(min(until, end), self._cancel)
            except CancelledError:
                reached = max(self._time, *(host.time for host in self._hosts))
                self._move_individuals(reached, None)
                self._read(reached)
                raise
            self._read(min(until, end))
            if end <= until:
                self._end_leg()
                self._switch()

    def _change_inputs(self) -> None:
        self._end_leg()
        self._settle()
        self._hold_hosts()
        self._inputs = dilution, feed = self._dilution.value, self._feed.value
        self._widen(feed)
        for host in self._hosts:
            host.set(dilution=dilution, feed=feed)
        if self._solver is not None:
            self._solver.tell("set_inputs", self._time, dilution, feed)

    def _widen(self, substrate: float) -> None:
        for host in self._hosts:
            host._widen(substrate)
        if substrate > self._s_max:
            self._s_max, self._setup = self._model._wider_tables(substrate)
            if self._solver is not None:
                self._solver.move_to(self._setup)

    def _hold_hosts(self) -> None:
        """Bring every host to the present, before its cells or its part change."""
        self._alone = None
        for host in self._hosts:
            host._follow(self._time, float(self._row[0]), 0.0)

    def _occupied(self) -> list[Any]:
        return [host for host in self._hosts if host.count]

    def _begin_leg(self) -> float:
        occupied = self._occupied()
        rate = max(self._inputs[0], *(laws.event_rate for laws in self._setup.laws))
        longest = math.inf
        if rate and occupied:
            # Far from the threshold, no strain can pass it by much in a longer leg.
            room = math.log(max(self._threshold / max(host.count for host in occupied), 1))
            longest = max(_LEG, min(room / 2, 3)) / rate
        if any(self._dense) or len(occupied) > 1:
            self._leg_end = self._begin_coupled_leg(longest, rate)
            return self._leg_end
        if self._alone is None:
            self._settle()
            self._hold_hosts()
            self._solver, self._alone = None, (occupied or self._hosts)[0]
            self._alone._apply_inputs()
        self._leg_end = self._time + longest if self._threshold < math.inf else math.inf
        return self._leg_end

    def _begin_coupled_leg(self, longest: float, rate: float) -> float:
        solver, now = self._coupled(), self._time
        if not self._account.is_open:
            self._account.open(solver, self._setup, now, float(self._row[0]), rate)
        end = min(solver.step_end(now, never_cancelled), now + longest, self._account.due)
        self._knots = self._straight_lines(solver, now, end) if self._occupied() else []
        return end

    def _straight_lines(
        self, solver: GalerkinSolver, start: float, end: float
    ) -> list[tuple[float, float]]:
        """Corners of a broken line along the substrate, last first."""
        small = self._setup.first_systems[0].small_substrate
        s = solver.peek(np.linspace(start, end, 5), never_cancelled)[:, 0]
        bend = 2 * np.abs(np.diff(s, 2)).max() / (s.min() + small)
        times = np.unique(np.linspace(start, end, 2 + min(int(math.sqrt(bend / _STRAIGHT)), 500)))
        s = np.maximum(solver.peek(times, never_cancelled)[:, 0], 1e-9 * small)
        return list(zip(times.tolist(), s.tolist(), strict=True))[::-1]

    def _move_individuals(self, until: float, cancel: threading.Event | None) -> None:
        hosts = [self._alone] if self._alone is not None else self._occupied()
        for host in hosts:
            host._cancel = cancel
        try:
            self._move_hosts(hosts, until)
        finally:
            for host in hosts:
                host._cancel = None

    def _move_hosts(self, hosts: list[Any], until: float) -> None:
        while self._alone is None and len(self._knots) > 1 and self._knots[-1][0] < until:
            (time, s), (later, later_s) = self._knots[-1], self._knots[-2]
            for host in hosts:
                if host.time < time and host.count:
                    host._step(time)
            for host in hosts:
                host._follow(time, s, (later_s - s) / (later - time))
            self._knots.pop()
        for host in hosts:
            if host.time < until and (host.count or self._alone is not None):
                host._step(until)

    def _read(self, time: float) -> None:
        """Make this the present."""
        row = np.empty_like(self._row)
        by_strain = row[1:].reshape(3, -1)
        by_strain[:] = np.array([cells.state for cells in self._cells]).T
        row[0] = self._row[0] if self._alone is None else self._alone._row[0]
        if self._solver is not None and self._alone is None:
            solved = self._solver.peek(np.array([time]), never_cancelled)[0]
            row[0] = self._account.substrate(solved)
            for strain, dense in enumerate(self._dense):
                if dense:
                    by_strain[:2, strain] = np.maximum(
                        solved[1 + strain :: 2 * self._strains][:2], 0
                    )
                    by_strain[2, strain] = math.inf
        self._row, self._time = row, time

    def _end_leg(self) -> None:
        if self._leg_end is not None and self._solver is not None and self._alone is None:
            self._solver.verify(self._time, never_cancelled)
            if self._account.due in (self._time, math.inf):
                self._settle()
        self._leg_end, self._knots = None, []

    def _settle(self) -> None:
        if self._solver is not None and self._account.is_open:
            self._account.settle(self._solver, self._time, *self._inputs)

    def _coupled(self) -> GalerkinSolver:
        if self._solver is None:
            self._hold_hosts()
            self._solver = self._setup.solver(self._time, float(self._row[0]))
            self._solver.tell("set_inputs", self._time, *self._inputs)
            self._account = UptakeAccount(self._cells, self.culture)
        return self._solver

    def _switch(self) -> None:
        for strain, count in enumerate(
            self._row[1 + self._strains : 1 + 2 * self._strains].tolist()
        ):
            if self._dense[strain] and count < self._threshold / 2:
                self._to_individuals(strain)
            elif not self._dense[strain] and count and count >= self._threshold:
                self._to_density(strain)

    def _to_density(self, strain: int) -> GalerkinSolver:
        solver = self._coupled()
        self._settle()
        biomass, count, _ = self._cells[strain].state
        if count:
            self._hold_hosts()
            solver.add(self._time, strain, self._cells[strain].take_out(), count, biomass)
            # There is no use in resolving far below the noise that is now neglected.
            solver.relax(0.01 / math.sqrt(count))
        self._note(strain, dense=True)
        return solver

    def _to_individuals(self, strain: int) -> None:
        solver = self._coupled()
        self._settle()
        biomass, count = self._row[1 + strain :: self._strains][:2].tolist()
        density = solver.peek_density(self._time, strain, never_cancelled)
        self._hold_hosts()
        self._cells[strain].put_in(max(int(count + self.rng.random()), 1), biomass, density)
        solver.tell("clear", self._time, strain)
        self._note(strain, dense=False)
        self._read(self._time)

    def _note(self, strain: int, *, dense: bool) -> None:
        if self._dense[strain] != dense:
            self._dense[strain] = dense
            self._switches.append((strain, dense, self._time))

    def _snapshots(self) -> tuple[Any, ...]:
        if not all(isinstance(laws, StructuredLaws) for laws in self._setup.laws[: self._strains]):
            return super()._snapshots()
        return tuple(
            DensitySnapshot([self._coupled().peek_density(self._time, strain, never_cancelled)])
            if self._dense[strain]
            else masses
            for strain, masses in enumerate(self._hosts[0]._snapshots())
        )

    def _tables(self) -> dict[str, NDArray[np.void]]:
        names = np.array([strain.name for strain in self.culture.strains])
        spells = []
        for strain, name in enumerate(names):
            own = [switch for switch in self._switches if switch[0] == strain]
            ends = [*(time for _, _, time in own[1:]), self._time]
            spells += [
                (name, "density" if dense else "individuals", start, end)
                for number, ((_, dense, start), end) in enumerate(zip(own, ends, strict=True), 1)
                if end > start or number == len(own)
            ]
        fields = [("strain", names.dtype), ("regime", "U11"), ("start", "f8"), ("end", "f8")]
        return {"regimes": np.array(spells, dtype=fields)}
