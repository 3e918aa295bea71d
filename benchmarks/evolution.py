"""Many strains, and strains that change."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import chemostat as ch

from . import laboratory
from .measure import Row, base_culture, best, per_event, timed


def divided(culture: ch.Culture, growth: Callable[[float], ch.GrowthRate]) -> ch.Culture:
    """Its cells in 100 strains, whose speeds span a tenth."""
    whole = culture.inocula[0]
    strains = [
        replace(whole.strain, name=str(i), growth=growth(factor))
        for i, factor in enumerate(np.linspace(0.95, 1.05, 100).tolist())
    ]
    parts = [replace(whole, strain=each, count=200) for each in strains]
    return replace(culture, inocula=parts)


def many_strains() -> Iterator[Row]:
    stiff = laboratory.settled(1e-4, 20_000)
    for name, culture, growth, targets in [
        ("mu_max", base_culture(), lambda k: ch.Gompertz(ch.Monod(k, 10), 1e-3), (10, 3)),
        ("mu_max, E. coli", stiff, lambda k: ch.Monod(0.9 * k, 1e-4), (10, 3)),
        ("k_s", base_culture(), lambda k: ch.Gompertz(ch.Monod(1, 10 * k), 1e-3), (None, None)),
    ]:
        both = culture, divided(culture, growth)
        one, many = best(*(timed(partial(ch.IBM, each)) for each in both), rounds=3)
        yield Row(f"Making an IBM of 100 strains in {name}", many / one, "× one", targets[0])
        one, many = best(*(per_event(ch.IBM(each), 40) for each in both), rounds=5)
        yield Row("An event of it, at 20,000 cells", many / one, "× one strain", targets[1])


def mutating(chance: float = 1e-12) -> ch.Culture:
    """A litre of E. coli, with a mutant that is 10% fitter."""
    culture = laboratory.culture()
    mutant = ch.Inoculum(laboratory.strain(0.99, name="mutant"), count=0)
    switch = ch.Switch("cells", "mutant", per_division=chance)
    return replace(culture, inocula=[*culture.inocula, mutant], switches=[switch])


def takeover() -> Iterator[Row]:
    times, runs = np.linspace(0, 1200, 241), 20
    limit, hybrid = ch.IDE(mutating()), ch.Hybrid(mutating())
    (ide,) = best(timed(partial(limit.simulate, times)), rounds=3)
    costs = [timed(partial(hybrid.simulate, times, rng=seed))() for seed in range(runs)]
    yield Row("Hybrid takeover by mutation in a litre", np.mean(costs) / ide, "× the IDE", 10)
    yield Row(f"The same, worst of {runs} seeds", max(costs) / ide, "× the IDE", 10)
