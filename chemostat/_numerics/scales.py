"""What an integrator must know about the way that rates depend on the substrate."""

from collections.abc import Sequence

import numpy as np

from .._checks import Array
from .medium import Medium
from .piecewise import Piecewise


class SubstrateScales:
    def __init__(self, speeds: Sequence[Piecewise], others: Sequence[Piecewise] = ()) -> None:
        """``speeds`` drive the integrator. ``others`` only need S to be accurate."""
        self.small_substrate = _small_substrate([*speeds, *others])
        self.fences = _fences(speeds, self.small_substrate)
        self.jumps = _union([table.jumps for table in speeds])


class Scales(SubstrateScales):
    """With those of the solutes and the metabolisms."""

    def __init__(
        self, medium: Medium, speeds: Sequence[Piecewise], others: Sequence[Piecewise] = ()
    ) -> None:
        super().__init__(speeds, others)
        self.medium = medium
        self.small = medium.small.copy()
        self.small[0] = min(self.small_substrate, medium.small[0])


def _small_substrate(tables: Sequence[Piecewise]) -> float:
    """A concentration below which no rate differs much from its value at 0."""
    smallest = np.inf
    for table in tables:
        values = table.at_edges
        change = np.abs(values - values[0])
        change = change.max(axis=1) if table.rank > 1 else change[:, 0]
        most = change.item(change.argmax())
        first = (change >= 0.1 * most).argmax() if most else -1
        smallest = min(smallest, 1e-3 * table.edges.item(first))
    return float(smallest)


def _fences(tables: Sequence[Piecewise], small: float) -> Array:
    """Concentrations that a step may cross only one at a time.

    An error estimate can miss a kink near the end of a step, so they crowd around kinks.
    """
    points = [table.edges for table in tables]
    if (breaks := _union([table.breaks for table in tables])[:, None]).size:
        offsets = 4.0 ** -np.arange(4, 18)
        points += [np.sort((breaks * (1 + sign * offsets)).ravel()) for sign in (-1, 1)]
    every = _union(points)
    every = every[
        every.searchsorted(1e-6 * small, "right") : every.searchsorted(tables[0].edges[-1])
    ]
    every = np.concatenate([[0.0], every, [np.inf]])
    apart = every[1:-1] - every[:-2] > 1e-11 * every[1:-1]
    return every if apart.all() else every[np.concatenate([[True], apart, [True]])]


def _union(arrays: Sequence[Array]) -> Array:
    """Of sorted ones. Strains often share theirs."""
    distinct = [*{id(each): each for each in arrays if each.size}.values()]
    return np.unique(np.concatenate(distinct)) if len(distinct) > 1 else [*distinct, arrays[0]][0]
