from typing import Any

from typing_extensions import disjoint_base

from ..._checks import Array

@disjoint_base
class Block:
    def __init__(self, operators: Any, first: int) -> None: ...
    def dense(self, s: float, dilution: float) -> tuple[Array, Array]: ...
    def sensitivity(self, s: float, u: Array) -> tuple[Array, float]: ...
