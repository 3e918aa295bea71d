"""Individuals while a strain is rare, and a density while it is common."""

import numpy as np

from .._checks import Array, positive, whole
from .._numerics.exits import check_room_for_masses, exits_of
from .._numerics.laws import StructuredLaws, tabulate_strain, tabulate_unstructured
from .._numerics.medium import Medium
from .._numerics.plans import VesselPlan, plan_birth_death, plan_population
from .._solvers.galerkin import GalerkinSetup
from .._solvers.hybrid import HybridPlan, HybridSolver
from ..culture import Culture
from ..culture._parts import is_structured, needed_masses
from ._built_in import BuiltInModel

_RTOL = 1e-6


class Hybrid(BuiltInModel[HybridPlan]):
    """Each strain as exact individuals while it has few cells, and as a density otherwise.

    A strain with masses switches between the IBM and the IDE, and one without between the BDP
    and the ODE. What it neglects is a strain's noise while that is a density.
    `Trajectory.regimes` says which held when.

    Parameters
    ----------
    culture : Culture
        Its inocula need masses.
    threshold : float
        A strain becomes a density at this many cells, and individuals again under half as
        many. 0 gives the deterministic model, and ``math.inf`` the stochastic one.
    max_cells : int
        As in the `IBM`.
    """

    _is_stochastic = True

    def __init__(
        self, culture: Culture, threshold: float = 1000, *, max_cells: int = 10**8
    ) -> None:
        self.threshold = 0.0 if threshold == 0 else positive("threshold", threshold, allow_inf=True)
        self.max_cells = whole("max_cells", max_cells, least=1)
        super().__init__(culture)

    def _plan(self, medium: Medium) -> HybridPlan:
        culture, shelf = medium.tabulated, medium.shelf
        masses = needed_masses(culture, type(self).__name__)
        laws = [
            (tabulate_strain if is_structured(strain) else tabulate_unstructured)(
                strain, mass, medium.s_max, exits, shelf
            )
            for strain, mass, exits in zip(culture.strains, masses, exits_of(culture), strict=True)
        ]
        check_room_for_masses(culture)
        individuals = [
            plan_population(each, culture.reactor.volume, shelf)
            if isinstance(each, StructuredLaws)
            else plan_birth_death(each)
            for each in laws
        ]
        densities = GalerkinSetup(medium, laws, _RTOL, opens=self.threshold == 0)
        return HybridPlan(VesselPlan(medium, individuals, densities.biomasses), densities)

    def _solver(self, plan: HybridPlan, levels: Array, rng: np.random.Generator) -> HybridSolver:
        return HybridSolver(plan, levels, rng, self.threshold, self.max_cells)
