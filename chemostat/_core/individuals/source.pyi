from numpy.random import Generator
from typing_extensions import disjoint_base

@disjoint_base
class Source: ...

def first_draws(rng: Generator, batches: int) -> list[tuple[list[float], list[float]]]: ...
