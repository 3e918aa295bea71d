"""Fitting the time of an inoculum or of an action.

As such a time passes that of a measurement, the prediction jumps. Between two measurements it is
smooth. So a descent stays within one such piece, and the pieces on both sides are tried in turn.
"""

from dataclasses import replace

import numpy as np

from .._checks import Array
from ._arrow import Mask
from ._least_squares import Descent, Point, Watch, point_at, unwatched
from ._noise import Scatter
from ._problem import Problem
from ._space import Box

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
        np.unique(column)
        for column in space.index.T
        if any(i in space.jumps and not box.held[i] for i in column.tolist())
    ]
    if columns and reference is None:
        for column in columns:
            point = _scanned(problem, point, box, column)
        point = Descent(problem, box, None, watch, _ROUGH).run(point)
    for _ in range(20):
        piece = space.smooth_around(point.values, box)
        point = settled = Descent(problem, piece, reference, watch).run(point)
        for column in columns:
            for direction in (-1, 1):
                point = _walked(problem, point, box, column, direction, reference)
        if point is settled:
            return point
    return replace(settled, converged=False)


def _rises(problem: Problem, new: Point, old: Point, column: Array, scatter: Scatter) -> Array:
    """In deviance: of the whole fit for a shared time, or else of each experiment."""
    if len(column) > 1:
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


def _scanned(problem: Problem, point: Point, box: Box, column: Array) -> Point:
    """A time after all measurements has no slope, and one that is far off has a poor one."""
    space = problem.space
    for share in (np.arange(_SCANNED) + 0.5) / _SCANNED:
        values = point.values.copy()
        for i in column.tolist():
            if i in space.jumps:
                low, high = box.low[i], np.clip(space.jumps[i][-1], box.low[i], box.high[i])
                values[i] = low + share * (high - low)
        if found := point_at(problem, values, point):
            better = _rises(problem, found, point, column, point.scatter) < 0
            point = _merged(problem, found, point, better)
    return point


def _walked(
    problem: Problem,
    best: Point,
    box: Box,
    column: Array,
    direction: int,
    reference: Scatter | None,
) -> Point:
    """Piece by piece. Experiments with times of their own all move at once, the rest being held."""
    space, point, misses = problem.space, best, np.zeros(len(column))
    scatter = best.scatter if reference is None or len(column) > 1 else reference
    while True:
        values, moved = point.values.copy(), np.zeros(len(column), bool)
        for place, i in enumerate(column.tolist()):
            if i in space.jumps and not box.held[i] and misses[place] < 2:
                jumps = space.jumps[i]
                edge = int(jumps.searchsorted(values[i])) - (direction < 0)
                if 0 <= edge < len(jumps):
                    beyond = jumps[edge] if direction < 0 else space.just_past(i, jumps[edge])
                    if box.low[i] <= beyond <= box.high[i]:
                        values[i], moved[place] = beyond, True
        if not moved.any() or (start := point_at(problem, values, point)) is None:
            return best
        held = box.held.copy()
        if len(column) > 1:
            held[space.index[~moved]] = held[: space.shared] = True
        piece = space.smooth_around(values, box._replace(held=held))
        point = Descent(problem, piece, scatter, tolerance=_ROUGH).run(start)
        rises = _rises(problem, point, best, column, scatter)
        best = _merged(problem, point, best, moved & (rises < -_GAIN))
        misses = np.where(moved, np.where(rises > _HOPELESS, misses + 1, 0), 2)
