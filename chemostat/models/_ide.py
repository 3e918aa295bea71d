"""The mass-structured integro-differential equation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, instance, positive, store, tolerance, whole
from .._numerics.kernel import is_halving
from .._solvers.galerkin import GalerkinSetup
from .._solvers.readings import Readings
from .._solvers.replay import Setup, Solver
from .._solvers.upwind import UpwindSetup
from ..culture import Culture, Inoculum, Strain
from ..results import DensitySnapshot
from ._simulation import Simulation, State
from ._tabulated import TabulatedModel

_DEFAULT_RTOL = 1e-6
_MOST_UPWIND_CELLS = 40_000  # its division matrix then takes 13 GB


@dataclass(frozen=True)
class Upwind:
    """The paper's scheme (Appendix A): explicit Euler steps with upwind differences.

    It is of first order, and has no error control.

    Parameters
    ----------
    cells : int
        The number of steps in mass, m_max / Δx.
    dt : float
        The time step.
    """

    cells: int
    dt: float

    def __post_init__(self) -> None:
        store(self, cells=whole("cells", self.cells, least=2), dt=positive("dt", self.dt))
        if self.cells > _MOST_UPWIND_CELLS:
            raise ValueError(
                f"cells = {self.cells} needs a matrix of {8e-9 * self.cells**2:.0f} GB; "
                f"use at most {_MOST_UPWIND_CELLS}, or the default scheme"
            )


class IDE(TabulatedModel[Setup]):
    """The density of cells over mass: the IBM's limit in a large population.

    Parameters
    ----------
    culture : Culture
        Its strains need ``division``, ``kernel`` and ``m_max``, and its inocula need masses.
    rtol : float, default 1e-6
        The error allowed in each curve, relative to its largest value so far. The default
        scheme refines its mesh until that is met, and gives an `AccuracyWarning` if it cannot.
    scheme : Upwind, optional
        The paper's scheme, in place of the default. It takes no ``rtol``.
    """

    _is_stochastic = False

    def __init__(
        self, culture: Culture, rtol: float | None = None, *, scheme: Upwind | None = None
    ) -> None:
        if scheme is not None:
            instance("scheme", scheme, Upwind, "Upwind(1000, 0.005)")
            if rtol is not None:
                raise ValueError(f"rtol = {rtol} does not apply to Upwind, whose steps are fixed")
        self._rtol = tolerance(_DEFAULT_RTOL if rtol is None else rtol, least=1e-10)
        self.rtol = self._rtol if scheme is None else None
        self.scheme = scheme
        super().__init__(culture)

    def start(self, rng: Any = None) -> Simulation:
        return _DensitySimulation(self, rng)

    def _tabulate(self, strains: Sequence[Strain], s_max: float) -> Setup:
        laws = self._structured_laws(strains, s_max)
        shared = (self.culture, laws, self._demands(), self._rtol)
        if self.scheme is None:
            return GalerkinSetup(*shared)
        if any(each.kernel is not None and is_halving(each.kernel) for each in strains):
            raise ValueError(
                "Upwind needs a kernel with a density; for halving, use the default scheme"
            )
        return UpwindSetup(*shared, self.scheme.cells, self.scheme.dt)


class _DensitySimulation(Simulation):
    _has_masses = True

    def __init__(self, model: IDE, rng: Any) -> None:
        super().__init__(model.culture, rng)
        self._model, self._s_max = model, model._s_max
        self._solver: Solver = model._tables.solver(0.0, self.culture.substrate)
        self._applied: tuple[float, float] | None = None

    def evolve(self, until: float) -> State:
        self._step(until)
        return self.state

    def inoculate(self, inoculum: Inoculum) -> State:
        self._solver.inoculate(self._time, inoculum)
        return super().inoculate(inoculum)

    def _step(self, until: float) -> None:
        self._sample(np.array([until]), Readings.unfilled(self._strains, 1))

    def _sample(self, times: Array, readings: Readings) -> None:
        rows = readings.table[:, : len(self._row)]
        dilution, feed = inputs = self._dilution.value, self._feed.value
        if inputs != self._applied:
            if feed > self._s_max:
                s_max, setup = self._model._wider_tables(feed)
                self._solver.move_to(setup)
                self._s_max = s_max
            self._solver.tell("set_inputs", self._time, dilution, feed)
            self._applied = inputs
        # A deterministic strain is never washed out once it is in.
        self._solver.record(times, rows, self._row[-self._strains :], self._check_cancelled)
        self._row, self._time = rows[-1].copy(), float(times[-1])

    def _snapshots(self) -> tuple[DensitySnapshot, ...]:
        return tuple(
            DensitySnapshot([self._solver.density(self._time, strain, self._check_cancelled)])
            for strain in range(self._strains)
        )
