"""A culture's switches, sorted by the strain that they lead out of."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..culture import Culture
from ..culture._parts import is_structured
from ..culture._switch import label

AT_DIVISION = -1  # as in _core/vessel/routes.pxd


class Route(NamedTuple):
    """Cells go to a strain by a share of one of their source's rates, or of its divisions."""

    target: int
    law: int  # its place in `Exits.rates`, or AT_DIVISION
    share: float


class Exits(NamedTuple):
    """Those of one strain. Routes with the same law lie together, and division's come last."""

    rates: tuple[float | Callable[[Any, Any], Any], ...] = ()
    routes: tuple[Route, ...] = ()


NO_EXITS = Exits()


def chance_at_division(routes: tuple[Route, ...]) -> float:
    return min(sum(each.share for each in routes if each.law == AT_DIVISION), 1.0)


def exits_of(culture: Culture) -> list[Exits]:
    """By strain. Its constant rates become one."""
    places, found = {strain.name: i for i, strain in enumerate(culture.strains)}, []
    for name in places:
        own = [(places[each.target], each) for each in culture.switches if each.source == name]
        constant = [(target, s.rate) for target, s in own if not callable(s.rate) and s.rate]
        total = sum(rate for _, rate in constant)
        rates: list[float | Callable[[Any, Any], Any]] = [total] if total else []
        routes = [Route(target, 0, rate / total) for target, rate in constant]
        for target, each in own:
            if callable(each.rate):
                routes.append(Route(target, len(rates), 1.0))
                rates.append(each.rate)
        routes += [
            Route(target, AT_DIVISION, s.per_division) for target, s in own if s.per_division
        ]
        found.append(Exits(tuple(rates), tuple(routes)))
    return found


def check_room_for_masses(culture: Culture) -> None:
    """For a model in which the cells of some strains keep their masses."""
    strains = {strain.name: strain for strain in culture.strains}
    for each in culture.switches:
        source, target = strains[each.source], strains[each.target]
        if is_structured(source) != is_structured(target):
            raise ValueError(
                f"{label(each)} joins a strain with masses and one without; give both a division, "
                "a kernel and m_max, or neither"
            )
        if is_structured(source) and (target.m_max or math.inf) < (source.m_max or 0):
            raise ValueError(
                f"by {label(each)} a cell could pass its new m_max of {target.m_max:g}; give the "
                f"target an m_max of at least the source's, {source.m_max:g}"
            )
