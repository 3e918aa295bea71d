"""What is known at the end of a search by least squares: errors, bands, and the likelihood."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import Array
from ._arrow import Arrow, Mask
from ._comparison import Evidence
from ._fit_result import Band, Estimate, FittedSeries, fitted_series, quantile
from ._jumps import across_jumps
from ._least_squares import Point, point_at
from ._problem import Predict, Problem
from ._profile import Optimum

_ON_RIDGE = 1e-3  # the part of a ridge's direction that lies along a parameter or a prediction
_REACH = 1e12  # a profile must not end because a partner has gone as far as a search would


class Solution:
    """It is the `Likelihood` of its fit."""

    def __init__(
        self,
        problem: Problem,
        point: Point,
        deviations: Sequence[Array] = (),
        freedom: float = math.inf,
    ) -> None:
        """``deviations`` are for weights that are not the inverses of independent errors.

        For each experiment, the weighted errors then have the covariance ``each.T @ each``, or
        ``diag(each)**2`` if that is a vector. ``freedom`` is that of those covariances.
        """
        self._problem, self._point, space = problem, point, problem.space
        self._scale = np.hypot(point.values, point.unit)
        self._index = {name: i for i, name in enumerate(space.names) if name}
        self.freedom = min(freedom, problem.noise.freedom(point.scatter))
        self._covariance: Array
        self._ridges: Array
        if point.linear is None:  # it was interrupted, so nothing is known
            self._covariance, self._ridges = np.eye(len(self._scale)), np.eye(len(self._scale))
            return
        self._covariance, self._ridges = problem.inverse(point.linear, point.scatter).whole()
        if deviations:
            slopes = point.linear.slopes * problem.noise.weights(point.scatter)[:, None]
            pulls = [
                each @ slopes[rows] if each.ndim > 1 else each[:, None] * slopes[rows]
                for each, rows in zip(deviations, problem.rows, strict=True)
            ]
            spread = Arrow(np.array([each.T @ each for each in pulls]), space.shared)
            self._covariance = np.array([*map(spread.times, self._covariance)]) @ self._covariance

    def estimate(self) -> Estimate:
        space, point = self._problem.space, self._point
        used = ~space.absent
        on_ridge = np.abs(self._ridges).max(axis=1, initial=0) > _ON_RIDGE
        # So parameters on a ridge are correlated as it runs, and with no others.
        far = 1e8 * self._ridges * on_ridge[:, None]
        scales = np.outer(self._scale, self._scale)
        covariance = ((self._covariance + far @ far.T) * scales)[used][:, used]
        # A blank is as well known at 0 as anywhere.
        sizes = np.array([0 if each.jumps else each.unit for each in space.free])
        return Estimate(
            space.named(point.values),
            covariance,
            on_ridge[used],
            self._at_bound()[used],
            self.freedom,
            point.converged,
            sizes[used],
        )

    def _at_bound(self) -> Mask:
        point = self._point
        ends = np.array(self._problem.space.box()[:2])
        return np.abs(ends - point.values).min(axis=0) < 1e-4 * self._scale

    def evidence(self) -> Evidence:
        problem, point = self._problem, self._point
        return problem.noise.evidence(point.residuals, point.scatter, problem.unknowns)

    def notes(self) -> list[str]:
        space, point, notes = self._problem.space, self._point, []
        if point.converged and len(space.index) > 1:
            notes += self._problem.noise.uneven(
                point.residuals, space.index.shape[1] - space.shared
            )
        if point.blocked:
            notes.append("The model fails just beyond these values; give bounds within its range.")
        if times := [space.names[i] for i in space.jumps]:
            notes.append(
                f"The curves jump as {times[0] if len(times) == 1 else 'a fitted time'} passes a "
                "time of the data. Standard errors do not see that, but profiles do."
            )
        return notes

    def series(self, keys: Sequence[Any]) -> tuple[FittedSeries, ...]:
        problem, point, noise = self._problem, self._point, self._problem.noise
        owners = [key for key, part in zip(keys, problem.parts, strict=True) for _ in part.series]
        columns = (
            point.predicted,
            point.residuals * noise.bars,
            noise.bars / noise.weights(point.scatter),
        )
        rows = map(slice, noise.edges, noise.edges[1:])
        return tuple(
            fitted_series(key, each, *(values[own] for values in columns))
            for key, each, own in zip(owners, noise.series, rows, strict=True)
        )

    def band(self, part: int, curves: Predict, x: Array, level: float, logs: Mask) -> Band:
        """Around these curves of one experiment. Where ``logs``, it is even in the logarithm."""
        problem, point, space = self._problem, self._point, self._problem.space
        middle = curves(problem.given(part, point.values))
        box = space.smooth_around(point.values, space.box(np.inf), x)
        asked = {part: (curves, middle)}
        fineness = np.ones(len(point.values)) if point.linear is None else point.linear.fineness
        (slopes,) = problem.differences(asked, point.values, point.unit, box, True, fineness)
        own = space.index[part]
        variance = ((slopes @ self._covariance[own][:, own]) * slopes).sum(axis=1)
        drift = np.abs(slopes @ self._ridges[own]).max(axis=1, initial=0)
        loose = drift > _ON_RIDGE * (np.abs(slopes).max(axis=1) + np.abs(middle))
        spread = np.where(loose, np.inf, np.sqrt(np.maximum(variance, 0)))
        half = np.multiply(spread, quantile(self.freedom, level), out=spread, where=spread > 0)
        logs = logs & (middle > 0)
        with np.errstate(over="ignore"):
            factor = np.exp(half * (1 / np.where(logs, middle, 1)))
        safe = np.where(logs, factor, 1)
        low, high = np.where(logs, [middle / safe, middle * safe], [middle - half, middle + half])
        return Band(middle, low, high)

    @property
    def least(self) -> float:
        return self._problem.noise.deviance(self._point.residuals, self._point.scatter)

    def extent(self, name: str) -> tuple[float, float, float]:
        space, i = self._problem.space, self._index[name]
        return space.low.item(i), space.high.item(i), max(abs(space.first.item(i)), space.unit[i])

    def threshold(self, name: str, level: float) -> float:
        """With one unknown scatter this is the F test, which is exact for a linear model.

        With several, the degrees of freedom are Satterthwaite's, and a factor allows for the
        error in their weights, as Kackar and Harville's does.
        """
        problem, point, i = self._problem, self._point, self._index[name]
        pools, freedom, factor = problem.noise.pools(point.scatter), self.freedom, 1.0
        response, variance = self._covariance[i], self._covariance[i, i]
        on_ridge = (np.abs(self._ridges[i]) > _ON_RIDGE).any()
        if point.linear is not None and 0 < freedom < math.inf and not on_ridge:
            doubt = 1e-12
            for pool in pools:
                pull = problem.normal(point.linear, pool / point.scatter.size**2)[0].times(response)
                share, spare = response @ pull / variance, pool @ point.scatter.spare
                doubt += share**2 / spare
                factor += 2 * (share - pull @ self._covariance @ pull / variance) / spare
            freedom = 1 / doubt
        square = quantile(freedom, level) ** 2
        if not 0 < freedom < math.inf:
            return square
        return float(factor * freedom * math.log1p(square / freedom))

    def minimised(self, start: dict[str, float], held: str | None) -> Optimum:
        problem, space, scatter = self._problem, self._problem.space, self._point.scatter
        values = np.array([start.get(name, 1.0) for name in space.names])
        box = space.box(_REACH)
        box = box._replace(held=box.held | [name == held for name in space.names])
        with problem.threads():
            if (point := point_at(problem, values, self._point)) is None:
                return Optimum(math.inf, start, converged=False)
            point = across_jumps(problem, point, box, scatter)
        deviance = problem.noise.deviance(point.residuals, scatter)
        return Optimum(deviance, space.named(point.values), point.converged)
