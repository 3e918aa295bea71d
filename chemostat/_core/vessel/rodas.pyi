from typing import final

from ..._numerics.scales import Scales
from .system import Population, System

@final
class Rodas(System):
    def __init__(self, populations: tuple[Population, ...], plan: Scales) -> None: ...
