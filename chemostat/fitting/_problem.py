"""Predictions and their slopes, for all the experiments of a fit at once."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ._arrow import Arrow, Inverse
from ._noise import Noise, Scatter
from ._observations import Series
from ._space import Box, Space

Predict = Callable[[dict[str, float]], Array]
_Job = tuple[Predict, dict[str, float]]


class Part(NamedTuple):
    """One experiment."""

    series: Sequence[Series]
    predict: Predict  # all its series, end to end
    names: Sequence[str | None]  # what it calls the shared parameters and its own, if it has them


class Linear(NamedTuple):
    """The residuals close to a point, by the places of each experiment's parameters."""

    slopes: Array  # a row for each value
    products: Array  # for each series: the slopes' with themselves, and then with the residuals
    signals: Array  # for each series: the squared size of its predictions, as residuals
    fineness: Array  # for each parameter: the factor by which its differences were shortened


class Problem:
    def __init__(
        self,
        space: Space,
        parts: Sequence[Part],
        accuracy: float,
        emphasis: Array | None = None,
        workers: int = 1,
    ) -> None:
        """``accuracy`` is the model's relative error; ``emphasis`` is a factor on each residual."""
        self.space, self.parts, self.accuracy, self._workers = space, parts, accuracy, workers
        self.noise = Noise([each for part in parts for each in part.series], accuracy)
        values, self.unknowns = len(self.noise.observed), int((~space.absent).sum())
        if values < self.unknowns:
            raise ValueError(f"{values} values cannot determine {self.unknowns} parameters")
        self.emphasis = np.ones(values) if emphasis is None else emphasis
        counts = [len(part.series) for part in parts]
        self._first_series = np.cumsum([0, *counts[:-1]])
        self._part_of_series = np.arange(len(parts)).repeat(counts)
        self.edges = np.append(self.noise.edges[self._first_series], values)
        self.rows = _slices(self.edges)
        self._index_of_rows = space.index.repeat(np.diff(self.edges), axis=0)
        self._series_rows = _slices(self.noise.edges)
        self._pool: ThreadPoolExecutor | None = None
        space.leave_zero(self._shares)

    @contextmanager
    def threads(self) -> Iterator[None]:
        if self._workers > 1:
            self._pool = ThreadPoolExecutor(self._workers)
        try:
            yield
        finally:
            if pool := self._pool:
                self._pool = None
                pool.shutdown(wait=False, cancel_futures=True)

    def given(self, part: int, values: Array) -> dict[str, float]:
        """One experiment's values, as it names them."""
        pairs = zip(self.parts[part].names, values[self.space.index[part]].tolist(), strict=True)
        return {name: value for name, value in pairs if name}

    def _tried(self, jobs: list[_Job]) -> list[Array | None]:
        return list((self._pool.map if self._pool else map)(_attempt, jobs))

    def predicted(self, values: Array) -> Array | None:
        """None if a model fails there."""
        jobs = [(part.predict, self.given(i, values)) for i, part in enumerate(self.parts)]
        found = [each for each in self._tried(jobs) if each is not None]
        return np.concatenate(found) if len(found) == len(jobs) else None

    def _shares(self, i: int, values: Array) -> Array | None:
        shares = []
        for number, slot in zip(*np.nonzero(self.space.index == i), strict=True):
            part = self.parts[number]
            if part.names[slot]:
                if (found := _attempt((part.predict, self.given(number, values)))) is None:
                    return None
                sizes = [np.full(len(s.y), np.abs(s.y).max() or 1e-300) for s in part.series]
                shares.append(found / np.concatenate(sizes))
        return np.concatenate(shares)

    def step(self, central: bool) -> float:
        """Of differences, such that their own error is about that from the model's."""
        return min(1e-3, 0.5 * self.accuracy ** (1 / 3) if central else self.accuracy**0.5)

    def differences(
        self,
        curves: dict[int, tuple[Predict, Array]],
        values: Array,
        unit: Array,
        box: Box,
        central: bool,
        fineness: Array,
    ) -> list[Array]:
        """The slopes of some experiments' curves, each given with its result at ``values``."""
        scale = np.hypot(values, unit)
        low, high = self.space.off_zero(box, unit)
        reach = self.step(central) * fineness * scale
        up, down = np.minimum(reach, high - values), np.minimum(reach, values - low)
        near, far = (
            values + np.where(up >= down, up, -down),
            values - np.where(up >= down, down, -up),
        )
        # A time of 0 can be all alone before a jump, so it takes the slope from beyond.
        alone = near == values
        near, far = np.where(alone, values + reach, near), np.where(alone, values + reach / 2, far)
        both = alone | (central & (up == down))
        asked = [
            (part, slot, name, i)
            for part in curves
            for slot, (name, i) in enumerate(
                zip(self.parts[part].names, self.space.index[part].tolist(), strict=True)
            )
            if name and not box.held[i]
        ]
        given = {part: self.given(part, values) for part in curves}

        def at(ends: Array, wanted: list[tuple[int, int, str, int]]) -> list[Array | None]:
            return self._tried(
                [(curves[p][0], given[p] | {n: ends.item(i)}) for p, _, n, i in wanted]
            )

        firsts = at(near, asked)
        again = [
            each
            for each, first in zip(asked, firsts, strict=True)
            if first is None or both[each[3]]
        ]
        seconds = dict(zip(again, at(far, again), strict=True))
        width = self.space.index.shape[1]
        slopes = {part: np.zeros((len(base), width)) for part, (_, base) in curves.items()}
        for each, first in zip(asked, firsts, strict=True):
            part, slot, _, i = each
            second, base = seconds.get(each), (values[i], curves[part][1])
            x0, y0 = base if first is None else (near[i], first)
            x1, y1 = base if second is None else (far[i], second)
            if x0 != x1:
                slopes[part][:, slot] = (y1 - y0) * (scale[i] / (x1 - x0))
        return list(slopes.values())

    def linear(
        self, values: Array, unit: Array, predicted: Array, box: Box, central: bool, fineness: Array
    ) -> Linear:
        curves = {i: (part.predict, predicted[self.rows[i]]) for i, part in enumerate(self.parts)}
        smooth = self.space.smooth_around(values, Box(self.space.low, self.space.high, box.held))
        gains = self.noise.gains(predicted) * self.emphasis
        slopes = (
            np.vstack(self.differences(curves, values, unit, smooth, central, fineness))
            * gains[:, None]
        )
        signals = np.add.reduceat((predicted * gains) ** 2, self.noise.edges[:-1])
        return self.paired(
            Linear(slopes, slopes, signals, fineness), self.noise.residuals(predicted)
        )

    def paired(self, linear: Linear, residuals: Array) -> Linear:
        """The same slopes, with their products for these residuals."""
        slopes = linear.slopes
        beside = np.concatenate([slopes, (residuals * self.emphasis)[:, None]], axis=1)
        products = np.array([slopes[rows].T @ beside[rows] for rows in self._series_rows])
        return linear._replace(products=products)

    def updated(self, linear: Linear, move: Array, before: Array, after: Array) -> Linear:
        """After a move, from the residuals at both its ends, as if they were quadratic along it."""
        moves = move[self._index_of_rows]
        missed = (before - after) * self.emphasis - (linear.slopes * moves).sum(axis=1)
        shares = missed / ((moves * moves).sum(axis=1) + 1e-24)
        return self.paired(
            linear._replace(slopes=linear.slopes + 2 * shares[:, None] * moves), after
        )

    def normal(self, linear: Linear, weights: Array) -> tuple[Arrow, Array]:
        """The matrix and the right side, given the square of each column's weight."""
        weights = weights[self.noise.column]
        sums = np.add.reduceat(linear.products * weights[:, None, None], self._first_series)
        matrix = Arrow(sums[..., :-1], self.space.shared)
        return matrix, matrix.gathered(sums[..., -1])

    def signals(self, linear: Linear, scatter: Scatter) -> Array:
        """The squared size of each experiment's weighted predictions."""
        weighted = linear.signals / scatter.size[self.noise.column] ** 2
        return np.add.reduceat(weighted, self._first_series)

    def inverse(self, linear: Linear, scatter: Scatter) -> Inverse:
        matrix, _ = self.normal(linear, scatter.size**-2)
        return matrix.inverse(1e-16 * self.signals(linear, scatter))

    def leverages(self, linear: Linear, scatter: Scatter) -> Array:
        """Each series' part in fixing the parameters."""
        blocks = self.inverse(linear, scatter).blocks()[self._part_of_series]
        traces = (blocks * linear.products[..., :-1]).sum(axis=(1, 2))
        return traces / scatter.size[self.noise.column] ** 2

    def change(self, linear: Linear, move: Array) -> Array:
        """By how much the residuals should fall."""
        return (linear.slopes * move[self._index_of_rows]).sum(axis=1) / self.emphasis

    def misfits(self, residuals: Array, scatter: Scatter) -> Array:
        """Each experiment's weighted sum of squares."""
        weighted = residuals * self.emphasis * self.noise.weights(scatter)
        return np.add.reduceat(weighted * weighted, self.edges[:-1])


def _slices(edges: Array) -> list[slice]:
    return list(map(slice, edges[:-1].tolist(), edges[1:].tolist()))


def _attempt(job: _Job) -> Array | None:
    try:
        found = job[0](job[1])
    except Exception:  # the user did not ask for this point, so the search steps back from it
        return None
    return found if np.abs(found).max() < 1e150 else None
