from typing import final

from ..._numerics.plans import ContinuumPlan
from ..memory import Memory
from .rodas import Rodas

@final
class Stepper:
    def __init__(self, method: Rodas, scales: ContinuumPlan, memory: Memory) -> None: ...
