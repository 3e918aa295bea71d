from typing import final

from ..memory import Memory
from .rodas import Population

@final
class Clocks(Population):
    def __init__(self, capacity: int, memory: Memory) -> None: ...
