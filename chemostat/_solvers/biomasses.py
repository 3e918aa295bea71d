"""The ODE's solver."""

import numpy as np

from .._checks import Array
from .._core.densities.continuum import Continuum
from .._numerics.plans import ContinuumPlan
from ..culture._parts import Dose
from .failures import failure
from .readings import Readings
from .solver import Check, Solver, run


class BiomassSolver(Solver[ContinuumPlan]):
    def __init__(self, plan: ContinuumPlan, substrate: float, rtol: float) -> None:
        self._plan, self._rtol, self._inputs = plan, rtol, (0.0, 0.0)
        self._core = Continuum(plan, rtol, 0.0, substrate)

    def record(self, times: Array, rows: Readings, check: Check) -> None:
        if status := run(self._core, times, rows.table, check)[0]:
            raise failure(status, self._core.time)

    def recover(self, time: float, now: Readings) -> float:
        self.move_to(time, self._plan, now)
        self.set_inputs(time, *self._inputs)
        return time

    def set_inputs(self, time: float, dilution: float, feed: float) -> None:
        self._inputs = dilution, feed
        self._core.set_inputs(time, dilution, feed)

    def add(self, time: float, dose: Dose, now: Readings, check: Check) -> None:
        self._core.add_biomass(time, dose.strain, dose.biomass, dose.count)
        self._core.view(time, now.table)

    def move_to(self, time: float, plan: ContinuumPlan, now: Readings) -> None:
        core = Continuum(plan, self._rtol, time, float(now.substrate))
        for strain in np.flatnonzero(now.washout_time > time).tolist():
            core.add_biomass(time, strain, now.biomass[strain], now.count[strain])
        self._plan, self._core = plan, core
