"""The IDE's two schemes, between a simulation and the compiled steppers."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._core.engine import Status
from .._core.ide import GalerkinStepper
from .._core.upwind import UpwindStepper
from .._numerics.density import density_of_modes, density_of_nodes
from .._numerics.galerkin import GalerkinSystem
from .._numerics.initial import InitialMasses
from .._numerics.laws import StructuredLaws
from .._numerics.mesh import first_mesh, halved, refined
from .._numerics.piecewise import Piecewise
from .._numerics.upwind import UpwindSystem
from ..culture import Culture
from ..errors import AccuracyWarning, SimulationError
from ._failures import failure

_MOST_ELEMENTS = 128  # of the coarse mesh; the work of a step grows as the square
_DENSITY_ELEMENTS = 48
_BATCH = 256  # outputs between two checks, so that an error is found before the run is over

Check = Callable[[], None]


class _Change(NamedTuple):
    time: float
    inputs: tuple[float, float] | None
    inoculum: int | None


class _Setup:
    """What all runs of one model share."""

    def __init__(
        self,
        culture: Culture,
        laws: Sequence[StructuredLaws],
        masses: Mapping[int, InitialMasses],
        demands: Sequence[float],
        rtol: float,
    ) -> None:
        """``masses`` is by the inoculum's place in the culture."""
        self.culture, self.laws, self.masses = culture, laws, masses
        self.demands, self.rtol = demands, rtol

    def masses_of(self, strain: int) -> list[InitialMasses]:
        inocula = self.culture.inocula
        return [
            each for i, each in self.masses.items() if self.culture._index(inocula[i]) == strain
        ]


class GalerkinSetup(_Setup):
    def __init__(self, *shared: Any) -> None:
        super().__init__(*shared)
        self.first_systems = self.systems(
            [
                first_mesh(laws, [each.spread for each in self.masses_of(strain)])
                for strain, laws in enumerate(self.laws)
            ]
        )

    def systems(self, meshes: Sequence[Array]) -> list[GalerkinSystem]:
        """The system on these meshes, and on their halves."""
        volume = self.culture.reactor.volume
        return [
            GalerkinSystem(self.laws, each, self.demands, volume)
            for each in (meshes, [halved(mesh) for mesh in meshes])
        ]

    def solver(self) -> "Solver":
        return _GalerkinSolver(self)


class UpwindSetup(_Setup):
    def __init__(self, *shared: Any) -> None:
        *shared_only, self.cells, self.dt = shared
        super().__init__(*shared_only)
        self.system = UpwindSystem(self.laws, self.cells, self.demands, self.culture.reactor.volume)

    def solver(self) -> "Solver":
        return _UpwindSolver(self)


