from typing import Any

from .._checks import Array

MODES_PER_ELEMENT: int

class Block:
    def __init__(self, operators: Any, first: int) -> None: ...
    def dense(self, s: float, dilution: float) -> tuple[Array, Array]: ...
    def sensitivity(self, s: float, u: Array) -> tuple[Array, float]: ...
