"""How measurements stray from a model: the residuals, their weights, and their likelihood."""

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..results._series import title_of
from ._arrow import Mask
from ._comparison import Evidence
from ._observations import Series

_FEW = 2.5  # spare values; a column with fewer could be fitted exactly
# Below this share of its measurement, a prediction's logarithm goes on as a straight line that
# points at the measurement. So a search can leave a region where the model is at 0, or below.
_LEAST_SHARE = 1e-8
_STEEPNESS = -math.log(_LEAST_SHARE)


class Scatter(NamedTuple):
    """For each column, over all experiments. With error bars its ``size`` is 1."""

    size: Array
    spare: Array  # the number of values, less their part in fixing the parameters


class Noise:
    """All the series, end to end. Those of one column have one scatter, or else error bars."""

    def __init__(self, series: Sequence[Series], accuracy: float) -> None:
        self.series = list(series)
        keys = [(each.name, each.error is None, each.log) for each in series]
        self._columns = list(dict.fromkeys(keys))
        self.column = np.array([self._columns.index(key) for key in keys])
        lengths = [len(each.y) for each in series]
        self.edges = np.cumsum([0, *lengths])
        self._member = self.column.repeat(lengths)
        self._unknown = np.array([unknown for _, unknown, _ in self._columns])
        # Whether the optimum depends on scatters that must be estimated.
        self.has_ratios = len(self._columns) > 1 and bool(self._unknown.any())
        self._counts = np.bincount(self._member).astype(float)
        self._logs = np.flatnonzero(np.repeat([each.log for each in series], lengths))
        self.observed = np.concatenate([each.y for each in series])
        self.bars = np.concatenate([_bars(each) for each in series])
        self._sizes = np.zeros(len(self._columns))
        np.maximum.at(self._sizes, self.column, [s.log or np.abs(s.y).max() for s in series])
        self._sizes[self._sizes == 0] = 1
        # No scatter is taken to be below the model's own error.
        self._least = (min(max(accuracy, 1e-8), 1e-6) * self._sizes) ** 2

    def residuals(self, predicted: Array) -> Array:
        """In units of the error bars, where there are any."""
        residuals = self.observed - predicted
        if self._logs.size:
            shares = predicted[self._logs] / self.observed[self._logs]
            kept = np.maximum(shares, _LEAST_SHARE)
            residuals[self._logs] = _STEEPNESS * (kept - shares) - np.log(kept)
        return residuals / self.bars

    def predictions(self, predicted: Array, fall: Array) -> Array:
        """Those at which the residuals are lower by so much."""
        rise = fall * self.bars
        rise[self._logs] = predicted[self._logs] * np.expm1(rise[self._logs])
        return predicted + rise

    def gains(self, predicted: Array) -> Array:
        """How fast each residual falls as its prediction rises."""
        gains = 1 / self.bars
        if self._logs.size:
            levels = np.where(self.vanished(predicted), self.observed / _STEEPNESS, predicted)
            gains[self._logs] /= levels[self._logs]
        return gains

    def vanished(self, predicted: Array) -> Mask:
        """The predictions that are too low to have a logarithm."""
        vanished = np.zeros(len(predicted), bool)
        vanished[self._logs] = predicted[self._logs] <= _LEAST_SHARE * self.observed[self._logs]
        return vanished

    def weights(self, scatter: Scatter) -> Array:
        return (1 / scatter.size)[self._member]

    def first(self) -> Scatter:
        return Scatter(np.where(self._unknown, 0.05 * self._sizes, 1), self._counts)

    def squares(self, residuals: Array) -> Array:
        return np.asarray(np.bincount(self._member, residuals * residuals), float)

    def estimated(self, residuals: Array, leverages: Array) -> Scatter:
        """``leverages`` is each series' part in fixing the parameters."""
        spare = np.maximum(self._counts - np.bincount(self.column, leverages), 1e-9)
        return self._scatter(self.squares(residuals), spare, spare < _FEW)

    def _scatter(self, squares: Array, spare: Array, few: Mask) -> Scatter:
        variance, unknown = squares / spare, self._unknown
        if (few & unknown).any():  # such a column borrows the others' scatter
            pooled = (squares / self._sizes**2)[unknown].sum() / spare[unknown].sum()
            variance = np.where(few, pooled * self._sizes**2, variance)
        return Scatter(np.where(unknown, np.sqrt(variance + self._least), 1), spare)

    def pools(self, scatter: Scatter) -> Array:
        """A row for each scatter that has data enough to be estimated, with 1 for its columns."""
        enough = self._unknown & (scatter.spare >= _FEW)
        if enough.any() or not self._unknown.any():
            return np.eye(len(enough))[enough]
        return self._unknown[None].astype(float)

    def freedom(self, scatter: Scatter) -> float:
        freedom = float((self.pools(scatter) @ scatter.spare).min(initial=math.inf))
        return 0.0 if freedom < 0.5 else freedom

    def _ratios(self, residuals: Array, scatter: Scatter) -> tuple[Array, Array, Array]:
        """The pools, the factor by which each one's variance has changed, and each column's χ²."""
        pools, variance = self.pools(scatter), scatter.size**2
        misfits = (self.squares(residuals) + self._least * scatter.spare * self._unknown) / variance
        return pools, (pools @ misfits) / (pools @ scatter.spare), misfits

    def rescaled(self, residuals: Array, scatter: Scatter) -> Scatter:
        """The scatters that make `deviance` least."""
        pools, ratios, _ = self._ratios(residuals, scatter)
        return scatter._replace(size=scatter.size * np.sqrt(ratios @ pools + ~pools.any(axis=0)))

    def deviance(self, residuals: Array, scatter: Scatter) -> float:
        """Up to a constant that depends on ``scatter``, with the unknown scatters at their best.

        Each counts by its spare values, so that a fit is at the minimum for its own ``scatter``.
        """
        pools, ratios, misfits = self._ratios(residuals, scatter)
        return float(pools @ scatter.spare @ np.log(ratios) + misfits @ ~pools.any(axis=0))

    def evidence(self, residuals: Array, scatter: Scatter, parameters: int) -> Evidence:
        """The density of the measurements themselves, with the scatters that make it greatest."""
        squares, few = self.squares(residuals), scatter.spare < _FEW
        size = self._scatter(squares, self._counts, few).size
        twice = (squares / size**2 + self._counts * np.log(2 * math.pi * size**2)).sum()
        # The last term turns a density of logarithms into one of values.
        logarithm = -twice / 2 - np.log(self.bars).sum() - np.log(self.observed[self._logs]).sum()
        described = sorted(
            (_digest(each.y), each.log, _digest(each.error), each.error is None and bool(few[i]))
            for each, i in zip(self.series, self.column, strict=True)
        )
        data, noise = tuple(row[0] for row in described), tuple(row[1:] for row in described)
        return Evidence(float(logarithm), parameters + len(self.pools(scatter)), data, noise)

    def uneven(self, residuals: Array, own: int) -> list[str]:
        """Notes on columns whose experiments plainly differ in scatter, by Bartlett's test.

        ``own`` is the number of parameters that each experiment has for itself.
        """
        from scipy.special import chdtrc

        notes, spare = [], np.diff(self.edges) - own
        squares = np.add.reduceat(residuals**2, self.edges[:-1])
        for i, (name, unknown, _) in enumerate(self._columns):
            used = (self.column == i) & (spare > _FEW)
            if unknown and used.sum() > 1:
                counts, variances = spare[used], squares[used] / spare[used] + 1e4 * self._least[i]
                statistic = counts @ np.log(np.average(variances, weights=counts) / variances)
                if chdtrc(used.sum() - 1, statistic / (1 + np.mean(1 / counts) / 2)) < 1e-4:
                    low, high = np.sqrt([variances.min(), variances.max()])
                    notes.append(
                        f"The scatter of {title_of(name)} runs from {low:.2g} to {high:.2g} "
                        "between experiments, but the intervals take it to be one; check the "
                        "residuals, and the choice of noise or error bars."
                    )
        return notes

    def described(self, residuals: Array, scatter: Scatter) -> str:
        squares = self.squares(residuals)
        return "; ".join(
            f"{title_of(name)}: {self._counts[i]:.0f} values, "
            + (
                f"scatter {scatter.size[i]:.3g}"
                if unknown
                else f"χ² = {squares[i]:.4g} with their error bars"
            )
            + " in the logarithm" * log
            for i, (name, unknown, log) in enumerate(self._columns)
        )


def _bars(series: Series) -> Array:
    if series.error is None:
        return np.ones(len(series.y))
    return series.error / series.y if series.log else series.error


def _digest(values: Array | None) -> bytes:
    return b"" if values is None else hashlib.sha256(np.sort(values).tobytes()).digest()
