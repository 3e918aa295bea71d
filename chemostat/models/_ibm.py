"""The individual-based model."""

from functools import partial

import numpy as np

from .._checks import Array, whole
from .._numerics.medium import Medium
from .._numerics.plans import VesselPlan, plan_population
from .._solvers.event_log import EventLog
from .._solvers.individuals import IndividualSolver
from ..culture import Culture
from ._built_in import BuiltInModel
from ._simulation import Simulation


class IBM(BuiltInModel[VesselPlan]):
    """Individual cells that grow, divide and leave: exactly the process of Algorithm 2.

    The cost of an event does not grow with the population.

    Parameters
    ----------
    culture : Culture
        Its strains need ``division``, ``kernel`` and ``m_max``, and its inocula need masses.
    max_cells : int
        A run that would hold more raises `PopulationLimitError`.
    """

    _is_stochastic = True

    def __init__(self, culture: Culture, max_cells: int = 10**8) -> None:
        self.max_cells = whole("max_cells", max_cells, least=1)
        super().__init__(culture)

    def _start_logging(self, seed: np.random.SeedSequence) -> Simulation:
        solver = partial(IndividualSolver, max_cells=self.max_cells, log=EventLog(self.culture))
        return self._start_with(solver, seed)

    def _plan(self, medium: Medium) -> VesselPlan:
        laws, volume = self._structured_laws(medium), medium.culture.reactor.volume
        return VesselPlan(medium, [plan_population(each, volume, medium.shelf) for each in laws])

    def _solver(
        self, plan: VesselPlan, levels: Array, rng: np.random.Generator
    ) -> IndividualSolver:
        return IndividualSolver(plan, levels, rng, self.max_cells)
