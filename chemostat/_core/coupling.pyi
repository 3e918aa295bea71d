from typing import final

from .._checks import Array
from .._numerics.mesh import Limits
from .densities.continuum import Continuum
from .individuals.engine import Engine
from .memory import Memory
from .recorder import Recorder

@final
class Coupling(Recorder):
    def __init__(
        self,
        engine: Engine,
        coarse: Continuum,
        fine: Continuum,
        limits: Limits,
        least: float,
        time: float,
        memory: Memory | None = None,
    ) -> None: ...
    @property
    def time(self) -> float: ...
    @property
    def in_doubt(self) -> bool: ...
    def close(self, time: float) -> None: ...
    def drain_log(self) -> list[Array]: ...
    @property
    def faults(self) -> list[tuple[int, list[float] | None]]: ...
