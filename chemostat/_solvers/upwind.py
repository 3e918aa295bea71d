"""The paper's scheme for the IDE."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import Array
from .._core.densities.upwind import UpwindStepper
from .._core.recorder import Status
from .._numerics.density import density_of_nodes
from .._numerics.initial import InitialMasses
from .._numerics.laws import StructuredLaws
from .._numerics.piecewise import Piecewise
from .._numerics.upwind import UpwindSystem
from ..culture import Culture
from ..errors import SimulationError
from .replay import Check, Setup, Solver


class UpwindSetup(Setup):
    def __init__(
        self,
        culture: Culture,
        laws: Sequence[StructuredLaws],
        demands: Sequence[float],
        rtol: float,
        cells: int,
        dt: float,
    ) -> None:
        super().__init__(culture, laws, demands, rtol)
        self.cells, self.dt = cells, dt
        self.system = UpwindSystem(laws, cells, demands, culture.reactor.volume)

    def solver(self, time: float, substrate: float) -> Solver:
        return _UpwindSolver(self, time, substrate)


class _UpwindSolver(Solver):
    def _new_steppers(self) -> list[Any]:
        return [UpwindStepper(self._setup.system, self._setup.dt, self._start[1])]

    def _one_cell(self, stepper: int, strain: int, masses: InitialMasses) -> Array:
        return masses.on_grid(self._setup.cells)

    def _trusted_rows(self, times: Array, check: Check) -> Array:
        return self._rows(times, check)[0]

    def _density(self, time: float, strain: int, check: Check) -> Piecewise:
        self._rows(np.array([time]), check)
        return density_of_nodes(self._steppers[0].values(time, strain))

    def _failure(self, status: int, stepper: Any) -> Exception:
        if status == Status.STEP_UNSTABLE:
            return SimulationError(
                f"dt = {self._setup.dt:g} passes the Courant limit at time {stepper.time:g}; the "
                f"largest stable dt there is {stepper.stable_dt:.6g}. Lower dt, or use fewer cells"
            )
        error = super()._failure(status, stepper)
        if status == Status.SUBSTRATE_DEPLETED:
            error.args = (f"{error}; or else dt = {self._setup.dt:g} is too long for the uptake",)
        return error
