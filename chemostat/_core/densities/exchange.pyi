from typing import final

from ..._numerics.plans import ContinuumPlan
from ..memory import Memory
from ..vessel.system import Population
from .density import Density

@final
class Exchange(Population):
    def __init__(
        self, plan: ContinuumPlan, densities: list[Density | None], memory: Memory
    ) -> None: ...
