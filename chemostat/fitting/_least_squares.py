"""Least squares over named parameters, with the uncertainty of the answer."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._parameters import Parameters
from ..errors import SimulationError

Bounds = Mapping[str, tuple[float | None, float | None]]

_STEP = 1e-3  # of central differences: their error, and that from a solver's noise, are near 1e-6
_RIDGE = 1e-6  # a direction this much flatter than the steepest is not determined at all
_VISIBLE = 1e-2  # a change in a prediction, as a share of the data
_FARTHEST = 1e8  # times the first guess


class Problem:
    """Parameters move on a scale that is logarithmic, except close to 0."""

    def __init__(
        self,
        known: Parameters,
        parameters: str | Sequence[str] | Mapping[str, float],
        bounds: Bounds | None,
        predict: Callable[[dict[str, float]], Array],
        sizes: Array | float,
    ) -> None:
        """``sizes`` are those of the data, by which a parameter that starts at 0 finds its own."""
        self.names = [parameters] if isinstance(parameters, str) else list(parameters)
        if not self.names:
            raise ValueError("parameters is empty; name at least one, such as 'mu_max'")
        paths = known.paths(self.names)
        limits = dict(zip(known.paths(bounds or {}), (bounds or {}).values(), strict=True))
        if extra := limits.keys() - paths:
            raise ValueError(f"bounds has {', '.join(extra)}, which is not among the parameters")
        rows = []
        for name, path in zip(self.names, paths, strict=True):
            guess = (
                float(parameters[name]) if isinstance(parameters, Mapping) else known.value(path)
            )
            if not math.isfinite(guess):
                raise ValueError(f"{name} is not now a finite number; give a first guess for it")
            low, high = limits.get(path, (None, None))
            low = (0.0 if guess >= 0 else -math.inf) if low is None else low
            high = known.highest(path) if high is None else high
            if not low < high:
                raise ValueError(f"the bounds of {name} must be (low, high), not {(low, high)}")
            rows.append((min(max(guess, low), high), low, high))
        guesses, low, high = np.array(rows).T
        is_zero = guesses == 0
        guesses = _off_zero(guesses, low, high, lambda x: predict(self._named(x)), sizes)
        self._unit = np.abs(guesses) * np.where(is_zero, 1, 1e-2)
        farthest = np.abs(guesses) * _FARTHEST ** np.where(is_zero, 3, 1)
        self._low, self._high = np.maximum(low, -farthest), np.minimum(high, farthest)
        self._limits = np.arcsinh(np.array([self._low, self._high]) / self._unit)
        self._place = np.arcsinh(guesses / self._unit)
        self._predict = predict
        self._recent: dict[bytes, Array] = {}
        self.predicted = predict(self.values)  # a fault at the first guess is the user's to see

    @property
    def values(self) -> dict[str, float]:
        return self._values(self._place)

    def _values(self, place: Array) -> dict[str, float]:
        return self._named(np.clip(self._unit * np.sinh(place), self._low, self._high))

    def _named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def _try(self, place: Array) -> Array:
        """Each round of weights starts where the last ended, so those points are remembered."""
        key = place.round(12).tobytes()
        if key not in self._recent:
            if len(self._recent) > 2 * len(place) + 8:
                del self._recent[next(iter(self._recent))]
            try:
                self._recent[key] = self._predict(self._values(place))
            except (ValueError, SimulationError):  # the solver steps back from such a point
                self._recent[key] = np.full(len(self.predicted), np.inf)
        return self._recent[key]

    def _slopes(self, place: Array) -> Array:
        columns = []
        for axis in np.eye(len(place)):
            room = np.abs(self._limits - place) @ axis
            steps = [-min(_STEP, room[0] / 2), min(_STEP, room[1] / 2)]
            ends = [self._try(place + step * axis) for step in steps]
            for side in (0, 1):
                if not np.isfinite(ends[side]).all():
                    steps[side], ends[side] = 0.0, self._try(place)
            columns.append((ends[1] - ends[0]) / ((steps[1] - steps[0]) or 1))
        return np.column_stack(columns)

    def solve(self, observed: Array, weights: Array) -> None:
        """Go on from the present values."""
        from scipy.optimize import least_squares

        if len(observed) < len(self.names):
            raise ValueError(
                f"{len(observed)} values cannot determine {len(self.names)} parameters"
            )
        start = self._place
        unit = weights / (np.linalg.norm((self.predicted - observed) * weights) or 1)
        found = least_squares(
            lambda move: (self._try(start + move - 0.5) - observed) * unit,
            np.full(len(start), 0.5),  # SciPy's first step is as long as this vector
            lambda move: self._slopes(start + move - 0.5) * unit[:, None],
            bounds=self._limits - start + 0.5,
            ftol=1e-8,
            xtol=1e-8,
            gtol=1e-13,
            max_nfev=60 + 40 * len(start),
        )
        self._place, self.converged = start + found.x - 0.5, bool(found.success)
        self.predicted = observed + found.fun / unit
        self._jacobian = found.jac / unit[:, None] * weights[:, None]
        self._signal = np.linalg.norm(self.predicted * weights)
        # The solver stays strictly inside, so ask whether a free step would cross a bound.
        pull = self._jacobian.T @ ((observed - self.predicted) * weights)
        free = self._place + pull / ((self._jacobian**2).sum(axis=0) + 1e-300)
        near = np.abs(self._limits - self._place)
        crosses = np.array([free < self._limits[0], free > self._limits[1]])
        self.at_bound: NDArray[np.bool_] = ((near < 1e-4) | (crosses & (near < 0.05))).any(axis=0)

    def _decomposed(self) -> tuple[Array, Array, Array, NDArray[np.bool_]]:
        left, sizes, right = np.linalg.svd(self._jacobian, full_matrices=False)
        seen = sizes > max(_RIDGE * sizes[0], 1e-8 * self._signal)
        return left[:, seen], sizes[seen], right[seen], (np.abs(right[~seen]) > 1e-3).any(axis=0)

    def leverages(self) -> Array:
        return (self._decomposed()[0] ** 2).sum(axis=1)

    def covariance(self, scatter: Array | None = None) -> tuple[Array, NDArray[Any]]:
        """That of the values, and which of them lie on an exact ridge.

        The weighted errors are independent with variance 1, or else have the covariance
        ``scatter.T @ scatter``.
        """
        left, sizes, right, on_ridge = self._decomposed()
        response = (self._unit * np.cosh(self._place))[:, None] * right.T / sizes
        if scatter is not None:
            response = response @ (scatter @ left).T
        return response @ response.T, on_ridge


def _off_zero(
    guesses: Array, low: Array, high: Array, predict: Callable[[Array], Array], sizes: Array | float
) -> Array:
    """A guess of 0 says nothing of units, so it becomes the least power of ten that shows."""
    guesses, ends = guesses.copy(), np.where(high > 0, high, low)

    def predicted(i: int, power: int) -> Array | None:
        values = guesses.copy()
        values[i] = np.sign(ends[i]) * 10.0**power
        try:
            with warnings.catch_warnings(action="ignore"):
                return predict(values)
        except (ValueError, SimulationError):
            return None

    def power_that_shows(i: int) -> int | None:
        # From below, since a value that is far too large may take for ever.
        base, step, power, last = None, 4, -30, None
        while power <= min(30, np.log10(abs(ends[i]))):
            found = predicted(i, power)
            if base is None:
                base = found
            elif found is None or (np.abs(found - base) > _VISIBLE * sizes).any():
                if step == 1:
                    return last if found is None else power
                step, power = 1, power - 4
            last = power
            power += step
        return None

    for i in 2 * np.flatnonzero(guesses == 0).tolist():  # one may show only once another does
        if guesses[i] == 0 and (power := power_that_shows(i)) is not None:
            guesses[i] = np.sign(ends[i]) * 10.0**power
    return np.where(guesses == 0, np.where(np.isinf(ends), np.sign(ends), ends) / 100, guesses)
