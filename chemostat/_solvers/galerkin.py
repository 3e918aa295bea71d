"""The IDE's default scheme: solve on a mesh and on its halves, and refine where they differ."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._checks import Array
from .._core.densities.continuum import Continuum
from .._numerics.density import density_of_contents
from .._numerics.drawn import DrawnMasses
from .._numerics.galerkin import plan_density
from .._numerics.initial import InitialMasses
from .._numerics.laws import StructuredLaws, UnstructuredLaws
from .._numerics.medium import Medium
from .._numerics.mesh import Limits, first_mesh, halved, own_part, refined
from .._numerics.network import families
from .._numerics.piecewise import Piecewise
from .._numerics.plans import ContinuumPlan, plan_biomass
from ..culture._parts import Dose
from ..errors import AccuracyWarning
from .failures import vessel_failure
from .readings import Readings
from .replay import Change, ReplayingSolver, Setup
from .solver import Check, never_cancelled

Meshes = dict[int, Array]  # by strain

_MOST_ELEMENTS = 128  # of the coarse mesh; the work of a step grows as the square
_DENSITY_ELEMENTS = 48
_FIRST_PEAK = 0.01  # of what the cells could make
_FED_PEAK = 1e-3  # of what could flow into a strain in a generation
_STEP_SHARES = (0.3, 0.1)  # of the tolerance, for each step of the two steppers


class GalerkinSetup(Setup):
    """Strains that routes join share a mesh. ``opens`` is as in `ContinuumPlan`."""

    def __init__(
        self,
        medium: Medium,
        laws: list[StructuredLaws | UnstructuredLaws],
        rtol: float,
        opens: bool = True,
    ) -> None:
        structured = {i: each for i, each in enumerate(laws) if isinstance(each, StructuredLaws)}
        super().__init__(medium, structured, rtol)
        self.biomasses, self._opens = [plan_biomass(each) for each in laws], opens
        self._families = [  # the units of mass of their strains, in the largest
            {i: structured[i].m_max / max(structured[j].m_max for j in family) for i in family}
            for family in families([each.routes for each in laws])
            if family[0] in structured
        ]
        self.first_plans = self.plans(self.first_meshes({}))

    def first_meshes(self, others: dict[int, Array]) -> Meshes:
        """``others`` are spreads of masses that the culture's own inocula lack."""
        spreads = [(i, masses.spread) for (i, _), masses in self.inocula.items()]
        spreads += others.items()
        meshes: Meshes = {}
        for units in self._families:
            own = [units[i] * spread for i, spread in spreads if i in units]
            *relatives, widest = (self.laws[i] for i in sorted(units, key=units.__getitem__))
            edges = first_mesh(widest, own, relatives)
            meshes |= {i: own_part(edges, unit) for i, unit in units.items()}
        return meshes

    def finer_meshes(self, meshes: Meshes, roughness: Meshes, most: int) -> Meshes:
        finer: Meshes = {}
        for units in self._families:
            edges = meshes[max(units, key=units.__getitem__)]
            total = np.zeros(2 * (len(edges) - 1))
            for i in units:
                total[: len(roughness[i])] += roughness[i]
            edges = refined(edges, total, most)
            finer |= {i: own_part(edges, unit) for i, unit in units.items()}
        return finer

    def plans(self, meshes: Meshes) -> list[ContinuumPlan]:
        """On these meshes, and on their halves."""
        return [self._plan(meshes), self._plan({i: halved(mesh) for i, mesh in meshes.items()})]

    def _plan(self, meshes: Meshes) -> ContinuumPlan:
        volume = self.culture.reactor.volume
        densities = {i: plan_density(self.laws[i], mesh, volume) for i, mesh in meshes.items()}
        return ContinuumPlan(self.medium, self.biomasses, densities, self._opens)


def _add_biomass(time: float, dose: Dose, core: Continuum) -> None:
    core.add_biomass(time, dose.strain, dose.biomass, dose.count)


def _add_density(
    time: float, dose: Dose, masses: InitialMasses | DrawnMasses, slack: float, core: Continuum
) -> None:
    plan = core.plan.densities[dose.strain]
    seeding = masses.seeding(plan.operators.edges, plan.laws, dose.count)
    core.add_density(time, dose.strain, seeding, slack)


def _correct(record: Array, core: Continuum) -> None:
    core.correct(record)


