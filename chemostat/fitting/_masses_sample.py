"""A sample of cells' masses, as counts in bins."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import Array, non_negative, non_negative_vector, positive, vector

# Single masses go into bins so narrow that next to nothing is lost, so any number cost the same.
_NARROW_BINS = 2048
_LEAST_CELLS = 30
_MOST_GROUPS = 100


@dataclass(frozen=True, eq=False)
class Sample:
    """No cell outside the edges could have been counted."""

    edges: Array
    counts: Array
    is_binned: bool  # by the user
    left_out: int

    @cached_property
    def size(self) -> int:
        return int(self.counts.sum())

    def groups(self, least: int) -> NDArray[np.intp]:
        """The first bin of each of some runs of bins, which hold at least so many cells.

        They are even in the logit of the share below, so that the tails have groups too.
        """
        from scipy.special import expit

        reach = math.log(self.size / least)
        count = min(int(2 * self.size**0.4), _MOST_GROUPS)
        below = np.append(0, np.cumsum(self.counts))
        starts = [0]
        for start in below.searchsorted(self.size * expit(np.linspace(-reach, reach, count))):
            if min(below[start] - below[starts[-1]], self.size - below[start]) >= least:
                starts.append(start)
        return np.array(starts)

    @cached_property
    def telling_groups(self) -> NDArray[np.intp]:
        """They hold nearly all that the bins tell. The farthest cells tell much."""
        first, last = np.flatnonzero(self.counts)[[0, -1]]
        starts = np.concatenate(
            [self.groups(1), self.groups(5), [first, first + 1, last, last + 1]]
        )
        return np.unique(starts[starts < len(self.counts)])

    @property
    def shown(self) -> NDArray[np.intp]:
        """Which edges a histogram has. It spans the cells, but no bin without end."""
        first, last = np.flatnonzero(self.counts)[[0, -1]]
        if self.is_binned:
            return np.arange(first, last + 1 + math.isfinite(self.edges[last + 1]))
        count = min(int(3 * self.size ** (1 / 3)), 120)
        even = np.linspace(self.edges[first], self.edges[last + 1], count + 1)
        return np.unique(self.edges.searchsorted(even))

    @property
    def digest(self) -> bytes:
        return hashlib.sha256(np.append(self.edges, self.counts).tobytes()).digest()

    def quantiles(self, levels: Array) -> Array:
        """Roughly, if the bins are wide."""
        edges = np.nan_to_num(self.edges, posinf=2 * self.edges[-2])
        return np.interp(levels * self.size, np.append(0, np.cumsum(self.counts)), edges)

    def span(self, chosen: NDArray[np.bool_]) -> str:
        """The number and the place of the cells in some bins."""
        held = np.flatnonzero(chosen & (self.counts > 0))
        count, low, high = int(self.counts[held].sum()), *self.edges[[held[0], held[-1] + 1]]
        if count == 1 and not self.is_binned:
            return f"1 mass, near {low:.3g}"
        return f"{count} mass{'es' * (count > 1)}, from {low:.3g} to {high:.3g}"

    def __str__(self) -> str:
        text = f"{self.size} masses" + f" in {len(self.counts)} bins" * self.is_binned
        low, high = self.edges[[0, -1]]
        text += f" from {low:.4g}" * bool(low) + f" up to {high:.4g}" * math.isfinite(high)
        return text + f", leaving out {self.left_out} beyond the limits" * bool(self.left_out)


def read_sample(
    masses: ArrayLike, counts: ArrayLike | None, detection_limit: float, upper_limit: float
) -> Sample:
    low = non_negative("detection_limit", detection_limit)
    high = positive("upper_limit", upper_limit, allow_inf=True)
    if low >= high:
        raise ValueError(f"detection_limit = {low:g} must be below upper_limit = {high:g}")
    values = vector("masses", masses)
    sample = _of_cells(values, low, high) if counts is None else _of_bins(values, counts, low, high)
    if np.count_nonzero(sample.counts) < 2:
        raise ValueError("all the cells lie in one bin, which shows no shape; use narrower bins")
    return sample


def _of_cells(masses: Array, low: float, high: float) -> Sample:
    # An instrument may well read 0 or less for what lies below its limit.
    bad = np.flatnonzero(~np.isfinite(masses) | ((masses <= 0) & (low == 0)))
    if bad.size:
        raise ValueError(
            f"masses must be finite and above 0, but masses[{bad[0]}] is {masses[bad[0]]}; leave "
            f"out such values, of which there are {bad.size}"
        )
    kept = masses[(masses >= low) & (masses <= high)]
    _need_cells(kept.size, low, high, masses.min(), masses.max())
    if kept.max() < kept.min() * (1 + 1e-6):
        raise ValueError(f"all the masses are {kept[0]:g}, which shows no shape; give each cell's")
    # The bulk has bins of its own, in case a few strays lie very far off.
    spans = np.quantile(kept, [[0, 1], [0.01, 0.99]]) * [1 - 1e-7, 1 + 1e-7]
    inner = np.concatenate([np.geomspace(a, b, _NARROW_BINS) for a, b in spans])
    edges = np.unique(np.clip([low, *inner, high], low, high))
    counts = np.histogram(kept, edges)[0].astype(float)
    return Sample(edges, counts, False, masses.size - kept.size)


def _of_bins(edges: Array, given: ArrayLike, low: float, high: float) -> Sample:
    counts = non_negative_vector("counts", given)
    if len(edges) != len(counts) + 1:
        raise ValueError(
            f"with {len(counts)} counts, masses must hold the {len(counts) + 1} edges of their "
            f"bins, not {len(edges)} values; give the edges, as numpy.histogram does, and not "
            "the middles"
        )
    if (bad := np.flatnonzero(~((edges[:-1] >= 0) & (edges[1:] > edges[:-1])))).size:
        raise ValueError(
            f"masses must hold edges that increase from 0 or more, but bin {bad[0]} runs from "
            f"{edges[bad[0]]} to {edges[bad[0] + 1]}; sort them and drop repeats"
        )
    if (bad := np.flatnonzero(np.abs(counts - counts.round()) > 1e-9 * counts)).size:
        raise ValueError(
            f"counts must be whole numbers of cells, but counts[{bad[0]}] is {counts[bad[0]]}; "
            "shares or concentrations do not say how well the shape is known, so give raw counts"
        )
    # A bin that a limit cuts was counted only in part. A limit on an edge may be off by rounding.
    inside = np.flatnonzero((edges[:-1] >= low * (1 - 1e-9)) & (edges[1:] <= high * (1 + 1e-9)))
    counts = counts.round()
    kept = counts[inside]
    _need_cells(kept.sum(), low, high, edges[0], edges[-1])
    return Sample(edges[inside[0] : inside[-1] + 2], kept, True, int(counts.sum() - kept.sum()))


def _need_cells(count: float, low: float, high: float, least: float, most: float) -> None:
    if count >= _LEAST_CELLS:
        return
    need = f"a fit needs at least {_LEAST_CELLS} masses, but"
    if low <= least and most <= high:
        raise ValueError(f"{need} there are {count:g}; measure more cells")
    raise ValueError(
        f"{need} {count:g} lie between detection_limit = {low:g} and upper_limit = {high:g}; "
        f"check their units, since the masses run from {least:g} to {most:g}"
    )
