import enum

from typing_extensions import disjoint_base

from .._checks import Array

class Status(enum.IntEnum):
    DONE = 0
    UNFINISHED = 3
    SUBSTRATE_DEPLETED = 4
    CELLS_OUTGROWN = 5
    TOO_MANY_CELLS = 6
    STEPS_STALLED = 7
    BOUND_EXCEEDED = 8
    STEP_UNSTABLE = 9
    BIOMASS_OVERFLOWED = 10
    OUT_OF_MEMORY = 11
    REGIME_ENDED = 12
    MESHES_DIFFER = 13
    RATES_IMPOSSIBLE = 14
    TABLES_OUTGROWN = 15

@disjoint_base
class Recorder:
    @property
    def filled(self) -> int: ...
    def view(self, time: float, row: Array) -> None: ...
    def record(self, times: Array, rows: Array) -> int: ...
