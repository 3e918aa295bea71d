"""Checks of arguments, whose messages name the argument, its value and the cure."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.floating[Any]]


def is_number(value: object) -> bool:
    if type(value) is float:  # which spares a slow check against an abstract class
        return True
    if value is None:
        return False
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "iuf"
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _number(name: str, value: Any) -> float:
    if not is_number(value):
        raise TypeError(f"{name} must be a number, not {reprlib.repr(value)}")
    try:
        return float(value)
    except OverflowError:
        raise ValueError(f"{name} must be below 1e308, not a number of over 300 digits") from None


def non_negative(name: str, value: object) -> float:
    number = _number(name, value)
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} must be finite and at least 0, not {value}")
    return number


def positive(name: str, value: object, *, allow_inf: bool = False) -> float:
    number = _number(name, value)
    if not number > 0 or (number == math.inf and not allow_inf):
        raise ValueError(f"{name} must be {'' if allow_inf else 'finite and '}above 0, not {value}")
    return number


def whole(name: str, value: Any, *, least: int = 0) -> int:
    number = _number(name, value)
    if not (least <= number < math.inf and number.is_integer()):
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value}")
    return int(value)


def tolerance(value: object, *, least: float) -> float:
    rtol = positive("rtol", value)
    if not least <= rtol <= 0.1:
        raise ValueError(f"rtol must lie between {least:g} and 0.1, not at {value}")
    return rtol


def instance(name: str, value: object, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} must be an instance of {kind.__name__}, such as {example}, "
            f"not {reprlib.repr(value)}"
        )


def unmasked(values: Any) -> Any:
    """With NaN for what a mask hides, where NaN means a gap."""
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind not in "mMc":
        return np.where(np.ma.getmaskarray(values), np.nan, values.data.astype(object))
    if isinstance(values, list | tuple):
        return [np.nan if each is np.ma.masked else each for each in values]
    return values


def vector(name: str, values: ArrayLike) -> Array:
    """A private copy of a non-empty, one-dimensional sequence of numbers."""
    try:
        given = np.asarray(values)
        # NumPy would turn dates and complex numbers into floats without a word.
        if given.dtype.kind in "mMc" or (given is not values and np.ma.is_masked(values)):
            raise TypeError
        array = given.astype(float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold plain numbers, not {reprlib.repr(values)}") from None
    if array.ndim != 1 or array.size == 0:
        raise ValueError(
            f"{name} must be a flat sequence of at least one number, not {reprlib.repr(values)}"
        )
    return array


def non_negative_vector(name: str, values: ArrayLike) -> Array:
    array = vector(name, values)
    good = (array >= 0) & (array < math.inf)
    if not good[i := good.argmin()]:
        raise ValueError(f"{name} must be finite and at least 0, but {name}[{i}] is {array[i]}")
    return array


def increasing_times(name: str, values: ArrayLike) -> Array:
    times = non_negative_vector(name, values)
    (bad,) = (times[1:] <= times[:-1]).nonzero()
    if bad.size:
        i = bad[0] + 1
        raise ValueError(
            f"{name} must increase, but {name}[{i}] = {times[i]} follows {times[i - 1]}; "
            "sort them and drop repeats"
        )
    return times


def nearest(name: str, known: Iterable[str]) -> str:
    """A hint for a name that is not known."""
    known = list(known)
    by_case = {each.lower(): each for each in known}
    close = difflib.get_close_matches(name.lower(), by_case, n=1, cutoff=0.5)
    return f"did you mean {by_case[close[0]]!r}?" if close else f"choose from {', '.join(known)}"


def store(frozen: object, **fields: object) -> None:
    """Put checked values in a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)
