"""The solver of `Hybrid`, which moves strains between individuals and densities.

With no density the engine runs alone, and is exact. Otherwise a `Coupling` runs both.
"""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._core.coupling import Coupling
from .._core.recorder import Status
from .._distributions import PointMasses
from .._numerics.density import draw_masses
from .._numerics.pieces import Conditions
from .._numerics.plans import VesselPlan
from ..culture._parts import Dose
from ..results import DensitySnapshot, MassSnapshot
from .event_log import RegimeLog
from .failures import vessel_failure
from .galerkin import GalerkinSetup, GalerkinSolver
from .individuals import NO_LIMIT, IndividualSolver
from .readings import Readings
from .solver import Check, Snapshots, Solver, Tables, drawn_count, never_cancelled, run

_ENGINE_FAILURES = (
    Status.TOO_MANY_CELLS,
    Status.BOUND_EXCEEDED,
    Status.CELLS_OUTGROWN,
    Status.OUT_OF_MEMORY,
)


class HybridPlan(NamedTuple):
    individuals: VesselPlan
    densities: GalerkinSetup


def _uninterrupted(work: Callable[[], None]) -> None:
    """Only the main thread sees Ctrl-C, and leaving the pool waits for the work."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


class HybridSolver(Solver[HybridPlan]):
    def __init__(
        self,
        plan: HybridPlan,
        levels: Array,
        rng: np.random.Generator,
        threshold: float,
        max_cells: int,
    ) -> None:
        self._plan, self._rng, self._threshold = plan, rng, threshold
        self._individuals = IndividualSolver(plan.individuals, levels, rng, max_cells)
        self._individuals.stop_at(max(math.ceil(min(threshold, NO_LIMIT)), 1))
        self.has_masses = self._individuals.has_masses
        self._densities: GalerkinSolver | None = None
        self._coupling: Coupling | None = None  # None whenever the densities are being changed
        self._regimes = RegimeLog(plan.individuals.names)
        self._strains, self.grid = len(plan.individuals.names), self._individuals.grid
        self._conditions: Conditions | None = None
        self._time, self._last = 0.0, Readings.zeros(plan.densities.culture)  # a coupling's start
        self._doubted = False  # whether the meshes must be compared before going on

    def record(self, times: Array, rows: Readings, check: Check) -> None:
        done = 0
        while done < len(times):
            core = self._coupled(check) or self._individuals.engine
            status, filled = run(core, times[done:], rows.table[done:], partial(self._drain, check))
            done += filled
            if status == Status.REGIME_ENDED:
                _uninterrupted(partial(self._switch, core.time))
            elif status == Status.MESHES_DIFFER:
                self._uncouple(core.time)
            elif status in _ENGINE_FAILURES:
                raise self._individuals.failure(status)
            elif status:
                raise vessel_failure(status, core.time, self._plan.densities.medium, core.faults)

    def recover(self, time: float, now: Readings) -> float:
        if self._densities is None:
            return self._individuals.recover(time, now)
        if self._coupling is None:
            now.table[:] = self._last.table
            return self._time
        time = max(time, self._coupling.time)
        self._coupling.view(time, now.table)
        return time

    def set_inputs(self, time: float, conditions: Conditions) -> None:
        self._uncouple(time)
        self._individuals.set_inputs(time, conditions)
        if self._densities is not None:
            self._densities.set_inputs(time, conditions)
        self._conditions = conditions

    def set_levels(self, time: float, levels: Array, now: Readings) -> None:
        self._uncouple(time)
        self._individuals.set_levels(time, levels, now)
        if self._densities is not None:
            self._densities.set_levels(time, levels, now)
        self._time, self._last = time, now.copy()

    def take(self, time: float, share: float, now: Readings, *, wanted: bool) -> list[Dose]:
        self._uncouple(time)
        dense = [strain for strain in range(self._strains) if self._regimes.is_dense(strain)]
        own = now.copy()
        doses = self._individuals.take(time, share, own, wanted=wanted)
        for strain in {*range(self._strains)} - {*dense}:
            now.copy_strain(strain, own)
        if self._densities is not None:
            shares = {strain: self._share(float(now.count[strain]), share) for strain in dense}
            doses += self._densities.take_shares(time, shares, now, wanted)
            for strain in dense:
                if shares[strain] == 1:
                    self._individuals.engine.set_washout_time(strain, time)
                    self._end_density(time, strain)
        self._time, self._last = time, now.copy()
        return doses

    def add(self, time: float, dose: Dose, now: Readings, check: Check) -> None:
        self._uncouple(time)
        strain = dose.strain
        if self._regimes.is_dense(strain) or now.count[strain] + dose.count >= self._threshold:
            if dose.law is None and dose.cells is not None:
                dose = replace(dose, law=PointMasses(dose.cells), noise=dose.count**-0.5)
            _uninterrupted(partial(self._add_density, time, dose, now))
        else:
            own = now.copy()
            self._individuals.add(time, dose, own, check)
            now.copy_strain(strain, own)
        self._time, self._last = time, now.copy()

    def move_to(self, time: float, plan: HybridPlan, now: Readings) -> None:
        self._uncouple(time)
        self._individuals.move_to(time, plan.individuals, now)
        if self._densities is not None:
            self._densities.move_to(time, plan.densities, now)
        self._plan = plan

    def snapshots(self, time: float, check: Check) -> Snapshots:
        parts: list[MassSnapshot | DensitySnapshot] = []
        coupling, now = self._coupled(check), self._last.copy()
        for strain, laws in self._plan.densities.laws.items():
            if coupling and self._densities and self._regimes.is_dense(strain):
                fine = self._densities.catch_up(check)[-1]
                density = self._densities.density_on(fine, time, strain)
                coupling.view(time, now.table)
                share = now.count[strain] / (density.antiderivative()(density.edges[-1])[0] or 1)
                parts.append(DensitySnapshot([density.scaled(share).stretched(laws.m_max)]))
            else:
                parts.append(self._individuals.snapshot(time, strain))
        return tuple(parts)

    def tables(self, time: float) -> Tables:
        return {"regimes": self._regimes.table(time)}

    def _share(self, count: float, share: float) -> float:
        """That which leaves a density. Where few cells go or stay, they are whole and by chance."""
        if min(share, 1 - share) * count >= self._threshold or count == 0:
            return share
        taken = drawn_count(float(round(count)), share, self._rng)
        return min(taken / count, 1) if share < 0.5 else max(1 - (round(count) - taken) / count, 0)

    def _coupled(self, check: Check) -> Coupling | None:
        if self._densities is not None and self._coupling is None:
            try:
                if self._doubted:
                    row = self._last.unfilled(1)
                    self._densities.record(np.array([self._time]), row, check)
                    self._doubted = False
                coarse, fine = self._densities.reach(self._time, check)
            except BaseException:
                self._densities.recover(self._time, self._last)
                raise
            parts = self._individuals.engine, coarse, fine, self._densities.limits
            self._coupling = Coupling(*parts, self._threshold / 2, self._time)
        return self._coupling

    def _drain(self, check: Check) -> None:
        if self._coupling is not None and self._densities is not None:
            self._densities.note_corrections(self._coupling.drain_log())
        check()

    def _uncouple(self, time: float) -> None:
        """Leave the engine and the densities at this time, free to be changed."""
        if self._coupling is not None:
            self._coupling.close(time)
            self._drain(never_cancelled)
            self._coupling.view(time, self._last.table)
            self._time = time
            self._doubted, self._coupling = self._coupling.in_doubt, None

    def _switch(self, time: float) -> None:
        self._uncouple(time)
        if self._densities is None:
            self._time = self._individuals.recover(time, self._last)
        for strain, count in enumerate(self._last.count.tolist()):
            if not self._regimes.is_dense(strain) and count and count >= self._threshold:
                self._make_dense(time, strain, self._last)
        for strain, count in enumerate(self._last.count.tolist()):
            if self._regimes.is_dense(strain) and count < self._threshold / 2:
                self._make_individual(time, strain, self._last)

    def _add_density(self, time: float, dose: Dose, now: Readings) -> None:
        self._make_dense(time, dose.strain, now).add(time, dose, now, never_cancelled)
        if self._threshold == 0:
            for strain in self._plan.individuals.network.downstream(dose.strain):
                self._make_dense(time, strain, now)

    def _make_dense(self, time: float, strain: int, now: Readings) -> GalerkinSolver:
        if self._densities is None:
            self._individuals.set_levels(time, now.levels.copy(), now)  # it fixes the path
            self._densities = GalerkinSolver(self._plan.densities, time, now.levels.copy())
            if self._conditions:
                self._densities.set_inputs(time, self._conditions)
        if now.count[strain] and not self._regimes.is_dense(strain):
            count, biomass = float(now.count[strain]), float(now.biomass[strain])
            masses = self._individuals.take_out(time, strain)
            law = None if masses is None else PointMasses(masses)
            now.count[strain] = now.biomass[strain] = 0
            dose = Dose(strain, count, biomass, law, noise=count**-0.5)
            self._densities.add(time, dose, now, never_cancelled)
        self._individuals.engine.set_washout_time(strain, math.inf)
        self._regimes.note(time, strain, dense=True)
        return self._densities

    def _make_individual(self, time: float, strain: int, now: Readings) -> None:
        assert self._densities is not None
        count = max(int(now.count[strain] + self._rng.random()), 1)
        dose = Dose(strain, count, float(now.biomass[strain]), None)
        if laws := self._plan.densities.laws.get(strain):
            total = dose.biomass * self._plan.densities.culture.reactor.volume / laws.m_max
            contents = self._densities.contents(time, strain, never_cancelled)
            masses = laws.m_max * draw_masses(*contents, count, total, self._rng)
            dose = Dose(strain, count, dose.biomass, PointMasses(masses), masses)
        self._individuals.add(time, dose, now.copy(), never_cancelled)
        now.count[strain] = count
        self._densities.thin(time, strain, 0)
        self._end_density(time, strain)

    def _end_density(self, time: float, strain: int) -> None:
        self._regimes.note(time, strain, dense=False)
        if not self._regimes.any_dense:
            self._densities, self._doubted = None, False
