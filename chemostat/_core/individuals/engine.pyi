from typing import final

import numpy as np

from ..._checks import Array
from ..._numerics.pieces import Conditions
from ..._numerics.plans import VesselPlan
from ..memory import Memory
from ..recorder import Recorder
from .bdp import Counts
from .ibm import Cells
from .sde import Diffusion

@final
class Engine(Recorder):
    def __init__(
        self,
        plan: VesselPlan,
        rng: np.random.Generator,
        time: float,
        levels: Array,
        memory: Memory | None = None,
    ) -> None: ...
    # Each of these is None unless the plan has strains of its kind.
    @property
    def cells(self) -> Cells: ...
    @property
    def counts(self) -> Counts: ...
    @property
    def diffusion(self) -> Diffusion: ...
    @property
    def time(self) -> float: ...
    @property
    def events(self) -> int: ...
    @property
    def culprit(self) -> int: ...
    def set_threshold(self, count: int) -> None: ...
    def set_washout_time(self, strain: int, time: float) -> None: ...
    def set_inputs(self, time: float, conditions: Conditions) -> None: ...
    def set_levels(self, time: float, levels: Array) -> None: ...
    @property
    def faults(self) -> list[tuple[int, list[float] | None]]: ...
    @property
    def plan(self) -> VesselPlan: ...
