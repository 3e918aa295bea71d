"""The paper's scheme for the IDE."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._checks import Array
from .._core.densities.upwind import UpwindStepper
from .._core.recorder import Status
from .._numerics.density import density_of_nodes
from .._numerics.drawn import DrawnNodes
from .._numerics.laws import StructuredLaws
from .._numerics.medium import Medium
from .._numerics.piecewise import Piecewise
from .._numerics.upwind import UpwindSystem
from ..culture._parts import Dose
from ..errors import SimulationError
from .readings import Readings
from .replay import ReplayingSolver, Setup
from .solver import Check, never_cancelled


class UpwindSetup(Setup):
    def __init__(
        self, medium: Medium, laws: dict[int, StructuredLaws], rtol: float, cells: int, dt: float
    ) -> None:
        super().__init__(medium, laws, rtol)
        culture = medium.culture
        self.cells, self.dt, self.grid = cells, dt, (self.grid, cells)
        yields = [strain.biomass_yield for strain in culture.strains]
        self.system = UpwindSystem(list(laws.values()), cells, yields, culture.reactor.volume)


def _add(time: float, strain: int, density: Array, stepper: UpwindStepper) -> None:
    stepper.add(time, strain, density)


class UpwindSolver(ReplayingSolver[UpwindSetup, UpwindStepper]):
    def _new_steppers(self) -> list[UpwindStepper]:
        _, levels = self._start
        return [UpwindStepper(self._setup.system, self._setup.dt, levels[0])]

    def _addition(self, time: float, dose: Dose) -> Callable[[UpwindStepper], None]:
        density = dose.count * self._setup.masses(dose).on_grid(self._setup.cells)
        return partial(_add, time, dose.strain, density)

    def _trusted_rows(self, times: Array, check: Check) -> Readings:
        return self._rows(times, check)[0]

    def _density(self, time: float, strain: int, check: Check) -> Piecewise:
        self._rows(np.array([time]), check)
        return density_of_nodes(self._steppers[0].values(time, strain))

    def _drawn(self, time: float, strain: int) -> DrawnNodes:
        self._rows(np.array([time]), never_cancelled)
        return DrawnNodes(self._steppers[0].values(time, strain))

    def _failure(self, status: int, stepper: UpwindStepper) -> Exception:
        if status == Status.STEP_UNSTABLE:
            return SimulationError(
                f"dt = {self._setup.dt:g} passes the Courant limit at time {stepper.time:g}; the "
                f"largest stable dt there is {stepper.stable_dt:.6g}. Lower dt, or use fewer cells"
            )
        error = super()._failure(status, stepper)
        if status == Status.SUBSTRATE_DEPLETED:
            error.args = (f"{error}; or else dt = {self._setup.dt:g} is too long for the uptake",)
        return error