class Solver(ABC):
    """Keeps every change that it was given, so that it can start again at any time.

    It does so on a finer mesh, on wider tables, and after an interruption.
    """

    def __init__(self, setup: Any) -> None:
        self._setup = setup
        self._strains = len(setup.laws)
        self._history: list[_Change] = []
        self._steppers: list[Any] = []  # the most accurate comes last
        self._replayed = 0

    @abstractmethod
    def _new_steppers(self) -> list[Any]: ...

    @abstractmethod
    def _one_cell(self, stepper: int, strain: int, masses: InitialMasses) -> Array: ...

    @abstractmethod
    def _trusted_rows(self, times: Array, check: Check) -> Array: ...

    @abstractmethod
    def _densities(self, time: float, check: Check) -> list[Piecewise]: ...

    def set_inputs(self, time: float, dilution: float, feed: float) -> None:
        self._history.append(_Change(time, (dilution, feed), None))

    def add(self, time: float, inoculum: int) -> None:
        self._history.append(_Change(time, None, inoculum))

    def moved_to(self, setup: GalerkinSetup | UpwindSetup) -> "Solver":
        solver = setup.solver()
        for change in self._history:
            if change.inoculum is None:
                solver._history.append(change)
            else:
                solver.add(change.time, change.inoculum)
        return solver

    def record(self, times: Array, rows: Array, washout_times: Array, check: Check) -> None:
        curves = slice(1 + 2 * self._strains)
        with self._restarting_if_interrupted():
            done = 0
            while done < len(times):
                found = self._trusted_rows(times[done : done + _BATCH], check)
                outgrown = np.argwhere(found[:, curves.stop :] > self._setup.rtol)
                good = outgrown[0, 0] if len(outgrown) else len(found)
                rows[done : done + good, curves] = np.maximum(found[:good, curves], 0)
                rows[done : done + good, curves.stop :] = washout_times
                done += good
                if len(outgrown):
                    name = self._setup.culture.strains[outgrown[0, 1]].name
                    raise failure(Status.CELLS_OUTGROWN, times[done], name)

    def densities(self, time: float, check: Check) -> list[Piecewise]:
        """For each strain, in cells per unit of real mass."""
        with self._restarting_if_interrupted():
            tables = self._densities(time, check)
        return [
            Piecewise(table.edges * laws.m_max, table.coefficients / laws.m_max)
            for table, laws in zip(tables, self._setup.laws, strict=True)
        ]

    @contextmanager
    def _restarting_if_interrupted(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._steppers = []  # they may be ahead of the simulation
            raise

    def _rows(self, times: Array, check: Check) -> list[Array]:
        """Each stepper's rows. They stop short of a failure, which is raised if it comes first."""
        if not self._steppers:
            self._steppers, self._replayed = self._new_steppers(), 0
        for change in self._history[self._replayed :]:
            for number, stepper in enumerate(self._steppers):
                self._run(stepper, np.array([change.time]), check)
                self._apply(change, number, stepper)
            self._replayed += 1
        rows = [self._run(stepper, times, check) for stepper in self._steppers]
        return [each[: min(map(len, rows))] for each in rows]

    def _apply(self, change: _Change, number: int, stepper: Any) -> None:
        if change.inputs is not None:
            stepper.set_inputs(change.time, *change.inputs)
            return
        culture = self._setup.culture
        inoculum = culture.inocula[change.inoculum]
        strain = culture._index(inoculum)
        one_cell = self._one_cell(number, strain, self._setup.masses[change.inoculum])
        stepper.add(
            change.time, strain, one_cell.ravel() * float(inoculum._count(culture.reactor.volume))
        )

    def _run(self, stepper: Any, times: Array, check: Check) -> Array:
        rows = np.empty((len(times), 1 + 3 * self._strains))
        done = 0
        while (status := stepper.record(times[done:], rows[done:])) != Status.DONE:
            done += stepper.filled
            if status == Status.UNFINISHED:
                check()
            elif done:
                return rows[:done]
            else:
                raise self._failure(status, stepper)
        return rows

    def _failure(self, status: int, stepper: Any) -> Exception:
        return failure(status, stepper.time)


class _UpwindSolver(Solver):
    def _new_steppers(self) -> list[Any]:
        return [UpwindStepper(self._setup.system, self._setup.dt, self._setup.culture.substrate)]

    def _one_cell(self, stepper: int, strain: int, masses: InitialMasses) -> Array:
        return masses.on_grid(self._setup.cells)

    def _trusted_rows(self, times: Array, check: Check) -> Array:
        return self._rows(times, check)[0]

    def _densities(self, time: float, check: Check) -> list[Piecewise]:
        self._rows(np.array([time]), check)
        return [density_of_nodes(self._steppers[0].values(time, i)) for i in range(self._strains)]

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


class _GalerkinSolver(Solver):
    """Solves on a mesh and on its halves. Where they differ by more than ``rtol``, it refines."""

    def __init__(self, setup: GalerkinSetup) -> None:
        super().__init__(setup)
        self._systems = setup.first_systems
        self._step_tolerance = setup.rtol
        self._peaks = np.full(1 + 2 * self._strains, np.finfo(float).tiny)
        self._peaks[0] += setup.culture.substrate
        self._allowed = setup.rtol

    def _new_steppers(self) -> list[Any]:
        return [
            GalerkinStepper(system, share * self._step_tolerance, self._setup.culture.substrate)
            for system, share in zip(self._systems, (0.3, 0.1), strict=True)
        ]

    def add(self, time: float, inoculum: int) -> None:
        super().add(time, inoculum)
        culture = self._setup.culture
        cells, volume = culture.inocula[inoculum], culture.reactor.volume
        own = slice(1 + culture._index(cells), None, self._strains)
        self._peaks[own] = np.maximum(
            self._peaks[own], [cells._biomass(volume), cells._count(volume)]
        )

    def _one_cell(self, stepper: int, strain: int, masses: InitialMasses) -> Array:
        return masses.modes(self._systems[stepper].strains[strain].edges)

    def _trusted_rows(self, times: Array, check: Check) -> Array:
        curves = len(self._peaks)
        earlier: list[tuple[int, float]] = []
        while True:
            coarse, fine = self._rows(times, check)
            escaped = fine[:, curves:]
            # Once both meshes agree that cells outgrow m_max, what follows does not matter.
            beyond = (escaped > self._setup.rtol).any(axis=1)
            doubt = np.abs(escaped - coarse[:, curves:]) > 0.5 * escaped
            certain = ((escaped > self._setup.rtol) & ~doubt).any(axis=1)
            stop = int(np.argmax(np.append(beyond, True)))
            peaks = np.maximum.accumulate(np.vstack([self._peaks, fine[:stop, :curves]]))
            errors = np.abs(fine - coarse)[:stop, :curves] / peaks[1:]
            error = errors.max(initial=0)
            if error <= self._allowed and (stop == len(fine) or certain.any()):
                if self._step_tolerance <= self._allowed:
                    break
                self._steppers, self._step_tolerance = [], self._allowed
            elif self._is_hopeless(error, earlier) or not self._refine(_MOST_ELEMENTS, error):
                if error > self._allowed:
                    self._warn(error, times[np.argmax(errors.max(axis=1))])
                break
        self._peaks = peaks[-1]
        return fine[: stop + 1]

    def _densities(self, time: float, check: Check) -> list[Piecewise]:
        while True:
            self._rows(np.array([time]), check)
            pairs = [self._density_pair(time, strain) for strain in range(self._strains)]
            if all(agree for _, agree in pairs) or not self._refine(_DENSITY_ELEMENTS):
                return [density for density, _ in pairs]

    def _density_pair(self, time: float, strain: int) -> tuple[Piecewise, bool]:
        """The fine mesh's density, and whether the coarse mesh's is close to it."""
        averaged = any(each.points is not None for each in self._setup.masses_of(strain))
        coarse, fine = (
            density_of_modes(
                system.strains[strain].edges, stepper.modes(time, strain), averaged=averaged
            )
            for system, stepper in zip(self._systems, self._steppers, strict=True)
        )
        x = fine.samples(5)
        close = np.abs(fine(x) - coarse(x)).max() <= 3 * np.sqrt(self._setup.rtol) * fine(x).max()
        return fine, averaged or bool(close)

    def _is_hopeless(self, error: float, earlier: list[tuple[int, float]]) -> bool:
        """Whether the error falls too slowly for the finest mesh to be worth its cost."""
        elements = max(len(each.edges) - 1 for each in self._systems[0].strains)
        earlier.append((elements, error))
        coarser = [attempt for attempt in earlier if attempt[0] <= elements / 2]
        if elements < _MOST_ELEMENTS / 3 or not coarser or not error * coarser[-1][1] > 0:
            return False
        order = np.log(coarser[-1][1] / error) / np.log(elements / coarser[-1][0])
        return bool(error * (elements / _MOST_ELEMENTS) ** (max(order, 0) + 2) > self._allowed)

    def _refine(self, most: int, error: float = 0.0) -> bool:
        """False if no mesh may be finer."""
        meshes = [each.edges for each in self._systems[0].strains]
        ends = np.cumsum([2 * (len(mesh) - 1) for mesh in meshes])
        roughness = np.split(self._steppers[-1].roughness, ends[:-1])
        finer = [refined(*each, most) for each in zip(meshes, roughness, strict=True)]
        if all(len(new) == len(old) for new, old in zip(finer, meshes, strict=True)):
            return False
        self._steppers, self._systems = [], self._setup.systems(finer)
        # Steps need not be much truer than the mesh, while that is still far off.
        tight = max(0.7 * min(self._step_tolerance, self._setup.rtol), 0.1 * self._setup.rtol)
        self._step_tolerance = error / 30 if error > 100 * self._allowed else tight
        return True

    def _warn(self, error: float, time: float) -> None:
        self._allowed = 10 * error
        warnings.warn(
            f"the IDE's curves may be off by {error:.1g} at time {time:g}, more than rtol = "
            f"{self._setup.rtol:g}, and a finer mesh would not close the gap. Point masses and "
            "jumps that nothing smooths out converge slowly; raise rtol, or spread the masses",
            AccuracyWarning,
            stacklevel=2,
        )
