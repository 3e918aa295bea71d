"""The free parameters: their first guesses, their bounds, and the scale on which they move."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, is_number
from .._parameters import Parameters
from ._arrow import Mask

Bounds = Mapping[str, tuple[float | None, float | None]]
Names = str | Sequence[str] | Mapping[str, float]

_VISIBLE = 1e-2  # a change in a prediction, as a share of the data
_FARTHEST = 1e8  # times the first guess
_NEAREST = 1e-8  # to a bound of 0, in the parameter's unit, since few laws allow 0 itself
_SPREAD = 30.0  # the factor between a first guess and the farthest start, where no bound tells


class Free(NamedTuple):
    """One parameter. A time or a blank has a ``unit``, on which it moves linearly."""

    name: str
    guess: float
    low: float
    high: float
    unit: float = 0.0
    jumps: tuple[float, ...] = ()  # the predictions jump as it rises past each of these

    @classmethod
    def within(cls, name: str, guess: float, bounds: Any, highest: float = math.inf) -> "Free":
        if not math.isfinite(guess):
            raise ValueError(f"{name} is not now a finite number; give a first guess for it")
        if np.shape(bounds) != (2,) or not all(end is None or is_number(end) for end in bounds):
            raise ValueError(f"the bounds of {name} must be (low, high), not {bounds!r}")
        low = (0.0 if guess >= 0 else -math.inf) if bounds[0] is None else float(bounds[0])
        high = highest if bounds[1] is None else float(bounds[1])
        if not low < high:
            raise ValueError(f"the bounds of {name} must be (low, high), not {(low, high)}")
        return cls(name, min(max(guess, low), high), low, high)


ABSENT = Free("", 1.0, 1.0, 1.0)  # fills the place of a parameter that one experiment lacks


def guesses_in(names: Names) -> dict[str, float | None]:
    """None where the model is to give the first guess."""
    if isinstance(names, Mapping):
        return {name: float(guess) for name, guess in names.items()}
    listed = [names] if isinstance(names, str) else list(names)
    if len(set(listed)) < len(listed):
        raise ValueError(f"a parameter is named twice in {', '.join(listed)}")
    return dict.fromkeys(listed)


class Box(NamedTuple):
    """Where a search may go."""

    low: Array
    high: Array
    held: Mask


class Space:
    """The shared parameters, and then each experiment's own.

    A value's place is asinh(value / unit), which is logarithmic except close to 0.
    """

    def __init__(self, free: Sequence[Free], shared: int, experiments: int) -> None:
        self.free, self.shared = list(free), shared
        self.names = [each.name for each in free]
        self.first, self.low, self.high, units = np.array([each[1:5] for each in free]).T.copy()
        self.absent, self._linear = self.low == self.high, units > 0
        own = np.arange(shared, len(free)).reshape(experiments, -1)
        self.index = np.hstack([np.tile(np.arange(shared), (experiments, 1)), own])
        self.jumps = {i: np.array(each.jumps) for i, each in enumerate(free) if each.jumps}
        self.unit = np.where(self._linear, units, 1e-2 * np.abs(self.first))
        self._farthest = _FARTHEST * np.maximum(np.abs(self.first), self.unit)

    def named(self, values: Array) -> dict[str, float]:
        return {n: value for n, value in zip(self.names, values.tolist(), strict=True) if n}

    def leave_zero(self, change: Callable[[int, Array], Array | None]) -> None:
        """A guess of 0 says nothing of units, so it becomes the least power of ten that shows.

        ``change(i, values)`` gives the predictions that parameter i bears on, as shares of the
        data, or None if the model fails.
        """
        zero = np.flatnonzero(self.unit == 0)
        if not zero.size:
            return
        ends = np.array([each.high if each.high > 0 else each.low for each in self.free])
        with warnings.catch_warnings(action="ignore"):
            for i in 2 * zero.tolist():  # one may show only once another does
                if self.first[i] == 0:
                    self.first[i] = _least_that_shows(i, self.first, float(ends[i]), change)
        unseen = np.where(np.isinf(ends), np.sign(ends), ends) / 100
        self.first[zero] = np.where(self.first == 0, unseen, self.first)[zero]
        self.unit[zero] = np.abs(self.first[zero])
        self._farthest[zero] = _FARTHEST**3 * self.unit[zero]

    def box(self, reach: float = 1.0) -> Box:
        farthest = reach * self._farthest
        return Box(np.maximum(self.low, -farthest), np.minimum(self.high, farthest), self.absent)

    def off_zero(self, box: Box, unit: Array) -> tuple[Array, Array]:
        """The box's ends, a little inside where they are 0."""
        gap = _NEAREST * unit * ~self._linear
        return box.low + gap * (box.low == 0), box.high - gap * (box.high == 0)

    def finer(self, values: Array, unit: Array, excess: Array) -> Array:
        """Smaller units, where a value close to 0 is too sensitive by a factor ``excess``."""
        coarse = (excess > 1) & (np.abs(values) < unit) & ~self._linear
        return unit / np.where(coarse, 100 * excess, 1) if coarse.any() else unit

    def smooth_around(self, values: Array, box: Box, times: Array | None = None) -> Box:
        """The part of the box that can be reached with no jump, in the data or at these times."""
        if not self.jumps:
            return box
        low, high = box.low.copy(), box.high.copy()
        for i, own in self.jumps.items():
            jumps = own if times is None else times
            above = int(jumps.searchsorted(values[i]))
            if above:
                low[i] = max(low[i], min(values[i], self.just_past(i, jumps[above - 1])))
            if above < len(jumps):
                high[i] = min(high[i], jumps[above])
        return Box(low, high, box.held)

    def just_past(self, i: int, jump: float) -> float:
        """Far enough that a simulation does not take the two times for one."""
        return float(jump + 1e-9 * max(jump, self.unit[i]))

    def spread(self, count: int, rng: np.random.Generator) -> Array:
        """More first guesses, as the rows of a Latin hypercube."""
        from scipy.stats import qmc

        size = np.maximum(np.abs(self.first), self.unit)
        low = np.where(np.isinf(self.low), np.minimum(self.first, -size) * _SPREAD, self.low)
        high = np.where(np.isinf(self.high), size * _SPREAD, self.high)
        low = np.where(low == 0, np.minimum(size, high) / _SPREAD, low)
        near = np.clip([self.first - self.unit, self.first + self.unit], self.low, self.high)
        bounded = np.isfinite(self.high - self.low)
        linear = np.where(bounded, [self.low, self.high], near)
        for i, jumps in self.jumps.items():
            linear[:, i] = np.clip([0, jumps[-1]], self.low[i], self.high[i])
        # Between two bounds above 0, the scale is logarithmic all the way.
        unit = np.where(~self._linear & (low > 0), np.minimum(self.unit, low), self.unit)
        low, high = np.arcsinh(np.where(self._linear, linear, [low, high]) / unit)
        shares = qmc.LatinHypercube(len(low), seed=rng).random(count)
        return np.clip(unit * np.sinh(low + shares * (high - low)), *self.box()[:2])


