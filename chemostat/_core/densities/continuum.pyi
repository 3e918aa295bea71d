from typing import final

from ..._numerics.plans import ContinuumPlan
from ..memory import Memory
from ..recorder import Recorder

@final
class Continuum(Recorder):
    def __init__(
        self,
        plan: ContinuumPlan,
        tolerance: float,
        time: float,
        substrate: float,
        memory: Memory | None = None,
    ) -> None: ...
    @property
    def time(self) -> float: ...
    @property
    def steps(self) -> int: ...
    def set_inputs(self, time: float, dilution: float, feed: float) -> None: ...
    def add_biomass(self, time: float, strain: int, biomass: float, count: float) -> None: ...
