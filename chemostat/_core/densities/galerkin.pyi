from typing import final

from ..._checks import Array
from ..._numerics.galerkin import Operators

@final
class Block:
    def __init__(self, operators: Operators) -> None: ...
    def dense(self, s: float, withdrawal: float) -> tuple[Array, Array]: ...
    def sensitivity(self, s: float, u: Array) -> tuple[Array, float]: ...
