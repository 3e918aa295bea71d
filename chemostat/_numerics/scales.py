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
        self.jumps = np.unique(np.concatenate([table.jumps for table in speeds]))


class Scales(SubstrateScales):
    """With those of the solutes and the metabolisms."""

    def __init__(
        self, medium: Medium, speeds: Sequence[Piecewise], others: Sequence[Piecewise] = ()
    ) -> None:
        super().__init__(speeds, others)
        self.medium = medium
        self.small = np.append(min(self.small_substrate, medium.small[0]), medium.small[1:])


def _small_substrate(tables: Sequence[Piecewise]) -> float:
    """A concentration below which no rate differs much from its value at 0."""
    smallest = np.inf
    for table in tables:
        values = table(table.edges)
        change = np.abs(values - values[0]).max(axis=1)
        first = np.argmax(change >= 0.1 * change.max()) if change.any() else -1
        smallest = min(smallest, 1e-3 * table.edges[first])
    return float(smallest)


def _fences(tables: Sequence[Piecewise], small: float) -> Array:
    """Concentrations that a step may cross only one at a time.

    An error estimate can miss a kink near the end of a step, so they crowd around kinks.
    """
    breaks = np.concatenate([table.breaks for table in tables])[:, None]
    offsets = 4.0 ** -np.arange(4, 18)
    around = [(breaks * (1 + sign * offsets)).ravel() for sign in (-1, 1)]
    points = np.unique(np.concatenate([*(table.edges[:-1] for table in tables), *around]))
    points = points[points > 1e-6 * small]
    points = points[np.diff(points, prepend=0) > 1e-11 * points]
    return np.concatenate([[0.0], points, [np.inf]])
