"""The diffusion approximation of the birth-death process."""

import math

import numpy as np

from .._checks import Array, positive
from .._limits import Pace
from .._numerics.medium import Medium
from .._numerics.plans import VesselPlan, plan_biomass, plan_diffusion
from .._solvers.individuals import IndividualSolver
from ..culture import Culture
from ._built_in import BuiltInModel

_STEP, _LONGEST_STEP = 0.005, 0.2  # in units of the fastest rate of events


class SDE(BuiltInModel[VesselPlan]):
    """dN = (μ(S) − D) N dt + √((μ(S) + D) N) dW, with the BDP's substrate.

    Counts are real numbers, and washout is absorbing. The cost does not depend on them.

    Parameters
    ----------
    culture : Culture
        As for the `BDP`.
    dt : float, optional
        The longest time step, which is never over 0.2 / (largest μ + D). By default it is
        0.005 / (largest μ + D). The mean is of second order in it, and the variance of first.
    """

    _is_stochastic = True

    def __init__(self, culture: Culture, *, dt: float | None = None) -> None:
        self.dt = None if dt is None else positive("dt", dt)
        super().__init__(culture)

    def _plan(self, medium: Medium) -> VesselPlan:
        steps = (_STEP, math.inf) if self.dt is None else (_LONGEST_STEP, self.dt)
        laws = self._unstructured_laws(medium)
        return VesselPlan(
            medium, [plan_diffusion(each, *steps) for each in laws], [*map(plan_biomass, laws)]
        )

    def _paces(self, plan: VesselPlan) -> tuple[Pace, ...]:
        if self.dt is None:
            return ()
        rate = max(each.rate for each in plan.strains)
        return (Pace(f"dt = {self.dt:g}", self.dt, "raise dt, or leave it out", rate),)

    def _solver(
        self, plan: VesselPlan, levels: Array, rng: np.random.Generator
    ) -> IndividualSolver:
        return IndividualSolver(plan, levels, rng)
