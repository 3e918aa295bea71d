from typing import final

from ..memory import Memory
from .system import Population

@final
class Clocks(Population):
    def __init__(self, first: int, strains: int, capacity: int, memory: Memory) -> None: ...
