from typing import final

from ..._numerics.network import Network
from ..memory import Memory
from .system import Population

@final
class Biomasses(Population):
    def __init__(self, first: int, strains: int, network: Network, memory: Memory) -> None: ...
