"""The ODE's solver."""

import numpy as np

from .._checks import Array
from .._core.densities.continuum import Continuum
from .._numerics.pieces import Conditions
from .._numerics.plans import ContinuumPlan
from ..culture._parts import Dose
from .failures import vessel_failure
from .readings import Readings
from .solver import Check, Solver, run, take_evenly


class BiomassSolver(Solver[ContinuumPlan]):
    def __init__(self, plan: ContinuumPlan, levels: Array, rtol: float) -> None:
        self._plan, self._rtol = plan, rtol
        self._conditions: Conditions | None = None
        self._core = Continuum(plan, rtol, 0.0, levels)

    def record(self, times: Array, rows: Readings, check: Check) -> None:
        if status := run(self._core, times, rows.table, check)[0]:
            raise vessel_failure(status, self._core.time, self._plan.medium, self._core.faults)

    def recover(self, time: float, now: Readings) -> float:
        self.move_to(time, self._plan, now)
        if self._conditions:
            self.set_inputs(time, self._conditions)
        return time

    def set_inputs(self, time: float, conditions: Conditions) -> None:
        self._conditions = conditions
        self._core.set_inputs(time, conditions)

    def set_levels(self, time: float, levels: Array, now: Readings) -> None:
        self._core.set_levels(time, levels)
        now.levels[:] = levels

    def take(self, time: float, share: float, now: Readings, *, wanted: bool) -> list[Dose]:
        strains = range(len(now.biomass))
        for strain in strains:
            self._core.thin(time, strain, 1 - share)
        return take_evenly(time, dict.fromkeys(strains, share), now)

    def add(self, time: float, dose: Dose, now: Readings, check: Check) -> None:
        self._core.add_biomass(time, dose.strain, dose.biomass, dose.count)
        self._core.view(time, now.table)

    def move_to(self, time: float, plan: ContinuumPlan, now: Readings) -> None:
        core = Continuum(plan, self._rtol, time, now.levels.copy())
        for strain in np.flatnonzero(now.washout_time > time).tolist():
            core.add_biomass(time, strain, now.biomass[strain], now.count[strain])
        self._plan, self._core = plan, core
