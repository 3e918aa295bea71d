"""The profile of a likelihood: its best, as one parameter is held at each of many values."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._checks import Array
from ..errors import AccuracyWarning

_POINTS = 4  # aimed for, from the optimum to each end
_CLOSE = 2e-3  # how near an end comes to the threshold, in the root of the deviance
_BETTER = 0.05  # a fall in deviance that is more than a search's tolerance
_FAR, _FARTHEST = 1e3, 1e8  # factors from both the estimate and the first guess
_MOST_STEPS = 200


class Optimum(NamedTuple):
    deviance: float  # −2 log likelihood, up to a constant; inf if the model fails
    values: dict[str, float]
    converged: bool = True


class Likelihood(Protocol):
    """What a profile needs of a fit, whatever its method."""

    @property
    def least(self) -> float:
        """The deviance at the fitted values."""

    def extent(self, name: str) -> tuple[float, float, float]:
        """The parameter's two bounds, and a typical size above 0 such as its first guess."""

    def threshold(self, name: str, level: float) -> float:
        """The rise in deviance at the ends of an interval: in a large sample, that of χ²."""

    def minimised(self, start: dict[str, float], held: str | None) -> Optimum:
        """The optimum near ``start``, which is within the bounds. ``held`` keeps its value."""


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """How much worse a fit gets as one parameter is moved, and the others are fitted again.

    Attributes
    ----------
    name : str
    level : float
    values : ndarray
        The values at which it was held, in increasing order.
    deviance : ndarray
        At each, twice the fall in log likelihood from the optimum.
    threshold : float
        The deviance at the ends of the interval.
    interval : (float, float)
        Where the data leave it open, it ends at the bound, or at infinity.
    open : (bool, bool)
        Whether each end is such a one.
    others : dict
        For each other parameter, its best value at each of ``values``.
    better : dict or None
        Values that fit better than the fit's own, if any were met. The profile is then around
        them, and there is an `AccuracyWarning`.
    notes : tuple of str
        What else must be known, such as where the model failed.
    """

    name: str
    level: float
    values: Array
    deviance: Array
    threshold: float
    interval: tuple[float, float]
    open: tuple[bool, bool]
    others: dict[str, Array]
    better: dict[str, float] | None
    notes: tuple[str, ...]

    def _ends(self) -> str:
        return " to ".join(
            f"{end:.4g}{' (open)' * is_open}"
            for end, is_open in zip(self.interval, self.open, strict=True)
        )

    def __repr__(self) -> str:
        title = f"{100 * self.level:g}% interval of {self.name}, by its profile: {self._ends()}"
        return "\n".join([title, *self.notes])


class _BetterOptimumError(Exception):
    def __init__(self, found: Optimum) -> None:
        self.found = found


def profile(
    likelihood: Likelihood,
    values: dict[str, float],
    name: str,
    level: float,
    stderr: float,
    leaning: dict[str, float],
    report: Callable[[int, int], object],
) -> Profile:
    """``leaning`` is how fast each parameter should move with this one."""
    threshold, notes = likelihood.threshold(name, level), []
    best = first = Optimum(likelihood.least, values)
    done = 0

    def tell(share: float) -> None:
        nonlocal done
        done = max(done, int(50 * (len(sides) + min(share, 0.99))))
        report(done, 100)

    while True:  # the deviance falls with each round
        sides: list[_Side] = []
        try:
            for direction in (-1, 1):
                side = _Side(likelihood, best, name, direction, threshold, leaning)
                side.walk(stderr, tell)
                sides.append(side)
            break
        except _BetterOptimumError as error:
            best = min(error.found, likelihood.minimised(error.found.values, None), key=_deviance)
    report(100, 100)
    if best is not first:
        shown = ", ".join(f"{key} = {value:.6g}" for key, value in [*best.values.items()][:12])
        notes.append(
            f"The profile of {name} met a better fit, with a deviance lower by "
            f"{first.deviance - best.deviance:.3g}, at {shown}. Fit again from profile.better."
        )
        warnings.warn(notes[0], AccuracyWarning, stacklevel=3)
    points = [best, *(point for side in sides for point in side.inside[1:] + side.outside)]
    points.sort(key=lambda point: point.values[name])
    notes += [side.note for side in sides if side.note]
    if unsure := sum(not point.converged for point in points):
        notes.append(f"At {unsure} values the search did not converge: the interval may be wider.")
    paths = {key: np.array([point.values[key] for point in points]) for key in values}
    return Profile(
        name,
        level,
        paths.pop(name),
        np.maximum([point.deviance - best.deviance for point in points], 0),
        threshold,
        (sides[0].end, sides[1].end),
        (sides[0].is_open, sides[1].is_open),
        paths,
        None if best is first else best.values,
        tuple(notes),
    )


