"""The birth-death process."""

from collections.abc import Sequence
from typing import Any

from .._core.individuals.bdp import BirthDeathEngine
from .._numerics.plans import BirthDeathPlan, VesselPlan, plan_birth_death
from ..culture import Inoculum, Strain
from ._simulation import Simulation
from ._stochastic import EngineSimulation
from ._tabulated import TabulatedModel

_MOST_CELLS = 2**53  # past this, one cell is lost in the rounding of the rates


class BDP(TabulatedModel[VesselPlan[BirthDeathPlan]]):
    """Cells of one mass that divide at rate μ(S) and leave at rate D, simulated exactly.

    This is the paper's Algorithm 1. The cells' mass is the mean of the inoculum's masses.

    Parameters
    ----------
    culture : Culture
        Its strains need a `SpecificGrowthRate`, and its inocula need masses.
    """

    _is_stochastic = True

    def start(self, rng: Any = None) -> Simulation:
        return BirthDeathSimulation(self, rng)

    def _tabulate(self, strains: Sequence[Strain], s_max: float) -> VesselPlan[BirthDeathPlan]:
        return birth_death_plan(self, strains, s_max)


def birth_death_plan(
    model: TabulatedModel[Any], strains: Sequence[Strain], s_max: float
) -> VesselPlan[BirthDeathPlan]:
    laws = model._unstructured_laws(strains, s_max)
    parts = zip(laws, model._masses(), model._demands(), strict=True)
    return VesselPlan([plan_birth_death(*each) for each in parts])


class BirthDeathSimulation(EngineSimulation[BirthDeathEngine]):
    def __init__(self, model: BDP, rng: Any, *, guest: bool = False) -> None:
        self._cell_masses: dict[int, float] = {}  # relative to the usual ones
        super().__init__(model, rng, guest=guest)

    def _set_cell_mass(self, strain: int, ratio: float) -> None:
        self._cell_masses[strain] = ratio
        self._engine.set_cell_mass(strain, ratio)

    def _new_engine(self, plan: Any, earlier: BirthDeathEngine | None) -> BirthDeathEngine:
        volume = self.culture.reactor.volume
        engine = BirthDeathEngine(plan, self.rng, volume, self._time, self._row[0])
        if earlier is not None:
            for strain, count in enumerate(self.state.count):
                engine.add(self._time, strain, int(count))
                engine.set_cell_mass(strain, self._cell_masses.get(strain, 1.0))
        return engine

    def _add(self, inoculum: Inoculum, strain: int, count: int) -> None:
        if count + self.state.count.sum() > _MOST_CELLS:
            raise ValueError(f"count = {count:.3g} is past the BDP's limit of 2**53; use the ODE")
        self._engine.add(self._time, strain, count)
