"""Which strains lead to which, by their places in the culture."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Group = tuple[int, ...]  # the places of some strains, in order


class Descent:
    """From pairs of a source and a target.

    Attributes
    ----------
    leads : ndarray of bool
        [source, target], by any number of switches. A strain leads to itself.
    clans : list of Group
        Strains that all lead to each other, and so grow at one rate. Sources come first.
    """

    def __init__(self, strains: int, links: Iterable[tuple[int, int]]) -> None:
        self.leads: NDArray[np.bool_] = np.eye(strains, dtype=bool)
        for link in links:
            self.leads[link] = True
        for through in np.flatnonzero(self.leads.sum(axis=1) > 1):
            self.leads |= np.outer(self.leads[:, through], self.leads[through])
        mutual = self.leads & self.leads.T
        order = np.argsort(self.leads.sum(axis=0), kind="stable")
        self.clans: list[Group] = list(dict.fromkeys(_places(mutual[each]) for each in order))

    def below(self, group: Iterable[int]) -> Group:
        """These strains, and all that they lead to."""
        return _places(self.leads[list(group)].any(axis=0))

    def above(self, place: int) -> Group:
        """This strain, and all that lead to it."""
        return _places(self.leads[:, place])

    def within(self, group: Group) -> list[Group]:
        """The part of each clan that is in this group."""
        members = set(group)
        parts = (tuple(place for place in clan if place in members) for clan in self.clans)
        return [part for part in parts if part]


def _places(chosen: ArrayLike) -> Group:
    return tuple(np.flatnonzero(chosen).tolist())
