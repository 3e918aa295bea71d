from typing import Any

import numpy as np
from typing_extensions import disjoint_base

from .engine import Engine

@disjoint_base
class DiffusionEngine(Engine):
    def __init__(
        self,
        plan: Any,
        rng: np.random.Generator,
        volume: float,
        time: float,
        substrate: float,
        step: float,
        longest: float,
    ) -> None: ...
    def add(self, time: float, strain: int, count: float) -> None: ...
