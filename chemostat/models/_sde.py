"""The diffusion approximation of the birth-death process."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import positive
from .._core.individuals.sde import DiffusionEngine
from .._numerics.plans import BirthDeathPlan, VesselPlan
from ..culture import Culture, Inoculum, Strain
from ._bdp import birth_death_plan
from ._simulation import Simulation
from ._stochastic import EngineSimulation
from ._tabulated import TabulatedModel

_STEP, _LONGEST_STEP = 0.005, 0.2  # in units of the fastest rate of events


class SDE(TabulatedModel[VesselPlan[BirthDeathPlan]]):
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

    def start(self, rng: Any = None) -> Simulation:
        return _DiffusionSimulation(self, rng)

    def _tabulate(self, strains: Sequence[Strain], s_max: float) -> VesselPlan[BirthDeathPlan]:
        # There is no thinning, so one band of substrate serves.
        plans = birth_death_plan(self, strains, s_max).strains
        return VesselPlan([replace(each, bands=np.array([0, s_max])) for each in plans])


class _DiffusionSimulation(EngineSimulation[DiffusionEngine]):
    _counts_whole_cells = False

    def __init__(self, model: SDE, rng: Any) -> None:
        self._steps = (_STEP, math.inf) if model.dt is None else (_LONGEST_STEP, model.dt)
        super().__init__(model, rng)

    def _new_engine(self, plan: Any, earlier: DiffusionEngine | None) -> DiffusionEngine:
        volume = self.culture.reactor.volume
        engine = DiffusionEngine(plan, self.rng, volume, self._time, self._row[0], *self._steps)
        for strain, count in enumerate(self.state.count if earlier else ()):
            engine.add(self._time, strain, count)
        return engine

    def _cells_in(self, inoculum: Inoculum) -> float:
        return inoculum._count(self.culture.reactor.volume)

    def _add(self, inoculum: Inoculum, strain: int, count: float) -> None:
        self._engine.add(self._time, strain, count)
