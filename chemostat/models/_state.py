"""What a user's model says of the vessel."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from .._solvers.readings import Readings
from ..culture import Culture
from ..culture._parts import mean_masses
from ..errors import SimulationError


class _Fields(NamedTuple):
    substrate: float
    biomass: Any
    count: Any = None
    washout_time: Any = None


class State(_Fields):
    """What a model says of the vessel. Sequences follow the order of ``culture.strains``.

    Attributes
    ----------
    substrate : float
    biomass : sequence of float
        Concentrations.
    count : sequence of float, optional
        By default the biomass over the inoculum's mean mass, if that is known.
    washout_time : sequence of float, optional
        When a strain lost its last cell, or inf. By default, the first time at which
        its biomass is reported to be 0.
    solutes : mapping, optional
        The concentration of each, by name. It is given by keyword, and is not one of the
        tuple's four items.
    """

    solutes: Mapping[str, float] | None = None

    def __new__(
        cls,
        substrate: float,
        biomass: Any,
        count: Any = None,
        washout_time: Any = None,
        *,
        solutes: Mapping[str, float] | None = None,
    ) -> Self:
        state = super().__new__(cls, substrate, biomass, count, washout_time)
        state.solutes = solutes
        return state

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**{**self._asdict(), "solutes": self.solutes, **changes})


def readings_of(
    state: State, author: str, culture: Culture, time: float, volume: float, earlier: Readings
) -> Readings:
    """A checked state, with its defaults. ``author`` is the class that gave it."""
    if not isinstance(state, State):
        raise TypeError(f"{author} must return a chemostat.State, not {state!r}")
    if np.size(state.biomass) != len(culture.strains):
        raise ValueError(f"{author} must give a biomass for each strain, not {state.biomass!r}")
    solutes, names = state.solutes or {}, [each.name for each in culture.solutes]
    if {*solutes} != {*names}:
        raise ValueError(
            f"{author} gave solutes = {state.solutes!r}; it must give State(..., solutes=...) with "
            f"a concentration for each of {names}"
        )
    now = Readings.zeros(culture)
    now.levels[:] = state.substrate, *(solutes[name] for name in names)
    now.biomass[:] = state.biomass
    now.biomass[:] *= volume / culture.reactor.volume
    if state.count is not None:
        now.count[:] = state.count
    elif None not in (masses := mean_masses(culture)):
        now.count[:] = now.biomass * culture.reactor.volume / np.array(masses)
    if not ((now.curves >= 0) & (now.curves < math.inf)).all():
        raise SimulationError(
            f"{author} gave {state}{f' and {solutes}' * bool(solutes)} at time {time:g}; its "
            "values must be finite and not negative"
        )
    if state.washout_time is not None:
        now.washout_time[:] = state.washout_time
    else:
        gone = np.minimum(earlier.washout_time, time)
        now.washout_time[:] = np.where(now.biomass > 0, math.inf, gone)
    return now
