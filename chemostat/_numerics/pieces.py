"""An input as polynomials in time, one after another."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._checks import Array

_TERMS = 12
_TOLERANCE = 1e-11  # relative to a piece's largest value
_SMALLEST = 1e-2  # of an input's usual size: below it, rounding within a function may show
_LONGEST = 32  # in units of the typical rate
_LOOKS = 25  # at a function, in each of those units. They are uneven, and no gap is over 1 / 20.
_MOST_KEPT = 10_000

_NODES = -np.cos(np.pi * np.arange(_TERMS) / (_TERMS - 1))
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))
_TO_POWERS = np.column_stack(
    [np.pad(chebyshev.cheb2poly(np.eye(k + 1)[k]), (0, _TERMS - k - 1)) for k in range(_TERMS)]
)


class Piece(NamedTuple):
    """A polynomial in (time - origin) * scale, which holds until ``end``."""

    origin: float
    scale: float
    coefficients: tuple[float, ...]
    end: float = math.inf
    pace: float = 0.0  # the inverse of its shortest time scale

    @classmethod
    def constant(cls, value: float, end: float = math.inf) -> "Piece":
        return cls(0.0, 1.0, (value,), end)

    @classmethod
    def line(cls, start: float, end: float, first: float, last: float) -> "Piece":
        if first == last:
            return cls.constant(first, end)
        return cls(start, 1 / (end - start), (first, last - first), end, 1 / (end - start))

    @property
    def varies(self) -> bool:
        return self.pace > 0

    def at(self, time: Any) -> Any:
        if not self.pace:
            return self.coefficients[0]
        value = _polynomial(self.coefficients[::-1], (time - self.origin) * self.scale)
        return np.maximum(value, 0) if isinstance(value, np.ndarray) else max(value, 0.0)

    def integral(self, start: float, stop: Any) -> Any:
        if not self.pace:
            return self.coefficients[0] * (stop - start)
        a, b = (start - self.origin) * self.scale, (stop - self.origin) * self.scale
        # By divided differences, so that a short stretch loses no digits.
        value, slope = 0.0, []
        for power in range(len(self.coefficients), 0, -1):
            slope.append(value := value * a + self.coefficients[power - 1] / power)
        return _polynomial(slope, b) * (stop - start)

    def highest(self, start: float) -> float:
        if not self.pace:
            return self.coefficients[0]
        if len(self.coefficients) == 2:
            return max(self.at(start), self.at(self.end))
        return float(self.at(np.linspace(start, self.end, 200)).max() * 1.001)


def _polynomial(falling: Sequence[float], x: Any) -> Any:
    total = falling[0] + 0 * x
    for each in falling[1:]:
        total *= x
        total += each
    return total


class Conditions(NamedTuple):
    """What the core needs to know of the vessel from ``time`` to ``end``."""

    time: float
    volume: float
    first_volume: float
    pieces: tuple[Piece, ...]  # the dilution, the feed, the inflow and the outflow
    varies: bool
    end: float  # a little past the next stop, so that no step has to start there
    pace: float


@cache
def _looks(count: int) -> tuple[Array, Array]:
    """Places in [-1, 1] with no common period, and Chebyshev's polynomials there."""
    places = (np.arange(count) + 0.3 + 0.4 * (np.arange(count) * 0.618034 % 1)) * (2 / count) - 1
    return places, chebyshev.chebvander(places, _TERMS - 1)


_GLANCE, _AT_GLANCE = _looks(16)  # which refuse most pieces that are too long
_FIRST_PLACES = np.concatenate([_NODES, _GLANCE])


class _Fit(NamedTuple):
    error: float  # in tolerances
    series: Array


