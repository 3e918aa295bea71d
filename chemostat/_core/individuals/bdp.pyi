from typing import final

from .source import Source

@final
class Counts(Source):
    def add(self, time: float, strain: int, count: int, biomass: float) -> None: ...
    def remove(self, time: float, strain: int, count: int) -> None: ...
