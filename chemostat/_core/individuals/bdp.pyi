from typing_extensions import disjoint_base

from .engine import Engine

@disjoint_base
class BirthDeathEngine(Engine):
    def add(self, time: float, strain: int, count: int) -> None: ...
    def set_cell_mass(self, strain: int, ratio: float) -> None: ...
