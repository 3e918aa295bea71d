from typing import final

from typing_extensions import disjoint_base

@disjoint_base
class Population: ...

@final
class Rodas:
    def __init__(self, populations: tuple[Population, ...], small_substrate: float) -> None: ...
