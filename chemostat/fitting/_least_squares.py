"""The descent to the nearest least squares, by Gauss-Newton steps in a trust region.

SciPy's solvers keep their weights fixed, and cannot use the arrow of a joint fit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from ._arrow import Arrow, Mask
from ._noise import Scatter
from ._problem import Linear, Problem
from ._space import Box

TOLERANCE = 1e-5  # a gain in χ², so that the last step is of 0.003 standard errors
_SHORTEST = 1e-6  # a step in place, which ends a fit to exact data
_LONGEST = 3.0  # a value that is far too large may take for ever to simulate
_NEAR = 0.1  # the scatters are estimated once a step would gain less than this share of χ²


@dataclass(frozen=True)
class Point:
    """Where a search is."""

    values: Array
    unit: Array
    predicted: Array
    residuals: Array
    scatter: Scatter
    linear: Linear | None = None  # at most one short step away
    converged: bool = False
    blocked: bool = False  # by points at which the model fails


Watch = Callable[[Point, float], None]  # is told of each step, and of its gain in tolerances


def first_point(problem: Problem, predicted: Array) -> Point:
    space, noise = problem.space, problem.noise
    return Point(space.first, space.unit, predicted, noise.residuals(predicted), noise.first())


def point_at(problem: Problem, values: Array, like: Point) -> Point | None:
    if (predicted := problem.predicted(values)) is None:
        return None
    return Point(values, like.unit, predicted, problem.noise.residuals(predicted), like.scatter)


class Descent:
    """With ``reference``, it minimises the deviance for that scatter, and gives no slopes."""

    def __init__(
        self,
        problem: Problem,
        box: Box,
        reference: Scatter | None = None,
        watch: Watch | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._problem, self._box, self._reference, self._watch = problem, box, reference, watch
        self._tolerance = tolerance * len(problem.parts)
        self._radius, self._central, self._near = 1.0, False, reference is not None

    def run(self, point: Point) -> Point:
        problem = self._problem
        if self._box.held.all():
            return replace(point, converged=True)
        for _ in range(60 + 40 * problem.space.index.shape[1]):
            point, linear = self._linearised(point)
            point = self._advanced(self._reweighted(point, linear), linear)
            if point.converged or point.blocked:
                if self._near and (self._central or self._slopes_suffice(point, linear)):
                    break
                self._central, self._near = self._near or self._central, True
                self._radius = max(self._radius, 0.1)
        if self._reference is None:
            for _ in range(2):
                leverages = problem.leverages(linear, point.scatter)
                point = replace(point, scatter=problem.noise.estimated(point.residuals, leverages))
        return replace(point, linear=linear)

    def _linearised(self, point: Point) -> tuple[Point, Linear]:
        problem, box = self._problem, self._box
        for _ in range(8):
            linear = problem.linear(point.values, point.unit, point.predicted, box, self._central)
            if (np.abs(point.values) >= point.unit).all():
                break
            unit = problem.space.finer(point.values, point.unit, self._sensitivity(point, linear))
            if unit is None:
                break
            point = replace(point, unit=unit)
        return point, linear

    def _sensitivity(self, point: Point, linear: Linear) -> Array:
        """The relative change in the predictions, for a step of 1 in each place."""
        matrix, _, signals = self._problem.normal(linear, point.scatter.size**-2)
        sizes = matrix.gathered(np.broadcast_to(signals[:, None], matrix.blocks.shape[:2]))
        return np.sqrt(matrix.diagonal() / (sizes + 1e-300))

    def _slopes_suffice(self, point: Point, linear: Linear) -> bool:
        """Whether forward differences give the standard errors to about 0.1%."""
        problem, step = self._problem, self._problem.step(central=False)
        if self._reference is not None:  # a deviance is of second order in their error
            return True
        used = ~self._box.held
        faint = self._sensitivity(point, linear)[used] * step < 100 * problem.accuracy
        matrix = problem.normal(linear, point.scatter.size**-2)[0]
        inverse = problem.inverse(linear, point.scatter)
        variances = inverse.blocks().diagonal(axis1=1, axis2=2)
        inflation = (variances * matrix.diagonal()[problem.space.index]).max()
        ridges = inverse.shared_ridges.any() or inverse.own_ridges.any()
        return not (faint.any() or ridges or step * math.sqrt(inflation) > 1e-3 or step > 1e-4)

    def _room(self, point: Point) -> tuple[Array, Array, Array]:
        """The place, and how far it may go down and up."""
        ends = self._problem.space.off_zero(self._box, point.unit)
        place, low, high = np.arcsinh(np.array([point.values, *ends]) / point.unit)
        free = ~self._box.held
        return place, np.minimum(low - place, 0) * free, np.maximum(high - place, 0) * free

    def _reweighted(self, point: Point, linear: Linear) -> Point:
        """Far from the optimum, a misfit tells nothing of the scatter, so the first one stays."""
        problem, noise, scatter = self._problem, self._problem.noise, point.scatter
        if self._reference is not None:
            scatter = noise.rescaled(point.residuals, self._reference)
        if len(scatter.size) == 1 and not self._near:  # one scatter does not move the optimum
            self._near = True
        _, down, up = self._room(point)
        for _ in range(2 if len(scatter.size) > 1 else 0):
            matrix, pull, _ = problem.normal(linear, scatter.size**-2)
            move, gain = _step(matrix, pull, down, up, self._radius)
            misfit = problem.misfits(point.residuals, scatter).sum()
            close = gain < _NEAR * misfit and np.abs(move).max() < 0.9 * self._radius
            if not (close or self._near):
                break
            self._near = True
            # What the step should leave, so that the weights do not lag behind the parameters.
            left = point.residuals - close * problem.change(linear, move)
            if self._reference is None:
                scatter = noise.estimated(left, problem.leverages(linear, scatter))
            else:
                scatter = noise.rescaled(left, self._reference)
        return replace(point, scatter=scatter)

    def _advanced(self, point: Point, linear: Linear) -> Point:
        """After one step, which is shortened until it gains."""
        problem, scatter = self._problem, point.scatter
        matrix, pull, _ = problem.normal(linear, scatter.size**-2)
        place, down, up = room = self._room(point)
        ends = problem.space.off_zero(self._box, point.unit)
        misfit = problem.misfits(point.residuals, scatter).sum()
        tolerance = self._tolerance * misfit / len(point.residuals) + 1e-300
        refused = failed = False
        while True:
            move, gain = _step(matrix, pull, down, up, self._radius)
            length = float(np.abs(move).max())
            # A slight slope may go on for long, so a step that was cut short must gain less still.
            cut = length > 0.9 * self._radius and not refused
            last = 0 <= gain < tolerance * (1e-2 if cut else 1) or length < _SHORTEST
            values = np.clip(point.unit * np.sinh(place + move), *ends)
            values = np.where(move == 0, point.values, values)
            found = point_at(problem, values, point) if gain > 0 else None
            if found is None and gain > 0:
                failed = True
                # Only the parameters at fault are held back, so that the others still move.
                if not last and (guilty := self._at_fault(point.values, values)).any():
                    short = np.where(np.abs(move) > _SHORTEST, move / 4, 0)
                    down = np.where(guilty & (move < 0), short, down)
                    up = np.where(guilty & (move > 0), short, up)
                    continue
            won = misfit - problem.misfits(found.residuals, scatter).sum() if found else -math.inf
            if won < 0.25 * gain or gain <= 0:
                self._radius = max(length / 4, _SHORTEST / 2)
            elif won > 0.75 * gain:
                self._radius = min(max(self._radius, 2 * length), _LONGEST)
            if found and won > 0:
                point = found
            elif not last:
                refused = True
                continue
            blocked = last and failed and _step(matrix, pull, *room[1:], 0.1)[1] > 1e3 * tolerance
            point = replace(point, converged=last and not blocked, blocked=blocked)
            if self._watch:
                self._watch(point, gain / tolerance)
            return point

    def _at_fault(self, good: Array, bad: Array) -> Mask:
        """The parameters whose change alone makes a model fail."""
        guilty = np.zeros(len(good), bool)
        for column in self._problem.space.index.T:
            values = good.copy()
            values[column] = bad[column]
            if (values != good).any():
                guilty[column] = self._problem.predicted(values) is None
        return guilty & (good != bad)


def _step(matrix: Arrow, pull: Array, down: Array, up: Array, radius: float) -> tuple[Array, float]:
    """The best move within the bounds and the radius, and what it should gain."""
    free = ~(((down > -1e-12) & (pull <= 0)) | ((up < 1e-12) & (pull >= 0)))
    move = _damped(matrix, pull, free, radius)
    for _ in range(4):
        outside = (move < down) | (move > up)
        if not outside.any():
            break
        free &= ~outside
        fixed = np.clip(move, down, up) * ~free
        move = fixed + _damped(matrix, pull - matrix.times(fixed), free, radius)
    else:
        move = np.clip(move, down, up)
    return move, float(move @ (2 * pull - matrix.times(move)))


def _damped(matrix: Arrow, pull: Array, free: Mask, radius: float) -> Array:
    """Levenberg's step, with the damping found by Newton's method as Moré does."""
    damping = 1e-14 * float(matrix.diagonal().max()) + 1e-200
    for _ in range(20):
        move = matrix.solved(pull, damping, free)
        excess = float(np.abs(move).max()) / radius
        if excess < 1.1:
            return move
        along = move / (excess * radius)
        damping += (excess - 1) * float(
            along @ along / (along @ matrix.solved(along, damping, free))
        )
    return move / excess