class GalerkinSolver(ReplayingSolver[GalerkinSetup, Continuum]):
    def __init__(self, setup: GalerkinSetup, time: float, levels: Array) -> None:
        super().__init__(setup, time, levels)
        self._plans, self._step_tolerance = setup.first_plans, setup.rtol
        peaks = self._row.copy()
        # A product that has only begun to appear is no measure of its own error.
        peaks.levels[:] = np.maximum(levels, _FIRST_PEAK * setup.medium.made)
        peaks.levels[1:] = np.maximum(peaks.levels[1:], 10 * setup.medium.small[1:])
        self.limits = Limits(peaks.curves + np.finfo(float).tiny, setup.rtol, setup.rtol)
        self._mesh_was_refined = False  # and the steps have not been shortened since
        self._heavy: dict[int, Array] = {}  # the spreads of cells that lay beyond a mesh
        self._routes = setup.first_plans[0].network.table
        # The strains whose cohorts are no ladder that holds the whole density.
        self._has_points: set[int] = {*self._routes["target"].tolist()}

    def add(self, time: float, dose: Dose, now: Readings, check: Check) -> None:
        super().add(time, dose, now, check)
        np.maximum(self.limits.peaks, now.curves, out=self.limits.peaks)
        self.limits.allowed = max(self.limits.allowed, Limits.noise_share * dose.noise)
        self.limits.escaped = max(self.limits.escaped, Limits.noise_share * dose.noise)

    def note_corrections(self, records: list[Array]) -> None:
        """Those that a `Coupling` has already made to the steppers."""
        self._history += [Change(record[0], partial(_correct, record)) for record in records]
        self._replayed += len(records)

    def move_to(self, time: float, plan: GalerkinSetup, now: Readings) -> None:
        super().move_to(time, plan, now)
        self._plans = (
            plan.plans(plan.first_meshes(self._heavy)) if self._heavy else plan.first_plans
        )

    def reach(self, time: float, check: Check) -> Sequence[Continuum]:
        """The coarse stepper and the fine one, at this time and unchecked."""
        self._rows(np.array([time]), check)
        return self._steppers

    def contents(self, time: float, strain: int, check: Check) -> tuple[Array, Array, Array, Array]:
        """The fine mesh, its modes, and the masses and counts of its cohorts, all unchecked."""
        _, fine = self.reach(time, check)
        return fine.plan.densities[strain].operators.edges, *fine.contents(time, strain)

    def density_on(self, stepper: Continuum, time: float, strain: int) -> Piecewise:
        edges = stepper.plan.densities[strain].operators.edges
        points = strain in self._has_points
        return density_of_contents(edges, *stepper.contents(time, strain), points=points)

    def _new_steppers(self) -> list[Continuum]:
        return [
            Continuum(plan, share * self._step_tolerance, *self._start)
            for plan, share in zip(self._plans, _STEP_SHARES, strict=True)
        ]

    def _addition(self, time: float, dose: Dose) -> Callable[[Continuum], None]:
        if dose.strain not in self._setup.laws:
            return partial(_add_biomass, time, dose)
        masses = self._setup.masses(dose)
        if masses.spread[-1] > self._meshes[dose.strain][-1]:
            self._heavy[dose.strain] = masses.spread
            self._steppers = ()
            self._plans = self._setup.plans(self._setup.first_meshes(self._heavy))
        if masses.points is not None:
            self._has_points.add(dose.strain)
        slack = max(Limits.noise_share * dose.noise / self._step_tolerance, 1)
        return partial(_add_density, time, dose, masses, slack)

    def _drawn(self, time: float, strain: int) -> DrawnMasses:
        contents, m_max = (
            self.contents(time, strain, never_cancelled),
            self._setup.laws[strain].m_max,
        )
        return DrawnMasses(m_max, *contents, strain in self._has_points)

    def _trusted_rows(self, times: Array, check: Check) -> Readings:
        limits = self.limits
        earlier: list[tuple[int, float]] = []
        while True:
            coarse, fine = self._rows(times, check)
            stop, settled = len(fine), True
            if (outgrown := fine.escaped > limits.escaped).any():
                # Once both meshes agree that cells outgrow m_max, what follows does not matter.
                stop = int(outgrown.any(axis=1).argmax())
                agree = np.abs(fine.escaped - coarse.escaped) <= fine.escaped / 2
                settled = bool((outgrown & agree).any())
            peaks = self._peaks(fine[:stop])
            errors = np.abs(fine.curves[:stop] - coarse.curves[:stop]) / peaks
            error = errors.max(initial=0)
            if error <= limits.allowed and settled:
                if self._step_tolerance <= limits.allowed:
                    break
                self._steppers, self._step_tolerance = (), limits.allowed
            elif self._is_hopeless(error, earlier) or not self._refine(_MOST_ELEMENTS, error):
                if error > limits.allowed:
                    self._warn(error, times[np.argmax(errors.max(axis=1))])
                break
        if stop:
            limits.peaks[:] = peaks[-1]
        return fine[: stop + 1]

    def _peaks(self, rows: Readings) -> Array:
        """A strain that has only begun to be fed is no measure of its own error."""
        highest = rows.copy()
        highest.curves[:] = np.maximum(np.maximum.accumulate(rows.curves), self.limits.peaks)
        for source, target, peak in self._routes[["source", "target", "peak"]].tolist():
            share = _FED_PEAK * min(peak / (self._plans[0].rate or peak or 1), 1)
            for curve in (highest.biomass, highest.count):
                curve[:, target] = np.maximum(curve[:, target], share * curve[:, source])
        return highest.curves

    def _density(self, time: float, strain: int, check: Check) -> Piecewise:
        while True:
            coarse, fine = (self.density_on(each, time, strain) for each in self.reach(time, check))
            _, _, masses, _ = self.contents(time, strain, check)
            x = fine.samples(5)
            close = np.abs(fine(x) - coarse(x)).max() <= 5 * self._setup.rtol**0.5 * fine(x).max()
            averaged = masses.size and strain in self._has_points
            if averaged or close or not self._refine(_DENSITY_ELEMENTS):
                return fine

    @property
    def _most_escaped(self) -> float:
        return self.limits.escaped

    @property
    def _meshes(self) -> Meshes:
        return {i: each.operators.edges for i, each in self._plans[0].densities.items()}

    def _is_hopeless(self, error: float, earlier: list[tuple[int, float]]) -> bool:
        """Whether the error falls too slowly for the finest mesh to be worth its cost."""
        elements = max((len(mesh) - 1 for mesh in self._meshes.values()), default=0)
        earlier.append((elements, error))
        coarser = [attempt for attempt in earlier if attempt[0] <= elements / 2]
        if elements < _MOST_ELEMENTS / 3 or not coarser or not error * coarser[-1][1] > 0:
            return False
        order = np.log(coarser[-1][1] / error) / np.log(elements / coarser[-1][0])
        reachable = error * (elements / _MOST_ELEMENTS) ** (max(order, 0) + 2)
        return bool(reachable > self.limits.allowed)

    def _refine(self, most: int, error: float = 0.0) -> bool:
        """False if no mesh may be finer, and no step shorter."""
        meshes, rtol, allowed = self._meshes, self._setup.rtol, self.limits.allowed
        roughness = {i: self._steppers[-1].roughness(i) for i in meshes}
        # A small error that outlives a finer mesh is likely to be the steps', and they cost less.
        suspect = self._mesh_was_refined and allowed < error < 10 * allowed
        if self._step_tolerance > rtol * (0.003 if not meshes else 0.1 if suspect else np.inf):
            self._steppers, self._mesh_was_refined = (), False
            self._step_tolerance = 0.3 * min(self._step_tolerance, rtol)
            return True
        finer = self._setup.finer_meshes(meshes, roughness, most)
        if all(len(finer[i]) == len(mesh) for i, mesh in meshes.items()):
            return False
        # Steps need not be much truer than the mesh, while that is still far off.
        tight = max(0.7 * min(self._step_tolerance, rtol), min(0.1 * rtol, self._step_tolerance))
        self._step_tolerance = error / 30 if error > 100 * allowed else tight
        self._steppers, self._plans, self._mesh_was_refined = (), self._setup.plans(finer), True
        return True

    def _failure(self, status: int, stepper: Continuum) -> Exception:
        return vessel_failure(status, stepper.time, self._setup.medium, stepper.faults)

    def _warn(self, error: float, time: float) -> None:
        warnings.warn(
            f"the IDE's curves may be off by {error:.1g} at time {time:g}, more than rtol = "
            f"{self.limits.allowed:g}, and a finer mesh would not close the gap. Jumps and narrow "
            "peaks that nothing smooths out converge slowly; raise rtol, or spread the masses",
            AccuracyWarning,
            stacklevel=2,
        )
        self.limits.allowed = 10 * error
