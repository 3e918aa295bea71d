from typing import final

from ..._numerics.plans import ContinuumPlan
from ..memory import Memory
from ..vessel.biomass import Biomasses
from ..vessel.stepper import Stepper
from .density import Density

@final
class Windows:
    def __init__(
        self,
        plan: ContinuumPlan,
        whole: Stepper,
        lumped: Biomasses,
        densities: list[Density | None],
        memory: Memory,
    ) -> None: ...
