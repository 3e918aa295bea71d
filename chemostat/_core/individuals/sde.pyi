from typing import final

from .source import Source

@final
class Diffusion(Source):
    def add(self, time: float, strain: int, count: float, biomass: float) -> None: ...
    def thin(self, time: float, strain: int, kept: float) -> None: ...
