from typing import final

from ..memory import Memory
from ..vessel.system import System

@final
class Path:
    def __init__(self, system: System, memory: Memory) -> None: ...
