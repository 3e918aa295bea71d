from typing_extensions import disjoint_base

from ..._numerics.scales import Scales
from ..memory import Memory

@disjoint_base
class Population: ...

@disjoint_base
class System:
    def __init__(
        self, populations: tuple[Population, ...], plan: Scales, memory: Memory
    ) -> None: ...
