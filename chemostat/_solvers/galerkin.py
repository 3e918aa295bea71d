"""The IDE's default scheme: solve on a mesh and on its halves, and refine where they differ."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import Array
from .._core.densities.daughters import daughter_matrix
from .._core.densities.ide import GalerkinStepper
from .._numerics.density import density_of_modes
from .._numerics.galerkin import LUMPED_EDGES, GalerkinSystem, Lumped
from .._numerics.mesh import first_mesh, halved, refined
from .._numerics.piecewise import Piecewise
from ..errors import AccuracyWarning
from .replay import Check, Setup, Solver

_MOST_ELEMENTS = 128  # of the coarse mesh; the work of a step grows as the square
_DENSITY_ELEMENTS = 48
_STEP_SHARES = (0.3, 0.1)  # of the tolerance, for each step of the two steppers


class GalerkinSetup(Setup):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.first_systems = self.systems(
            [
                LUMPED_EDGES
                if isinstance(laws, Lumped)
                else first_mesh(laws, [each.spread for each in self.masses_of(strain)])
                for strain, laws in enumerate(self.laws)
            ]
        )

    def systems(self, meshes: Sequence[Array]) -> list[GalerkinSystem]:
        """The system on these meshes, and on their halves."""
        volume = self.culture.reactor.volume
        return [
            GalerkinSystem(self.laws, each, self.demands, volume, daughter_matrix)
            for each in (meshes, [halved(mesh) for mesh in meshes])
        ]

    def solver(self, time: float, substrate: float) -> "GalerkinSolver":
        return GalerkinSolver(self, time, substrate)


class GalerkinSolver(Solver):
    def __init__(self, setup: GalerkinSetup, time: float, substrate: float) -> None:
        super().__init__(setup, time, substrate)
        self._systems = setup.first_systems
        self._target = self._allowed = self._step_tolerance = setup.rtol
        # Errors are relative to these. Blocks past the culture's strains are not checked.
        self._peaks = np.full(1 + 2 * self._strains, np.finfo(float).tiny)
        self._peaks[0] += substrate
        self._peaks[1:].reshape(2, -1)[:, len(setup.culture.strains) :] = np.inf

    def add(self, time: float, strain: int, masses: Any, count: float, biomass: float) -> None:
        super().add(time, strain, masses, count, biomass)
        own = slice(1 + strain, None, self._strains)
        self._peaks[own] = np.maximum(self._peaks[own], [biomass, count])

    def move_to(self, setup: Any) -> None:
        super().move_to(setup)
        self._systems = setup.first_systems

    def relax(self, tolerance: float) -> None:
        """Ask no more than this of the mesh from now on, and a hundredth of it of each step."""
        self._allowed = max(self._allowed, tolerance)
        self._target = max(self._target, tolerance / 100)
        self._step_tolerance = max(self._step_tolerance, self._target)
        for stepper, share in zip(self._steppers, _STEP_SHARES, strict=False):
            stepper.tolerance = share * self._step_tolerance

    def step_end(self, time: float, check: Check) -> float:
        """The end of the fine mesh's step that follows this time. `peek` works up to it."""
        self.peek(np.array([np.nextafter(time, np.inf)]), check)
        return float(self._steppers[-1].end)

    def verify(self, time: float, check: Check) -> None:
        """Compare the meshes at this time, and refine them if they differ."""
        times, curves = np.array([time]), len(self._peaks)
        coarse, fine = (rows[0] for rows in self._rows(times, check))
        peaks = np.maximum(self._peaks, fine[:curves])
        close = (np.abs(fine - coarse)[:curves] <= self._allowed * peaks).all()
        if close and fine[curves:].max() <= self._setup.rtol:
            self._peaks = peaks
        else:
            self.record(times, np.empty((1, len(fine))), np.zeros(1), check)

    def peek(self, times: Array, check: Check) -> Array:
        """The fine mesh's rows, unchecked."""
        self._replay(check)
        return self._run(self._steppers[-1], times, check)

    def peek_density(self, time: float, strain: int, check: Check) -> Piecewise:
        self.peek(np.array([time]), check)
        density = self._density_on(-1, time, strain, averaged=False)
        return density.stretched(self._setup.laws[strain].m_max)

    def _new_steppers(self) -> list[Any]:
        return [
            GalerkinStepper(system, share * self._step_tolerance, *self._start)
            for system, share in zip(self._systems, _STEP_SHARES, strict=True)
        ]

    def _one_cell(self, stepper: int, strain: int, masses: Any) -> Array:
        """``masses`` may be the modes themselves, for a strain that has no mesh."""
        edges = self._systems[stepper].strains[strain].edges
        return masses if isinstance(masses, np.ndarray) else masses.modes(edges)

    def _trusted_rows(self, times: Array, check: Check) -> Array:
        curves, rtol = len(self._peaks), self._setup.rtol
        earlier: list[tuple[int, float]] = []
        while True:
            coarse, fine = self._rows(times, check)
            escaped = fine[:, curves:]
            # Once both meshes agree that cells outgrow m_max, what follows does not matter.
            stop = int(np.argmax(np.append((escaped > rtol).any(axis=1), True)))
            settled = stop == len(fine) or bool(
                ((escaped > rtol) & (np.abs(escaped - coarse[:, curves:]) <= escaped / 2)).any()
            )
            peaks = np.maximum.accumulate(np.vstack([self._peaks, fine[:stop, :curves]]))
            errors = np.abs(fine - coarse)[:stop, :curves] / peaks[1:]
            error = errors.max(initial=0)
            if error <= self._allowed and settled:
                if self._step_tolerance <= self._allowed:
                    break
                self._steppers, self._step_tolerance = [], self._allowed
            elif self._is_hopeless(error, earlier) or not self._refine(_MOST_ELEMENTS, error):
                if error > self._allowed:
                    self._warn(error, times[np.argmax(errors.max(axis=1))])
                break
        self._peaks = peaks[-1]
        return fine[: stop + 1]

    def _density(self, time: float, strain: int, check: Check) -> Piecewise:
        averaged = any(each.points is not None for each in self._setup.masses_of(strain))
        while True:
            self._rows(np.array([time]), check)
            coarse, fine = (self._density_on(i, time, strain, averaged=averaged) for i in (0, 1))
            x = fine.samples(5)
            allowed = 5 * np.sqrt(self._setup.rtol) * fine(x).max()
            close = np.abs(fine(x) - coarse(x)).max() <= allowed
            if averaged or close or not self._refine(_DENSITY_ELEMENTS):
                return fine

    def _density_on(self, mesh: int, time: float, strain: int, *, averaged: bool) -> Piecewise:
        edges = self._systems[mesh].strains[strain].edges
        return density_of_modes(edges, self._steppers[mesh].modes(time, strain), averaged=averaged)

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
        ends = np.cumsum([len(each.edges) - 1 for each in self._systems[1].strains])
        roughness = np.split(self._steppers[-1].roughness, ends[:-1])
        finer = [
            mesh if isinstance(laws, Lumped) else refined(mesh, rough, most)
            for laws, mesh, rough in zip(self._setup.laws, meshes, roughness, strict=True)
        ]
        same = all(len(new) == len(old) for new, old in zip(finer, meshes, strict=True))
        lumped = all(isinstance(laws, Lumped) for laws in self._setup.laws)
        if same and not (lumped and self._step_tolerance > 1e-3 * self._target):
            return False
        self._steppers, self._systems = [], self._setup.systems(finer)
        # Steps need not be much truer than the mesh, while that is still far off.
        tight = max(0.7 * min(self._step_tolerance, self._target), 0.1 * self._target)
        loose = error / 30 if error > 100 * self._allowed else tight
        self._step_tolerance = 0.1 * self._step_tolerance if lumped else loose
        return True

    def _warn(self, error: float, time: float) -> None:
        warnings.warn(
            f"the IDE's curves may be off by {error:.1g} at time {time:g}, more than rtol = "
            f"{self._allowed:g}, and a finer mesh would not close the gap. Point masses and "
            "jumps that nothing smooths out converge slowly; raise rtol, or spread the masses",
            AccuracyWarning,
            stacklevel=2,
        )
        self._allowed = 10 * error