def space_of(known: Parameters, guesses: Mapping[str, float | None], bounds: Bounds) -> Space:
    """For a fit of one law or one strain."""
    if not guesses:
        raise ValueError("parameters is empty; name at least one, such as 'mu_max'")
    paths, limits = (
        known.paths(guesses),
        dict(zip(known.paths(bounds), bounds.values(), strict=True)),
    )
    if extra := limits.keys() - paths:
        raise ValueError(f"bounds has {', '.join(extra)}, which is not among the parameters")
    free = [
        Free.within(
            name, known.value(path) if guess is None else guess, limits.get(path, (None,) * 2)
        )
        for (name, guess), path in zip(guesses.items(), paths, strict=True)
    ]
    return Space(free, len(free), 1)


def _least_that_shows(
    i: int, guesses: Array, end: float, predicted: Callable[[int, Array], Array | None]
) -> float:
    """From below, since a value that is far too large may take for ever. 0 if none shows."""
    values, sign = guesses.copy(), math.copysign(1, end)
    base, step, power, last = None, 4, -30, -30
    while power <= min(30, math.log10(abs(end))):
        values[i] = sign * 10.0**power
        found = predicted(i, values)
        if base is None:
            base = found
        elif found is None or (np.abs(found - base) > _VISIBLE).any():
            if step == 1:
                return sign * 10.0 ** (last if found is None else power)
            step, power = 1, power - 4
        last = power
        power += step
    return 0.0
