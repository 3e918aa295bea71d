"""The classic chemostat."""

import numpy as np

from .._checks import tolerance
from .._numerics.plans import ContinuumPlan, plan_biomass
from .._solvers.biomasses import BiomassSolver
from ..culture import Culture
from ._built_in import BuiltInModel


class ODE(BuiltInModel[ContinuumPlan]):
    """The classic chemostat: S' = D (s_in − S) − k μ(S) Y and Y' = (μ(S) − D) Y.

    Parameters
    ----------
    culture : Culture
        Its strains need a `SpecificGrowthRate`.
    rtol : float
        The relative tolerance of each step. The method is implicit, so stiffness costs little.
    """

    _is_stochastic = False

    def __init__(self, culture: Culture, *, rtol: float = 1e-10) -> None:
        self.rtol = tolerance(rtol, least=1e-13)
        super().__init__(culture)

    def _plan(self, culture: Culture, s_max: float) -> ContinuumPlan:
        pairs = zip(self._unstructured_laws(culture, s_max), culture.strains, strict=True)
        return ContinuumPlan(
            [plan_biomass(laws, strain.biomass_yield) for laws, strain in pairs], {}
        )

    def _solver(
        self, plan: ContinuumPlan, substrate: float, rng: np.random.Generator
    ) -> BiomassSolver:
        return BiomassSolver(plan, substrate, self.rtol)
