from typing import Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import disjoint_base

from ..._checks import Array
from .engine import Engine

EVENT: np.dtype[np.void]

@disjoint_base
class IndividualEngine(Engine):
    def __init__(
        self,
        plan: Any,
        rng: np.random.Generator,
        volume: float,
        time: float,
        substrate: float,
        most_cells: int,
        logs: bool,
        next_id: int = 0,
    ) -> None: ...
    @property
    def next_id(self) -> int: ...
    def add(
        self, time: float, strain: int, masses: Array, ids: NDArray[np.int64] | None = None
    ) -> None: ...
    def cells(self, time: float, strain: int) -> tuple[Array, NDArray[np.int64] | None]: ...
    def clear(self, time: float, strain: int) -> None: ...
    def lost_mass(self, strain: int) -> float: ...
    def drain_log(self) -> NDArray[np.void]: ...
    def on_lattice(self, strain: int) -> bool: ...
