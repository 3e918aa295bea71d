from typing import final

from ..memory import Memory

@final
class Path:
    def __init__(self, size: int, memory: Memory) -> None: ...
