from typing import final

from ..._numerics.galerkin import DensityPlan
from ..memory import Memory
from .galerkin import Block

@final
class Cohorts:
    def __init__(self, plan: DensityPlan, block: Block, memory: Memory) -> None: ...
