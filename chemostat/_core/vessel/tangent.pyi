from typing import final

from ..._numerics.scales import Scales
from ..memory import Memory
from .system import Population, System

@final
class Tangent(System):
    def __init__(
        self, populations: tuple[Population, ...], plan: Scales, capacity: int, memory: Memory
    ) -> None: ...
