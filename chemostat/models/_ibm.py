"""The individual-based model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import whole
from .._core.individuals.ibm import IndividualEngine
from .._core.recorder import Status
from .._numerics.plans import PopulationPlan, VesselPlan, plan_population
from .._solvers.event_log import EventLog
from .._solvers.failures import too_many_cells
from ..culture import Culture, Inoculum, Strain
from ..results import MassSnapshot
from ._simulation import Simulation
from ._stochastic import EngineSimulation
from ._tabulated import TabulatedModel

_CHUNK = 2**17  # cells drawn at once: more would take memory, and delay Ctrl-C


class IBM(TabulatedModel[VesselPlan[PopulationPlan]]):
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

    def start(self, rng: Any = None) -> Simulation:
        return IndividualSimulation(self, rng, None)

    def _start_logging(self, seed: np.random.SeedSequence) -> Simulation:
        return IndividualSimulation(self, seed, EventLog(self.culture.strains))

    def _tabulate(self, strains: Sequence[Strain], s_max: float) -> VesselPlan[PopulationPlan]:
        laws = self._structured_laws(strains, s_max)
        plans = [plan_population(*each) for each in zip(laws, self._demands(), strict=True)]
        return VesselPlan(plans, [each.ending.by_substrate for each in laws])


class IndividualSimulation(EngineSimulation[IndividualEngine]):
    _has_masses = True

    def __init__(self, model: IBM, rng: Any, log: EventLog | None, *, guest: bool = False) -> None:
        self._max_cells, self._log = model.max_cells, log
        self._units = [plan.mass_unit for plan in model._tables.strains]
        self._added = 0  # of the inoculum in hand, should Ctrl-C interrupt it
        super().__init__(model, rng, guest=guest)

    def _new_engine(self, plan: Any, earlier: IndividualEngine | None) -> IndividualEngine:
        engine = IndividualEngine(
            plan,
            self.rng,
            self.culture.reactor.volume,
            self._time,
            self._row[0],
            min(self._max_cells, 2**62),
            self._log is not None,
            0 if earlier is None else earlier.next_id,
        )
        if earlier is not None:
            self._after_chunk()
            for strain in range(self._strains):
                engine.add(self._time, strain, *earlier.cells(self._time, strain))
        return engine

    def _add(self, inoculum: Inoculum, strain: int, count: int) -> None:
        total = count + self.state.count.sum()
        if total > self._max_cells:
            raise too_many_cells(self._time, total, self._max_cells)
        assert inoculum._law is not None
        while self._added < count:
            self._check_cancelled()
            size = min(_CHUNK, count - self._added)
            if inoculum._is_literal:
                masses = inoculum.masses[self._added : self._added + size]
            else:
                masses = inoculum._law.sample(size, self.rng)
            first_id, scaled = self._engine.next_id, masses / self._units[strain]
            self._added += size
            self._engine.add(self._time, strain, scaled)
            if self._log is not None:
                self._log.add_founders(self._time, strain, first_id, masses)
        self._added = 0

    def _after_chunk(self) -> None:
        if self._log is not None:
            self._log.add_events(self._engine.drain_log())

    def _failure(self, status: int) -> Exception:
        if status == Status.TOO_MANY_CELLS:
            return too_many_cells(self._engine.time, self._max_cells + 1, self._max_cells)
        return super()._failure(status)

    def _snapshots(self) -> tuple[MassSnapshot, ...]:
        return tuple(
            MassSnapshot(self._engine.cells(self._time, strain)[0] * unit)
            for strain, unit in enumerate(self._units)
        )

    def _tables(self) -> dict[str, NDArray[np.void]]:
        self._after_chunk()
        return {} if self._log is None else self._log.tables()
