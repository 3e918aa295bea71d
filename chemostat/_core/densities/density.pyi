from typing import final

from ..._numerics.galerkin import DensityPlan
from ..memory import Memory
from ..vessel.rodas import Population

@final
class Density(Population):
    def __init__(self, plan: DensityPlan, first: int, memory: Memory) -> None: ...