def _deviance(point: Optimum) -> float:
    return point.deviance


class _Side:
    """A walk from the optimum to one end. The root of the deviance is about linear along it."""

    def __init__(
        self,
        likelihood: Likelihood,
        best: Optimum,
        name: str,
        direction: int,
        threshold: float,
        leaning: dict[str, float],
    ) -> None:
        self._likelihood, self._best, self._name = likelihood, best, name
        self._direction, self._goal, self._leaning = direction, math.sqrt(threshold), leaning
        low, high, self._typical = likelihood.extent(name)
        self.inside, self.outside = [best], list[Optimum]()
        self.end, self.is_open, self.note = (low if direction < 0 else high), True, ""
        # A value that cannot change its sign comes to 0 by factors, as its partners may have to.
        self._by_factors = self.end == 0
        self._curved = True  # most ridges are power laws

    def _at(self, point: Optimum) -> float:
        return point.values[self._name]

    def _root(self, point: Optimum) -> float:
        return math.sqrt(max(point.deviance - self._best.deviance, 0))

    def walk(self, stderr: float, tell: Callable[[float], None]) -> None:
        size = max(abs(self._at(self._best)), self._typical)
        step = min(1.1 * stderr * self._goal / _POINTS, size / 2) or 1e-9 * size
        failures = 0
        for _ in range(_MOST_STEPS):
            last = self.inside[-1]
            here, room = self._at(last), abs(self.end - self._at(last))
            if room == 0 or math.isinf(self._goal) or self._leads_nowhere():
                return
            step = min(step, 0.9 * room if self._by_factors else room)
            found = self._solved(self.end if step == room else here + self._direction * step)
            if math.isinf(found.deviance):
                failures, step = failures + 1, step / 4
                if failures == 12:
                    break
            elif self._root(found) > self._goal and self._ends_before(found):
                return
            else:
                if self._root(found) <= self._goal:
                    self.inside.append(found)
                rise = abs(self._root(self.inside[-1]) - self._root(last))
                step *= min(1.1 * self._goal / _POINTS / (rise + 1e-9), 10 if rise < 0.02 else 3)
                tell(self._root(self.inside[-1]) / self._goal)
        self._give_up("The model fails" if failures else "The profile could not be followed")

    def _give_up(self, cause: str) -> None:
        last = self._at(self.inside[-1])
        self.note = f"{cause} beyond {self._name} = {last:.4g}, so that end is left open."

    def _has_run_off(self, point: Optimum) -> bool:
        return any(
            abs(value) > _FARTHEST**2 * self._likelihood.extent(name)[2]
            for name, value in point.values.items()
        )

    def _leads_nowhere(self) -> bool:
        """Whether it is as good as at 0 or infinity, or far out and level."""
        sizes = abs(self._at(self._best)), self._typical
        here = abs(self._at(self.inside[-1]))
        if not (self._by_factors or math.isinf(self.end)):
            return False
        factor = min(sizes) / here if self._by_factors else here / max(sizes)
        if factor > _FARTHEST or (self._by_factors and self._typical / here > _FARTHEST):
            return True
        if factor < _FAR or len(self.inside) < 3:
            return False
        earlier, latest = np.abs(np.diff([point.deviance for point in self.inside[-3:]]))
        left = self._goal**2 - self._root(self.inside[-1]) ** 2
        levels_off = earlier > 1e-4 and latest < earlier / 2
        return bool(latest < min(left / 10, 1e-2) and (levels_off or self._is_offset()))

    def _is_offset(self) -> bool:
        """Whether another parameter makes up for this one, which may else have no effect yet."""
        before, now = (point.values for point in self.inside[-2:])
        pace = abs(math.log(abs(now[self._name] / before[self._name])))
        return any(
            abs(value - before[name]) > -math.expm1(-pace / 2) * max(abs(value), abs(before[name]))
            for name, value in now.items()
            if name != self._name
        )

    def _ends_before(self, outer: Optimum) -> bool:
        """Find the end. It is not one if ``outer`` was only a poor optimum, reached from afar."""
        beyond, sides = [outer], ""
        for _ in range(60):
            inner, outer = self.inside[-1], beyond[-1]
            below, above = self._goal - self._root(inner), self._root(outer) - self._goal
            width = self._at(outer) - self._at(inner)
            share = below / (below + above)
            end = self._at(inner) + share * width
            if min(below, above) < _CLOSE:
                break
            if abs(width) <= 1e-4 * abs(self._at(outer) - self._at(self._best)):
                again = self._solved(self._at(outer))
                if self._root(again) <= self._goal:
                    self.inside.append(again)
                    return False
                break
            # Interpolation creeps where the deviance jumps or bends sharply.
            creeps = sides[-2:] in ("ii", "oo") or math.isinf(above)
            found = self._solved(self._at(inner) + width / 2 if creeps else end)
            is_inside = self._root(found) <= self._goal
            (self.inside if is_inside else beyond).append(found)
            sides += "i" if is_inside else "o"
        if self._has_run_off(inner):  # the rise is then from the search's own limits
            self._give_up("The profile could not be followed")
            return True
        self.end, self.is_open = end, False
        self.outside = [point for point in beyond if math.isfinite(point.deviance)]
        return True

    def _solved(self, value: float) -> Optimum:
        """From where the neighbours point, by a power law or a line, or else from the nearest."""
        starts = [self._ahead(value, power_law) for power_law in (self._curved, not self._curved)]
        starts.append(self.inside[-1].values | {self._name: value})
        found = self._likelihood.minimised(starts[0], self._name)
        for number in (1, 2):
            if found.converged and self._root(found) < 1.5 * self._goal:
                break
            if starts[number] not in starts[:number]:
                other = self._likelihood.minimised(starts[number], self._name)
                self._curved ^= number == 1 and other.deviance < found.deviance - _BETTER
                found = min(found, other, key=_deviance)
        if found.deviance < self._best.deviance - _BETTER:
            raise _BetterOptimumError(found)
        return found

    def _ahead(self, value: float, power_law: bool) -> dict[str, float]:
        last, here = self.inside[-1], self._at(self.inside[-1])
        # Neighbours that are much closer together than the step would magnify their errors.
        apart = [p for p in self.inside[:-1] if abs(here - self._at(p)) > abs(value - here) / 20]
        start = {}
        for name, now in last.values.items():
            guess = now + self._leaning[name] * (value - here) * (last is self._best)
            if apart:
                there, then = self._at(apart[-1]), apart[-1].values[name]
                if power_law and min(here * there, here * value, now * then) > 0:
                    power = math.log(value / here) / math.log(here / there)
                    guess = now * math.exp(min(max(power * math.log(now / then), -10), 10))
                else:
                    guess = now + (now - then) * (value - here) / (here - there)
            low, high, _ = self._likelihood.extent(name)
            start[name] = guess if low < guess < high else now
        return start | {self._name: value}
