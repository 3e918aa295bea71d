"""The search for the best fit, from one first guess or from several."""

import math
from dataclasses import replace

import numpy as np

from .._checks import Array
from .._progress import Report
from ._jumps import across_jumps
from ._least_squares import Point, first_point, point_at
from ._problem import Problem

_SAME = 0.05  # a difference in deviance that is none


class Search:
    """It keeps the best point so far, for when it is interrupted."""

    def __init__(self, problem: Problem, predicted: Array) -> None:
        """``predicted`` is from the first guess."""
        self._problem, self._ends = problem, list[Point]()
        self._first = self._best = first_point(problem, predicted)
        self._underway: Point | None = None

    def run(self, starts: int, seed: np.random.SeedSequence, report: Report) -> None:
        """Progress is in hundredths of a start."""
        problem, total = self._problem, 100 * starts
        others = problem.space.spread(starts - 1, np.random.default_rng(seed)) if starts > 1 else ()
        done, widest = 0, 0.0

        def watch(point: Point, gain: float) -> None:
            nonlocal done, widest
            self._underway = point
            # The gain falls about geometrically, down to the tolerance.
            left = math.log(max(gain, 1))
            widest = max(widest, left)
            done = max(done, 100 * number + int(99 * (1 - left / widest) if widest else 0))
            report(done, total)

        with problem.threads():
            for number, values in enumerate([None, *others]):
                widest = 0.0
                start = self._first if values is None else point_at(problem, values, self._first)
                if start is not None:
                    end = across_jumps(problem, start, problem.space.box(), watch=watch)
                    if not self._ends or self._excess(end, self._best) < 0:
                        self._best = end
                    self._ends.append(end)
                    self._underway = None
                report(done := 100 * (number + 1), total)

    def _excess(self, point: Point, over: Point) -> float:
        """In deviance, by the two scatters in turn, since each favours its own point a little."""
        problem, noise = self._problem, self._problem.noise
        first, second = (each.residuals * problem.emphasis for each in (point, over))
        scatters = point.scatter, over.scatter
        return sum(noise.deviance(first, s) - noise.deviance(second, s) for s in scatters) / 2

    @property
    def best(self) -> Point:
        point = self._underway or self._best
        if self._ends and (point is self._best or self._excess(point, self._best) > 0):
            return self._best
        noise = self._problem.noise
        scatter = noise.estimated(point.residuals, np.zeros(len(noise.series)))
        return replace(point, scatter=scatter, linear=None, converged=False)

    @property
    def reached(self) -> int:
        """How many starts ended at the best fit."""
        best = self.best
        scale = np.hypot(best.values, best.unit)
        return sum(
            bool((np.abs(end.values - best.values) < 1e-4 * scale).all())
            or self._excess(end, best) < _SAME
            for end in self._ends
        )
