"""Steady states, and the dilution rate past which there is none with cells."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, instance, non_negative_vector
from ..culture import Culture
from ..culture._parts import metabolic_parts
from ._break_even import Chemostat
from ._community import Community
from ._states import OperatingDiagram, Row, SteadyState
from ._vessel import constant_input


def steady_states(culture: Culture) -> list[SteadyState]:
    """All steady states by rising substrate, washout last.

    Strains that break even at the same levels are listed apart, and any mixture of them is steady
    too. Others can coexist only if one has a `Metabolism`. The states are then searched for from
    many starts, and there is an `AccuracyWarning` if those found show that one is missing.

    With switches, a state also holds every strain that its cells become, however rare.
    """
    search = _search(culture, "steady_states")
    dilution = constant_input(culture, "dilution", "steady_states")
    return [row.state for row in _rows(search, np.array([dilution]))]


def critical_dilution(culture: Culture) -> float:
    """The largest dilution rate with a living steady state: 0 if there is none, or inf."""
    return _search(culture, "critical_dilution").critical_dilution()


def operating_diagram(culture: Culture, dilutions: ArrayLike | None = None) -> OperatingDiagram:
    """The steady states and their productivity over a range of dilution rates.

    Parameters
    ----------
    culture : Culture
        Its own dilution rate is ignored.
    dilutions : array_like, optional
        By default, 50 from near 0 to a little past the critical one.
    """
    search = _search(culture, "operating_diagram")
    critical = search.critical_dilution()
    if dilutions is None:
        if not 0 < critical < math.inf:
            raise ValueError(f"the critical dilution rate is {critical}, so give dilutions")
        # Crowded below the critical rate, where the biomass falls steeply.
        shares = np.append(
            0.02 + 0.9799 * np.sin(np.linspace(0, np.pi / 2, 47)), [1.0001, 1.05, 1.1]
        )
        dilutions = critical * shares
    rows = _rows(search, non_negative_vector("dilutions", dilutions))
    states = [row.state for row in rows]
    counts = [state.count for state in states]
    return OperatingDiagram(
        dilution=np.array([row.dilution for row in rows]),
        substrate=np.array([state.substrate for state in states]),
        biomass=np.array([state.biomass for state in states]),
        count=None if None in counts else np.array(counts),
        productivity=np.array([row.productivity for row in rows]),
        stable=np.array([state.stable for state in states]),
        strain=np.array([state.strain or "" for state in states]),
        critical_dilution=critical,
        units=culture.units,
        solutes={
            each.name: np.array([state.solutes[each.name] for state in states])
            for each in culture.solutes
        },
    )


def _search(culture: Culture, purpose: str) -> Chemostat | Community:
    instance("culture", culture, Culture, "chemostat.paper.culture('oscillations')")
    return (Community if "metabolism" in metabolic_parts(culture) else Chemostat)(culture, purpose)


def _rows(search: Chemostat | Community, dilutions: Array) -> list[Row]:
    if not dilutions.all():
        raise ValueError("dilution = 0 is a batch culture, which has no steady state of its own")
    return search.rows(dilutions)
