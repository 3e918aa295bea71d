"""The descent to the nearest least squares, by Gauss-Newton steps in a trust region.

SciPy's solvers keep their weights fixed, and cannot use the arrow of a joint fit.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ._arrow import Mask
from ._noise import Scatter
from ._problem import Linear, Problem
from ._space import Box
from ._trust_region import Quadratic

TOLERANCE = 1e-5  # a gain in χ², so that the last step is of 0.003 standard errors
_SHORTEST = 1e-6  # a step in place, which ends a fit to exact data
_FIRST, _LONGEST = 0.6, 3.0  # a value that is far too large may take for ever to simulate
_LINEAR = 3e-4  # a step that is so short, and of 0.03 standard errors, needs no trial
_CRAWL = 10  # steps, which end a search along a curved ridge if together they gain next to nothing
_STEEP = 10.0  # a relative change in the predictions, for a step of 1 in place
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


def unwatched(point: Point, gain: float) -> None:
    pass


def first_point(problem: Problem, predicted: Array) -> Point:
    space, noise = problem.space, problem.noise
    return Point(space.first, space.unit, predicted, noise.residuals(predicted), noise.first())


def point_at(problem: Problem, values: Array, like: Point) -> Point | None:
    if (predicted := problem.predicted(values)) is None:
        return None
    return Point(values, like.unit, predicted, problem.noise.residuals(predicted), like.scatter)


class _Outlook(NamedTuple):
    """What the slopes at a point promise."""

    point: Point
    quadratic: Quadratic
    misfit: float
    place: Array
    ends: tuple[Array, Array]

    def after(self, move: Array) -> Array:
        values = self.point.unit * np.sinh(self.place + move)
        inside = np.minimum(np.maximum(values, self.ends[0]), self.ends[1])
        return np.where(move == 0, self.point.values, inside)


class Descent:
    """With ``reference``, it minimises the deviance for that scatter, and gives no errors."""

    def __init__(
        self,
        problem: Problem,
        box: Box,
        reference: Scatter | None = None,
        watch: Watch = unwatched,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._problem, self._box, self._reference, self._watch = problem, box, reference, watch
        self._free = ~box.held
        self._tolerance = tolerance * len(problem.parts) / len(problem.emphasis)  # of the misfit
        self._radius, self._central = _FIRST, False
        self._fineness: Array = np.ones(len(box.held))
        self._near = reference is not None or not problem.noise.has_ratios

    def run(self, point: Point) -> Point:
        problem = self._problem
        if not self._free.any():
            return replace(point, converged=True)
        falls: deque[float] = deque(maxlen=_CRAWL)
        for _ in range(60 + 40 * problem.space.index.shape[1]):
            point, linear = self._linearised(point)
            outlook = self._reweighted(point, linear)
            point = self._advanced(outlook, linear)
            if not (point.converged or point.blocked):
                point = self._coasted(outlook, point, linear)
                falls.append(1 - self._misfit(point) / outlook.misfit)
                if len(falls) < _CRAWL or sum(falls) > 100 * self._tolerance:
                    continue
                point = replace(point, converged=True)
            if self._near and (self._central or self._slopes_suffice(point, linear)):
                break
            self._central, self._near = self._near, True
            self._radius = max(self._radius, 0.1)
            falls.clear()
        else:
            point = replace(point, converged=False)
        for _ in range(1 + problem.noise.has_ratios if self._reference is None else 0):
            leverages = problem.leverages(linear, point.scatter)
            point = replace(point, scatter=problem.noise.estimated(point.residuals, leverages))
        return replace(point, linear=linear)

    def _linearised(self, point: Point) -> tuple[Point, Linear]:
        """Again with shorter differences, if they turn out to change the predictions much."""
        problem, unit = self._problem, point.unit
        for _ in range(8):
            given = point.values, unit, point.predicted, self._box, self._central, self._fineness
            point, linear = replace(point, unit=unit), problem.linear(*given)
            self._sensitivity = self._sensed(point, linear)
            if self._sensitivity.max() < _STEEP:
                self._fineness = np.ones(len(unit))
                break
            change = self._sensitivity * self._fineness * problem.step(self._central)
            unit = problem.space.finer(point.values, unit, self._sensitivity / _STEEP)
            if unit is point.unit:
                self._fineness = _STEEP / np.maximum(self._sensitivity, _STEEP)
                if change.max() < 0.03:
                    break
        return point, linear

    def _sensed(self, point: Point, linear: Linear) -> Array:
        """The relative change in the predictions, for a step of 1 in each place."""
        matrix = self._problem.normal(linear, point.scatter.size**-2)[0]
        signals = self._problem.signals(linear, point.scatter)
        sizes = matrix.gathered(signals[:, None].repeat(matrix.blocks.shape[1], axis=1))
        return np.sqrt(matrix.diagonal() / (sizes + 1e-300))

    def _slopes_suffice(self, point: Point, linear: Linear) -> bool:
        """Whether forward differences give the standard errors to about 0.1%."""
        problem, step = self._problem, self._problem.step(central=False)
        if self._reference is not None:  # a deviance is of second order in their error
            return True
        faint = self._sensitivity[self._free] * step < 100 * problem.accuracy
        if step > 1e-4 or faint.any():
            return False
        matrix = problem.normal(linear, point.scatter.size**-2)[0]
        inverse = problem.inverse(linear, point.scatter)
        variances = inverse.blocks().diagonal(axis1=1, axis2=2)
        inflation = (variances * matrix.diagonal()[problem.space.index]).max()
        return inverse.ridges == problem.space.absent.sum() and step * math.sqrt(inflation) < 1e-3

    def _outlook(self, point: Point, linear: Linear) -> _Outlook:
        problem = self._problem
        ends = problem.space.off_zero(self._box, point.unit)
        place, low, high = np.arcsinh(np.array([point.values, *ends]) / point.unit)
        down, up = np.minimum(low - place, 0) * self._free, np.maximum(high - place, 0) * self._free
        quadratic = Quadratic(*problem.normal(linear, point.scatter.size**-2), down, up)
        return _Outlook(point, quadratic, self._misfit(point), place, ends)

    def _misfit(self, point: Point | None) -> float:
        if point is None:
            return math.inf
        return float(self._problem.misfits(point.residuals, point.scatter).sum())

    def _reweighted(self, point: Point, linear: Linear) -> _Outlook:
        """Far from the optimum, a misfit tells nothing of the scatter, so the first one stays."""
        problem, noise = self._problem, self._problem.noise
        if self._reference is not None:
            point = replace(point, scatter=noise.rescaled(point.residuals, self._reference))
        outlook = self._outlook(point, linear)
        for _ in range(2 * noise.has_ratios):
            move, gain, length = outlook.quadratic.step(self._radius)
            close = gain < _NEAR * outlook.misfit and length < 0.9 * self._radius
            if not (close or self._near):
                break
            self._near = True
            # What the step should leave, so that the weights do not lag behind the parameters.
            left = point.residuals - close * problem.change(linear, move)
            if self._reference is None:
                scatter = noise.estimated(left, problem.leverages(linear, point.scatter))
            else:
                scatter = noise.rescaled(left, self._reference)
            change = scatter.size / point.scatter.size
            point = replace(point, scatter=scatter)
            outlook = self._outlook(point, linear)
            if change.max() < 1.01 * change.min():
                break
        return outlook

    def _advanced(self, outlook: _Outlook, linear: Linear) -> Point:
        """After one step, which is shortened until it gains."""
        point, quadratic = outlook.point, outlook.quadratic
        tolerance = self._tolerance * outlook.misfit + 1e-300
        refused = failed = False
        while True:
            move, gain, length = quadratic.step(self._radius)
            values, inside = outlook.after(move), length < 0.9 * self._radius
            if inside and not failed and length < _LINEAR and 0 <= gain < 100 * tolerance:
                return self._told(self._extrapolated(point, values, linear, move), 0)
            # A slight slope may go on for long, so a step that was cut short must gain less still.
            last = 0 <= gain < tolerance * (1 if inside or refused else 1e-2) or length < _SHORTEST
            found = point_at(self._problem, values, point) if gain > 0 else None
            if found is None and gain > 0:
                failed = True
                # Only the parameters at fault are held back, so that the others still move.
                if not last and (guilty := self._at_fault(point.values, values)).any():
                    quadratic = quadratic.short_of(move, guilty, _SHORTEST)
                    continue
            if found and not last and outlook.misfit - self._misfit(found) < 0.75 * gain:
                found = self._bent(outlook, linear, move, found)
            won = outlook.misfit - self._misfit(found)
            if won < 0.25 * gain or gain <= 0:
                self._radius = max(length / 4, _SHORTEST / 2)
            elif won > 0.75 * gain:
                self._radius = min(max(self._radius, 1.5 * length), _LONGEST)
            if won > 0 or last:
                point = found if found and won > 0 else point
                blocked = last and failed and outlook.quadratic.step(0.1).gain > 1e3 * tolerance
                point = replace(point, converged=last and not blocked, blocked=blocked)
                return self._told(point, gain / tolerance)
            refused = True

    def _bent(self, outlook: _Outlook, linear: Linear, move: Array, found: Point) -> Point:
        """The same step, corrected for the curve that it met. A narrow valley needs that."""
        problem, length = self._problem, np.abs(move).max()
        if length < 0.9 * self._radius:
            return found
        curved = problem.paired(linear, found.residuals + problem.change(linear, move))
        other = self._outlook(outlook.point, curved).quadratic.step(self._radius).move
        if np.abs(other - move).max() > 0.3 * length:
            return found
        again = point_at(problem, outlook.after(other), outlook.point)
        return again if again and self._misfit(again) < self._misfit(found) else found

    def _told(self, point: Point, gain: float) -> Point:
        self._watch(point, gain)
        return point

    def _extrapolated(self, point: Point, values: Array, linear: Linear, move: Array) -> Point:
        fall = self._problem.change(linear, move)
        predicted = self._problem.noise.predictions(point.predicted, fall)
        return Point(
            values, point.unit, predicted, point.residuals - fall, point.scatter, None, True
        )

    def _at_fault(self, good: Array, bad: Array) -> Mask:
        """The parameters whose change alone makes a model fail."""
        guilty = np.zeros(len(good), bool)
        for column in self._problem.space.index.T:
            values = good.copy()
            values[column] = bad[column]
            if (values != good).any():
                guilty[column] = self._problem.predicted(values) is None
        return guilty & (good != bad)

    def _coasted(self, before: _Outlook, point: Point, linear: Linear) -> Point:
        """A second step on the same slopes, corrected by the first. It costs only one trial."""
        move = np.arcsinh(point.values / point.unit) - before.place
        linear = self._problem.updated(linear, move, before.point.residuals, point.residuals)
        outlook = self._outlook(point, linear)
        move, gain, _ = outlook.quadratic.step(self._radius)
        tolerance = self._tolerance * outlook.misfit + 1e-300
        found = point_at(self._problem, outlook.after(move), point) if gain > tolerance else None
        if found and self._misfit(found) < outlook.misfit:
            return self._told(found, gain / tolerance)
        return point
