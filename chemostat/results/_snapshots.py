"""The masses in the vessel at one time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._numerics.piecewise import Piecewise


@dataclass(frozen=True, eq=False)
class MassSnapshot:
    """The cells of an individual-based run.

    Attributes
    ----------
    masses : ndarray
        One for each cell, in no particular order.
    """

    masses: Array


class DensitySnapshot:
    """The density of a mass-structured deterministic run."""

    def __init__(self, parts: Sequence[Piecewise]) -> None:
        self._parts = tuple(parts)

    @property
    def edges(self) -> Array:
        """The masses between which the density is a polynomial."""
        return np.unique(np.concatenate([part.edges for part in self._parts]))

    def density(self, x: ArrayLike) -> Array:
        """Cells per unit of mass in the whole vessel, at the masses x. Never negative.

        Point masses have no density. While cells remain from an inoculum of one mass or of
        measured ones, this is the average between the two neighbouring `edges`.
        """
        x = np.asarray(x, dtype=float)
        if np.isnan(x).any():
            raise ValueError("x must hold masses, not NaN")
        total = np.zeros(x.shape)
        for part in self._parts:
            clipped = np.clip(x, 0, part.edges[-1])
            total += np.where(x == clipped, np.maximum(part(clipped)[..., 0], 0), 0)
        return total[()]

    def __repr__(self) -> str:
        return f"<DensitySnapshot of masses up to {self.edges[-1]:g}>"


def pooled(parts: Sequence[Any]) -> Any:
    """One snapshot of all strains."""
    if len(parts) == 1:
        return parts[0]
    if all(isinstance(part, MassSnapshot) for part in parts):
        return MassSnapshot(np.concatenate([part.masses for part in parts]))
    if all(isinstance(part, DensitySnapshot) for part in parts):
        return DensitySnapshot([table for part in parts for table in part._parts])
    return tuple(parts)


class Snapshots(Mapping[float, Any]):
    """Snapshots by time. A key may differ from the time asked for by rounding."""

    def __init__(self, items: Mapping[float, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, time: float) -> Any:
        if time in self._items:
            return self._items[time]
        for known, snapshot in self._items.items():
            if isinstance(time, float | int) and abs(known - time) <= 1e-12 * known:
                return snapshot
        raise KeyError(f"no snapshot at time {time}; snapshots= asked for {list(self._items)}")

    def __iter__(self) -> Iterator[float]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return f"Snapshots(times={list(self._items)})"
