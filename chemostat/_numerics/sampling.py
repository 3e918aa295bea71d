"""Calling a user's law on many points, whether or not it takes arrays."""

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array
from ..errors import KineticsError


class Sampler:
    """A law as a checked function of arrays.

    ``names`` are its arguments, for messages.
    """

    def __init__(self, law: object, method: Callable[..., Any], *names: str) -> None:
        self.label = getattr(law, "__name__", type(law).__name__)
        self._method, self._names = method, names
        self._takes_arrays: bool | None = None
        self._wrap: Callable[[Any], Any] = np.float64

    def place(self, *point: float) -> str:
        where = ", ".join(f"{n} = {v:.9g}" for n, v in zip(self._names, point, strict=True))
        return f"{self.label} at {where}"

    def __call__(self, *arguments: Any) -> Array:
        broadcast = np.broadcast_arrays(*arguments) if arguments[1:] else [np.asarray(*arguments)]
        columns = [each.ravel().astype(float, copy=False) for each in broadcast]
        # The branch that np.where throws away may overflow; the values are checked below.
        with np.errstate(all="ignore"):
            values = None if self._takes_arrays is False else self._all_at_once(columns)
            self._takes_arrays = values is not None
            if values is None:
                values = self._one_by_one(columns)
        return self._checked(values, columns).reshape(broadcast[0].shape)

    def _all_at_once(self, columns: list[Array]) -> Array | None:
        try:
            # Copies, since a law may work in place.
            values = np.asarray(self._method(*(column.copy() for column in columns)))
        except Exception:  # a real fault shows again, one point at a time
            return None
        if values.shape != columns[0].shape or values.dtype.kind not in "biuf":
            return None
        values = values.astype(float)
        if self._takes_arrays is None:
            # A law meant for scalars can take arrays and mix their entries, as x.any() does.
            some = np.arange(0, len(values), len(values) // 200 | 1)
            spread = some[values[some].argsort()[np.arange(1, 8) * len(some) // 8]]
            ranked = [values.argmin(), *spread, values.argmax()]
            points = zip(*(column[ranked].tolist() for column in columns), strict=True)
            if not all(
                map(_is_close, itertools.starmap(self._one, points), values[ranked].tolist())
            ):
                return None
        return values

    def _one_by_one(self, columns: list[Array]) -> Array:
        with contextlib.suppress(Exception):  # a real fault shows again, with its place
            values = np.array([*map(self._method, *columns)])
            if values.shape == columns[0].shape and values.dtype.kind in "biuf":
                return values.astype(float)
        return np.array([self._one(*point) for point in zip(*columns, strict=True)])

    def _one(self, *point: float) -> float:
        try:
            value = self._method(*map(self._wrap, point))
        except (TypeError, IndexError):
            if self._wrap is not np.float64 or not self._needs_arrays(point):
                raise
            self._wrap = np.atleast_1d
            return self._one(*point)
        if isinstance(value, float):
            return value
        array = np.asarray(value)
        if array.size != 1 or array.dtype.kind not in "biuf":
            raise KineticsError(f"{self.place(*point)} returned {value!r}; return one real number")
        return float(array.item())

    def _needs_arrays(self, point: tuple[float, ...]) -> bool:
        try:
            self._method(*(np.array([value, value]) for value in point))
        except Exception:
            return False
        return True

    def _checked(self, values: Array, columns: list[Array]) -> Array:
        if values.min(initial=0) >= 0 and values.max(initial=0) < math.inf:
            return values
        good = np.isfinite(values) & (values >= 0)
        positive = values[good & (values > 0)]
        rounding = 1e-13 * np.quantile(positive, 0.75) if positive.size else 0.0
        bad = np.flatnonzero(~(np.isfinite(values) & (values >= -rounding)))
        if bad.size:
            i = bad[len(bad) // 2]
            hint = ". If it divides by 1 - cdf, write sf" if values[i] == np.inf else ""
            raise KineticsError(
                f"{self.place(*(column[i] for column in columns))} returned {values[i]:g}; "
                f"it must be finite and not negative over the whole range of the culture{hint}"
            )
        return np.maximum(values, 0)


def _is_close(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-9) or (math.isnan(one) and math.isnan(other))


def declared(law: object, attribute: str) -> Array:
    """The breakpoints that a law lists, if any."""
    points = getattr(law, attribute, None)
    try:
        array = np.ravel(np.asarray(() if points is None else points, dtype=float))
    except (TypeError, ValueError):
        array = np.array([np.nan])
    if not np.isfinite(array).all():
        raise KineticsError(
            f"{type(law).__name__}.{attribute} must be a sequence of finite numbers, not {points!r}"
        )
    return array
