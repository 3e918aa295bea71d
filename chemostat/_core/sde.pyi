from typing import Any

import numpy as np

from .engine import Engine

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
