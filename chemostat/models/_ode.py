"""The classic chemostat."""

import numpy as np

from .._checks import Array, tolerance
from .._numerics.medium import Medium
from .._numerics.plans import ContinuumPlan, plan_biomass
from .._solvers.biomasses import BiomassSolver
from ..culture import Culture
from ._built_in import BuiltInModel


class ODE(BuiltInModel[ContinuumPlan]):
    """The classic chemostat: S' = D (s_in − S) − k μ(S) Y and Y' = (μ(S) − D) Y.

    Parameters
    ----------
    culture : Culture
        Its strains need a `SpecificGrowthRate` or a `Metabolism`.
    rtol : float
        The relative tolerance of each step. The method is implicit, so stiffness costs little.
    """

    _is_stochastic = False

    def __init__(self, culture: Culture, *, rtol: float = 1e-10) -> None:
        self.rtol = tolerance(rtol, least=1e-13)
        super().__init__(culture)

    def _plan(self, medium: Medium) -> ContinuumPlan:
        return ContinuumPlan(medium, [*map(plan_biomass, self._unstructured_laws(medium))], {})

    def _solver(
        self, plan: ContinuumPlan, levels: Array, rng: np.random.Generator
    ) -> BiomassSolver:
        return BiomassSolver(plan, levels, self.rtol)
