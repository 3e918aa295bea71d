"""Fitting the time of an inoculum or of an action.

As such a time passes that of a measurement, the prediction jumps. Between two measurements it is
smooth. So a descent stays within one such piece, and the pieces on both sides are tried in turn.
"""

import itertools
from dataclasses import replace

import numpy as np

from .._checks import Array
from ._arrow import Mask
from ._least_squares import Descent, Point, Watch, point_at, unwatched
from ._noise import Scatter
from ._problem import Problem
from ._space import Box

_Column = list[int]  # the places of one name: a shared parameter, or one for each experiment

_ROUNDS = 50
_SCANNED = 12  # times, tried before any descent
_ROUGH = 1e-2  # the tolerance of a descent that only looks around
_HOPELESS = 10.0  # a rise in deviance, beyond which two pieces in a row end a walk
_GAIN = 1e-3  # in deviance, for which it is worth moving to another piece


def across_jumps(
    problem: Problem,
    point: Point,
    box: Box,
    reference: Scatter | None = None,
    watch: Watch = unwatched,
) -> Point:
    """The optimum. With ``reference``, as in a `Descent`, the point is taken to be close."""
    space = problem.space
    columns = [
        sorted(set(column))
        for column in space.index.T.tolist()
        if any(i in space.jumps and not box.held[i] for i in column)
    ]
    if columns and reference is None:
        point = _roughly(problem, point, box, columns, watch)
    for _ in range(_ROUNDS):
        piece = space.smooth_around(point.values, box)
        point = settled = Descent(problem, piece, reference, watch).run(point)
        for column, direction in itertools.product(columns, (-1, 1)):
            point = _Walk(problem, box, column, direction, len(column) > 1).best(point, reference)
        for column, direction in itertools.product(columns, (-1, 1)):
            if len(column) > 1 and space.shared and point is settled:
                point = _Walk(problem, box, column, direction, False).best(point, reference)
        if point is settled:
            return point
    return replace(settled, converged=False)


def _roughly(
    problem: Problem, point: Point, box: Box, columns: list[_Column], watch: Watch
) -> Point:
    """Towards the right pieces, by steps that may cross jumps."""
    space, low = problem.space, box.low.copy()
    # A time of 0 is a piece of its own if the data start there, and one that is hard to leave.
    for i in space.jumps:
        low[i] = min(max(low[i], space.just_past(i, 0.0)), box.high[i])
    box = box._replace(low=low)
    if (point.values < low).any():
        point = point_at(problem, np.maximum(point.values, low), point) or point
    # A time after all measurements has no slope, and one that is far off has a poor one.
    for column, share in itertools.product(columns, (np.arange(_SCANNED) + 0.5) / _SCANNED):
        values = point.values.copy()
        for i in space.jumps.keys() & column:
            values[i] = low[i] + share * (np.clip(space.jumps[i][-1], low[i], box.high[i]) - low[i])
        if found := point_at(problem, values, point):
            rises = _rises(problem, found, point, point.scatter, apart=len(column) > 1)
            point = _merged(problem, found, point, rises < 0)
    return Descent(problem, box, None, watch, _ROUGH).run(point)


def _rises(problem: Problem, new: Point, old: Point, scatter: Scatter, *, apart: bool) -> Array:
    """In deviance: of each experiment apart, or else of the whole fit."""
    if apart:
        return problem.misfits(new.residuals, scatter) - problem.misfits(old.residuals, scatter)
    after, before = (
        problem.noise.deviance(each.residuals * problem.emphasis, scatter) for each in (new, old)
    )
    return np.array([after - before])


def _merged(problem: Problem, new: Point, old: Point, better: Mask) -> Point:
    """The new values, for the experiments in which they are better."""
    if better.all() or not better.any():
        return new if better.all() else old
    values, taken = old.values.copy(), problem.space.index[better]
    values[taken] = new.values[taken]
    predicted = np.where(better.repeat(np.diff(problem.edges)), new.predicted, old.predicted)
    return Point(values, old.unit, predicted, problem.noise.residuals(predicted), old.scatter)


class _Walk:
    """Piece by piece in one direction, until two in a row are hopeless.

    Experiments with times of their own can be judged ``apart``, with the shared parameters held.
    But those can stand in for a delay, so the times must also be shifted together.
    """

    def __init__(
        self, problem: Problem, box: Box, column: _Column, direction: int, apart: bool
    ) -> None:
        self._problem, self._box, self._column = problem, box, column
        self._direction, self._apart = direction, apart

    def best(self, best: Point, reference: Scatter | None) -> Point:
        problem, space = self._problem, self._problem.space
        point, misses = best, np.zeros(len(self._column))
        scatter = best.scatter if reference is None or self._apart else reference
        while True:
            values = self._next(point.values, misses < 2)
            moved = (values != point.values)[self._column]
            if not moved.any() or (start := point_at(problem, values, point)) is None:
                return best
            held = self._box.held.copy()
            if self._apart:
                held[space.index[~moved]] = held[: space.shared] = True
            piece = space.smooth_around(values, self._box._replace(held=held))
            point = Descent(problem, piece, scatter, tolerance=_ROUGH).run(start)
            rises = _rises(problem, point, best, scatter, apart=self._apart)
            best = _merged(problem, point, best, rises < -_GAIN)
            misses = np.where(rises > _HOPELESS, misses + 1, 0 * misses)

    def _next(self, values: Array, hopeful: Mask) -> Array:
        now, box, column = values[self._column], self._box, self._column
        beyond = np.where(hopeful, [self._beyond(i, values.item(i)) for i in column], now)
        distances = np.abs(beyond - now)
        if not self._apart and distances.any():
            # Far enough for a quarter of them, so that the steps are no more for more experiments.
            shift = np.quantile(distances[distances > 0], 0.25, method="lower")
            shifted = np.clip(now + self._direction * shift, box.low[column], box.high[column])
            beyond = np.where((distances == shift) | (distances == 0), beyond, shifted)
        values = values.copy()
        values[column] = beyond
        return values

    def _beyond(self, i: int, value: float) -> float:
        """The nearest value in the next piece, or the same if there is none."""
        space, box = self._problem.space, self._box
        if i not in space.jumps or box.held[i]:
            return value
        jumps = space.jumps[i]
        edge = int(jumps.searchsorted(value)) - (self._direction < 0)
        if not 0 <= edge < len(jumps):
            return value
        beyond = jumps.item(edge) if self._direction < 0 else space.just_past(i, jumps[edge])
        return beyond if box.low[i] <= beyond <= box.high[i] else value
