"""Individuals while a strain is rare, and a density while it is common."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import positive, whole
from .._numerics.galerkin import Lumped
from .._numerics.laws import (
    StructuredLaws,
    UnstructuredLaws,
    tabulate_strain,
    tabulate_unstructured,
)
from .._solvers.galerkin import GalerkinSetup
from ..culture import Culture, Strain
from ._bdp import BDP
from ._hybrid_simulation import HybridSimulation
from ._ibm import IBM
from ._simulation import Simulation
from ._tabulated import TabulatedModel


class Hybrid(TabulatedModel[GalerkinSetup]):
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
        self._discrete: list[IBM | BDP] = []
        for structured in (True, False):
            inocula = tuple(
                each for each in culture.inocula if each.strain._is_structured == structured
            )
            if inocula:
                part = replace(culture, inocula=inocula)
                self._discrete.append(IBM(part, self.max_cells) if structured else BDP(part))

    def start(self, rng: Any = None) -> Simulation:
        return HybridSimulation(self, self._discrete, self.threshold, rng)

    def _tabulate(self, strains: Sequence[Strain], s_max: float) -> GalerkinSetup:
        """Each strain has a block for its density, and one for the uptake of its individuals."""
        densities: list[StructuredLaws | Lumped] = []
        uptakes = []
        for strain, mass in zip(strains, self._masses(), strict=True):
            if strain._is_structured:
                laws = tabulate_strain(strain, mass, s_max)
                densities.append(laws)
                mu = _typical_growth(laws)
            else:
                lumped = tabulate_unstructured(strain, mass, s_max)
                rate = max(float(table(table.edges).max()) for table in lumped.tables)
                densities.append(Lumped(lumped, mass, rate, growing=True))
                mu = lumped.mu
            uptakes.append(Lumped(UnstructuredLaws(mu, None, 0.0, mass), mass, 0.0, growing=False))
        return GalerkinSetup(self.culture, [*densities, *uptakes], 2 * self._demands(), 1e-6)


def _typical_growth(laws: StructuredLaws) -> Any:
    """About the specific growth rate of the strain's cells, against the substrate."""
    x = np.minimum(laws.typical_mass * np.linspace(0.2, 1.6, 15), 1)
    weights = laws.growth.by_mass(x).mean(axis=0) / laws.typical_mass
    speeds = laws.growth.by_substrate
    return speeds.with_coefficients((weights @ speeds.coefficients)[:, None])
