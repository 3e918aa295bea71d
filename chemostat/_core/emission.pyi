from typing import final

from .densities.continuum import Continuum
from .individuals.engine import Engine
from .memory import Memory

@final
class Emission:
    def __init__(self, engine: Engine, fine: Continuum, memory: Memory) -> None: ...
