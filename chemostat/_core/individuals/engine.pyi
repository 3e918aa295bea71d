import enum
from typing import Any

import numpy as np
from typing_extensions import disjoint_base

from ..._checks import Array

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

@disjoint_base
class Engine:
    def __init__(
        self, plan: Any, rng: np.random.Generator, volume: float, time: float, substrate: float
    ) -> None: ...
    @property
    def filled(self) -> int: ...
    @property
    def time(self) -> float: ...
    @property
    def events(self) -> int: ...
    @property
    def culprit(self) -> int: ...
    def set_washout_time(self, strain: int, time: float) -> None: ...
    def set_inputs(self, time: float, dilution: float, feed: float) -> None: ...
    def follow(self, time: float, dilution: float, substrate: float, slope: float) -> None: ...
    def view(self, time: float, row: Array) -> None: ...
    def record(self, times: Array, rows: Array) -> int: ...
