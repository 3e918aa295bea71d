from typing import final

from typing_extensions import disjoint_base

from ..._numerics.scales import SubstrateScales

@disjoint_base
class Population: ...

@final
class Rodas:
    def __init__(self, populations: tuple[Population, ...], scales: SubstrateScales) -> None: ...
