from typing import final

from ..._numerics.galerkin import DensityPlan
from ..memory import Memory
from ..vessel.system import Population

@final
class Density(Population):
    def __init__(
        self, plan: DensityPlan, strain: int, metabolic: bool, first: int, memory: Memory
    ) -> None: ...
