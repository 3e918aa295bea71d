from typing import final

from ..memory import Memory
from .system import Population

@final
class Biomasses(Population):
    def __init__(self, first: int, strains: int, memory: Memory) -> None: ...