def fit_piece(
    function: Callable[[float], float], start: float, end: float, rate: float, usual: float
) -> Piece | None:
    """The next piece, up to ``end`` if it can be.

    It ends at any jump or kink, and where the function stops giving a number of at least 0. It is
    None if that is at the start. ``rate`` is a typical one, or 0, and ``usual`` a typical value.
    """
    good, bad, best = start, end, None
    typical = 1 / rate if rate else end
    while True:
        fit = _fit(function, start, end, typical, rate, usual)
        if fit.error <= 1:
            good, best = end, fit
            # A fit that is far better than it need be lies short of a break.
            if good == bad or (fit.error > 1e-3 and bad - good < 5 * (good - start)):
                break
        else:
            bad = end
        # The error of a smooth function tells how much shorter its piece must be.
        share = max(0.9 * float(fit.error) ** (-1 / _TERMS), 0.2) if best is None else 0.5
        if not good < (end := good + share * (bad - good)) < bad:
            break
    if best is None:
        return None
    sizes = np.abs(best.series).tolist()
    terms = max((i for i, s in enumerate(sizes, 1) if s > 1e-3 * _TOLERANCE * sizes[0]), default=1)
    if terms == 1 or good - start < 1e-290:
        # Not at its end, where a jump may already have come.
        inside = max((start + good) / 2, math.nextafter(start, good))
        return Piece.constant(float(function(inside)), good)
    half, powers = (good - start) / 2, _TO_POWERS[:terms, :terms] @ best.series[:terms]
    return Piece(start + half, 1 / half, tuple(powers.tolist()), good, min(terms / 4, 3) / half)


def _fit(
    function: Callable[[float], float],
    start: float,
    end: float,
    typical: float,
    rate: float,
    usual: float,
) -> _Fit:
    half, first = (end - start) / 2, math.nextafter(start, math.inf)  # it may jump at the start

    def values(places: Array) -> Array:
        times = np.minimum(np.maximum(start + half * (1 + places), first), end)
        found = np.fromiter(map(function, times.tolist()), float, len(times))
        if not found[found.argmin()] >= 0:
            raise ValueError
        return found

    try:
        with np.errstate(all="ignore"):
            found = values(_FIRST_PLACES)
            known = found[:_TERMS]
            series, top = _TO_SERIES @ known, max(_highest(known), _SMALLEST * usual)
            # Errors count by their integral. Times themselves are only so exact.
            allowed = top * _TOLERANCE * max(1, 1e-3 * typical / (end - start)) + 1e-300
            error = _highest(np.abs(_AT_GLANCE @ series - found[_TERMS:])) / allowed
            if error <= 1:
                count = 2 ** math.ceil(math.log2(max(2 * half * rate * _LOOKS, 64)))
                places, polynomials = _looks(count)
                error = _highest(np.abs(polynomials @ series - values(places))) / allowed
    except Exception:  # it may be undefined this far ahead; if the run gets there, it is told
        return _Fit(math.inf, np.zeros(0))
    return _Fit(error if error < math.inf else math.inf, series)


def _highest(values: Array) -> float:
    """Or NaN, if there is one."""
    return values.item(values.argmax())


def first_zero(values: Callable[[Any], Any], start: float, end: float) -> float:
    """The first time at which a polynomial that starts above 0 is not, or infinity."""
    from scipy.optimize import brentq, minimize_scalar

    times = np.linspace(start, end, 129)
    found = values(times)
    for i in range(1, len(times)):
        lowest = times[i]
        if found[i] > 0 and i + 1 < len(times) and found[i - 1] > found[i] <= found[i + 1]:
            lowest = minimize_scalar(values, bounds=times[[i - 1, i + 1]], method="bounded").x
        if values(lowest) <= 0:
            return float(brentq(values, times[i - 1], lowest, xtol=1e-300, rtol=1e-14))
    return math.inf


class PieceStore:
    """The pieces of a culture's functions, which all runs of one model share."""

    def __init__(self, rate: float, usual: dict[str, float]) -> None:
        self.rate, self._usual = rate, usual
        self._known: dict[tuple[str, float], tuple[Piece, float]] = {}

    def piece(
        self, name: str, function: Callable[[float], float], start: float, length: float
    ) -> Piece | None:
        """As `fit_piece`. A function that has been changed is fitted anew."""
        known = self._known.get((name, start))
        if known and function(_within(start, known[0])) == known[1]:
            return known[0]
        breaks = [each for each in getattr(function, "breakpoints", ()) if each > start]
        end = min([start + min(length, _LONGEST / self.rate if self.rate else length), *breaks])
        piece = fit_piece(function, start, end, self.rate, self._usual[name])
        if piece and len(self._known) < _MOST_KEPT:
            self._known[name, start] = piece, function(_within(start, piece))
        return piece

    def __reduce__(self) -> tuple[type, tuple[float, dict[str, float]]]:
        return PieceStore, (self.rate, self._usual)


def _within(start: float, piece: Piece) -> float:
    return piece.end - 0.382 * (piece.end - start)
