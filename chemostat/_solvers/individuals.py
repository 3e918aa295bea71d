"""The solver of the BDP, the IBM and the SDE, and of the individuals in a hybrid run."""

from functools import partial

import numpy as np

from .._checks import Array
from .._core.individuals.engine import Engine
from .._core.recorder import Status
from .._numerics.pieces import Conditions
from .._numerics.plans import VesselPlan
from ..culture._parts import Dose
from ..results import MassSnapshot
from .event_log import EventLog
from .failures import too_many_cells, vessel_failure
from .readings import Readings
from .solver import Check, Solver, Tables, drawn_count, run

NO_LIMIT = 2**62
_MOST_COUNTED = 2**53  # past this, one cell is lost in the rounding of the rates
_CHUNK = 2**17  # cells drawn at once: more would take memory, and delay Ctrl-C


class IndividualSolver(Solver[VesselPlan]):
    def __init__(
        self,
        plan: VesselPlan,
        levels: Array,
        rng: np.random.Generator,
        max_cells: int = NO_LIMIT,
        log: EventLog | None = None,
    ) -> None:
        self._plan, self._rng, self._max_cells, self._log = plan, rng, max_cells, log
        self.counts_whole_cells = not plan.diffusing
        self.has_masses = len(plan.weighed) == len(plan.strains)
        self.grid = {plan.names[i]: each.m_max for i, each in plan.weighed.items()}
        self._threshold = NO_LIMIT
        self.engine = self._new_engine(plan, 0.0, levels, next_id=0)
        self._added = 0  # of the dose in hand, should Ctrl-C interrupt it

    def record(self, times: Array, rows: Readings, check: Check) -> None:
        between = check if self._log is None else partial(self._drain_log, check)
        if status := run(self.engine, times, rows.table, between)[0]:
            raise self.failure(status)

    def failure(self, status: int) -> Exception:
        if status == Status.TOO_MANY_CELLS:
            return too_many_cells(self.engine.time, self._max_cells + 1, self._max_cells)
        time, name = self.engine.time, self._plan.names[self.engine.culprit]
        return vessel_failure(status, time, self._plan.medium, self.engine.faults, name)

    def recover(self, time: float, now: Readings) -> float:
        """Events cannot be undone, so the simulation goes to where they stopped."""
        time = max(time, self.engine.time)
        self.engine.view(time, now.table)
        return time

    def set_inputs(self, time: float, conditions: Conditions) -> None:
        self.engine.set_inputs(time, conditions)

    def set_levels(self, time: float, levels: Array, now: Readings) -> None:
        self.engine.set_levels(time, levels)
        now.levels[:] = levels

    def take(self, time: float, share: float, now: Readings, *, wanted: bool) -> list[Dose]:
        self.engine.view(time, now.table)
        doses = []
        for strain in np.flatnonzero(now.count).tolist():
            count, biomass = float(now.count[strain]), float(now.biomass[strain])
            if strain in self._plan.weighed:
                dose = self._take_cells(time, strain, share)
            else:
                taken = drawn_count(count, share, self._rng)
                dose = Dose(strain, taken, biomass * (taken / count), None)
                if self._plan.diffusing:
                    self.engine.diffusion.thin(time, strain, (count - taken) / count)
                else:
                    self.engine.counts.remove(time, strain, int(taken))
            if dose.count == count:
                self.engine.set_washout_time(strain, time)
            doses += [dose] * (dose.count > 0)
        self.engine.view(time, now.table)
        return doses

    def add(self, time: float, dose: Dose, now: Readings, check: Check) -> None:
        count = round(dose.count)
        if self._plan.diffusing:
            self.engine.diffusion.add(time, dose.strain, dose.count, dose.biomass)
        elif count == 0:
            raise ValueError(
                f"biomass = {dose.biomass} is {dose.count:.3g} of a cell in this vessel, which "
                "rounds to none; give a count, or use a deterministic model"
            )
        elif dose.strain in self._plan.weighed:
            self._add_cells(time, dose, count, check)
        elif count + now.count[dose.strain] > _MOST_COUNTED:
            raise ValueError(f"count = {count:.3g} is past the BDP's limit of 2**53; use the ODE")
        else:
            self.engine.counts.add(time, dose.strain, count, dose.biomass * (count / dose.count))
        self.engine.view(time, now.table)

    def check_room(self, time: float, doses: list[Dose]) -> None:
        count = sum(dose.count for dose in doses if dose.strain in self._plan.weighed)
        if count and (total := self.engine.cells.count + count) > self._max_cells:
            raise too_many_cells(time, total, self._max_cells)

    def move_to(self, time: float, plan: VesselPlan, now: Readings) -> None:
        old = self.engine
        self._drain_log()
        own = now.copy()  # in a hybrid run, ``now`` has densities too
        old.view(time, own.table)
        next_id = old.cells.next_id if plan.weighed else 0
        new = self._new_engine(plan, time, now.levels.copy(), next_id)
        for strain, count in enumerate(own.count.tolist()):
            if count and plan.diffusing:
                new.diffusion.add(time, strain, count, own.biomass[strain])
            elif count and strain in plan.weighed:
                new.cells.add(time, strain, *old.cells.masses(time, strain))
            elif count:
                new.counts.add(time, strain, int(count), own.biomass[strain])
            new.set_washout_time(strain, own.washout_time[strain])
        self._plan, self.engine = plan, new

    def snapshots(self, time: float, check: Check) -> tuple[MassSnapshot, ...]:
        return tuple(self.snapshot(time, strain) for strain in self._plan.weighed)

    def snapshot(self, time: float, strain: int) -> MassSnapshot:
        masses, _ = self.engine.cells.masses(time, strain)
        return MassSnapshot(masses * self._plan.weighed[strain].m_max)

    def take_out(self, time: float, strain: int) -> Array | None:
        """Remove all of a strain's cells, and return their masses if they have any."""
        if strain not in self._plan.weighed:
            own = Readings.zeros(self._plan.medium.culture)
            self.engine.view(time, own.table)
            self.engine.counts.remove(time, strain, int(own.count[strain]))
            return None
        masses = self.snapshot(time, strain).masses
        self.engine.cells.clear(time, strain)
        return masses

    def stop_at(self, count: int) -> None:
        """Have the engine report REGIME_ENDED once a strain has this many cells."""
        self._threshold = count
        self.engine.set_threshold(count)

    def tables(self, time: float) -> Tables:
        self._drain_log()
        return {} if self._log is None else self._log.tables()

    def _new_engine(self, plan: VesselPlan, time: float, levels: Array, next_id: int) -> Engine:
        engine = Engine(plan, self._rng, time, levels)
        engine.set_threshold(self._threshold)
        if plan.weighed:
            engine.cells.keep_ledger(min(self._max_cells, NO_LIMIT), self._log is not None, next_id)
        return engine

    def _take_cells(self, time: float, strain: int, share: float) -> Dose:
        self._drain_log()
        plan = self._plan.weighed[strain]
        scaled, ids = self.engine.cells.take(time, strain, share, self._rng)
        if self._log is not None and ids is not None:
            self._log.add_draws(time, strain, ids, scaled)
        masses, biomass = scaled * plan.m_max, float(scaled.sum()) * plan.biomass_unit
        return Dose(strain, len(masses), biomass, None, masses)

    def _add_cells(self, time: float, dose: Dose, count: int, check: Check) -> None:
        cells, m_max = self.engine.cells, self._plan.weighed[dose.strain].m_max
        if (total := cells.count + count - self._added) > self._max_cells:
            raise too_many_cells(time, total, self._max_cells)
        while self._added < count:
            check()
            size = min(_CHUNK, count - self._added)
            if dose.cells is None:
                masses = dose.law.sample(size, self._rng)
            else:
                masses = dose.cells[self._added : self._added + size]
            first_id, scaled = cells.next_id, masses / m_max
            self._added += size
            cells.add(time, dose.strain, scaled)
            if self._log is not None:
                self._log.add_founders(time, dose.strain, first_id, masses)
        self._added = 0

    def _drain_log(self, check: Check | None = None) -> None:
        if self._log is not None:
            self._log.add_events(self.engine.cells.drain_log())
        if check is not None:
            check()
