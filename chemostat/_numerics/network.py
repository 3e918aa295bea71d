"""The routes between all strains, in the form that the core reads."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..culture import Culture
from ..culture._parts import mean_masses
from .exits import Route

OF_GROWTH = -1  # this and the next are as in _core/vessel/routes.pxd
_ROUTE = np.dtype(
    [(name, np.intc) for name in ("source", "target", "law", "first", "factors")]
    + [(name, np.double) for name in ("share", "part", "peak")],
    align=True,
)


class Flow(NamedTuple):
    """What a route is to its source's biomass."""

    first: int = 0
    factors: int = 0
    part: float = 0.0
    peak: float = 0.0


class Network:
    """``routes`` and ``flows`` are by source. A vessel of individuals alone needs no flows.

    Attributes
    ----------
    table : ndarray
        Sources come before their targets, as far as cycles allow.
    order : ndarray
        The strains, in the same way.
    """

    def __init__(
        self,
        culture: Culture,
        routes: Sequence[Sequence[Route]],
        flows: Sequence[Sequence[Flow]] = (),
    ) -> None:
        self._culture = culture
        self._targets = [[route.target for route in each] for each in routes]
        self.order = np.array(_upstream_first(self._targets), np.intc)
        rows = []
        for source in self.order.tolist():
            for place, (target, law, share) in enumerate(routes[source]):
                first, factors, part, peak = flows[source][place] if flows else Flow()
                rows.append((source, target, law, first, factors, share, part, peak))
        self.table = np.array(rows, _ROUTE)

    def out_of(self, strain: int) -> np.ndarray:
        """A view of the table."""
        rows = np.flatnonzero(self.table["source"] == strain)
        return self.table[rows[0] : rows[-1] + 1] if rows.size else self.table[:0]

    @cached_property
    def cells_per_biomass(self) -> Array:
        """By strain, or 0 where masses are unknown."""
        volume = self._culture.reactor.volume
        return np.array([volume / mass if mass else 0.0 for mass in mean_masses(self._culture)])

    def downstream(self, strain: int) -> list[int]:
        """It, and all that its cells can become."""
        return _reached(self._targets, strain, set())[::-1]


def families(routes: Sequence[Sequence[Route]]) -> list[list[int]]:
    """The strains that routes join, in either direction."""
    neighbours = [[route.target for route in each] for each in routes]
    for source, each in enumerate(routes):
        for route in each:
            neighbours[route.target].append(source)
    seen: set[int] = set()
    return [sorted(_reached(neighbours, i, seen)) for i in range(len(routes)) if i not in seen]


def _upstream_first(targets: list[list[int]]) -> list[int]:
    seen: set[int] = set()
    starts = (i for i in range(len(targets)) if i not in seen)
    return [strain for start in starts for strain in _reached(targets, start, seen)][::-1]


def _reached(targets: list[list[int]], start: int, seen: set[int]) -> list[int]:
    """Those not yet seen, each after all that it leads to."""
    seen.add(start)
    path, found = [(start, iter(targets[start]))], []
    while path:
        following = next((each for each in path[-1][1] if each not in seen), None)
        if following is None:
            found.append(path.pop()[0])
        else:
            seen.add(following)
            path.append((following, iter(targets[following])))
    return found
