"""The birth-death process."""

import numpy as np

from .._checks import Array
from .._limits import MOST_EVENTS, Pace
from .._numerics.medium import Medium
from .._numerics.plans import VesselPlan, plan_birth_death
from .._solvers.individuals import IndividualSolver
from ..culture._parts import dose_of, timetable
from ._built_in import BuiltInModel


class BDP(BuiltInModel[VesselPlan]):
    """Cells of one mass that divide at rate μ(S) and leave at rate D, simulated exactly.

    This is the paper's Algorithm 1. The cells' mass is the mean of the inoculum's masses.

    Parameters
    ----------
    culture : Culture
        Its strains need a `SpecificGrowthRate` or a `Metabolism`, and its inocula need masses.
    """

    _is_stochastic = True

    def _plan(self, medium: Medium) -> VesselPlan:
        return VesselPlan(medium, [*map(plan_birth_death, self._unstructured_laws(medium))])

    def _paces(self, plan: VesselPlan) -> tuple[Pace, ...]:
        doses = [dose_of(self.culture, each) for each in timetable(self.culture) if each.time == 0]
        count, rate = sum(dose.count for dose in doses), max(each.rate for each in plan.strains)
        if not count * rate:
            return ()
        cause, cure = f"the BDP, with {count:.3g} cells,", "use Hybrid, the SDE or the ODE"
        return (Pace(cause, 1 / (count * rate), cure, rate, MOST_EVENTS),)

    def _solver(
        self, plan: VesselPlan, levels: Array, rng: np.random.Generator
    ) -> IndividualSolver:
        return IndividualSolver(plan, levels, rng)
