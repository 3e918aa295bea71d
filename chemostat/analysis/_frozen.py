"""What the analyses of one strain on one substrate make of a `Metabolism`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array
from .._numerics.graph import Graph
from .._numerics.metabolism import DEATH, GROWTH, Rates, check_shape, growing_at
from .._numerics.sampling import Sampler, declared
from ..culture import Strain
from ..kinetics._growth import metabolism_of
from ._response import need_timeless
from ._states import SteadyState


def refuse_metabolism(strain: Strain, purpose: str, cure: str) -> None:
    if metabolism := metabolism_of(strain.growth):
        raise ValueError(
            f"{purpose} needs growth that depends on the substrate alone, but {strain.name!r} has "
            f"the Metabolism {type(metabolism).__name__}; {cure}"
        )


def frozen_at(strain: Strain, state: SteadyState, dilution: float, purpose: str) -> Strain:
    """A strain without a metabolism, whose cells fare as this one's do in that state."""
    metabolism = metabolism_of(strain.growth)
    if metabolism is None:
        return strain
    rates = Rates(metabolism, list(state.solutes), Graph())
    # The biomass is never quite 0, since a law may divide by it.
    biomass = state.biomass or 1e-30 * (state.substrate or 1.0)
    point = [state.substrate, *state.solutes.values(), biomass, 0.0]
    rates.start_tracing(point)
    need_timeless(strain, rates, np.array([point]), purpose)
    check_shape(strain, state.substrate or 1.0)
    growth, death = np.maximum(rates.checked(point, 1e-7 * dilution), 0)[[GROWTH, DEATH]].tolist()
    own = strain.death
    total = _MoreDeath(own, death) if callable(own) else (own or 0.0) + death or None
    return replace(growing_at(strain, growth), death=total)


class _MoreDeath:
    def __init__(self, law: Callable[[Any, Any], Any], more: float) -> None:
        self._sample, self._more = Sampler(law, law, "s", "x"), more
        self.breakpoints = declared(law, "breakpoints")
        self.substrate_breakpoints = declared(law, "substrate_breakpoints")

    def __call__(self, s: Array, x: Array) -> Array:
        return self._sample(s, x) + self._more
