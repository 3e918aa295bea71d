"""Inputs of a reactor that change during a run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from ._checks import increasing_times, is_number, non_negative, non_negative_vector, positive, store

if TYPE_CHECKING:
    from .culture import Units

__all__ = ["Feedback", "Schedule"]


@dataclass(frozen=True, init=False)
class Schedule:
    """An input that changes at set times.

    Parameters
    ----------
    times : array_like
        Increasing, and starting at 0.
    values : array_like
        One for each time. Each holds from its time on.
    linear : bool
        Go in a straight line from each value to the next instead. The last one still holds.
    """

    times: tuple[float, ...]
    values: tuple[float, ...]
    linear: bool = False

    def __init__(self, times: ArrayLike, values: ArrayLike, *, linear: bool = False) -> None:
        if linear not in (False, True):
            raise ValueError(f"linear must be True or False, not {linear!r}")
        times = increasing_times("times", times)
        values = non_negative_vector("values", values)
        if times[0] != 0:
            raise ValueError(
                f"times must start at 0, not at {times[0]}; add the value that holds from the start"
            )
        if len(times) != len(values):
            raise ValueError(
                f"values must have one entry for each of the {len(times)} times, not {len(values)}"
            )
        store(self, times=tuple(times.tolist()), values=tuple(values.tolist()), linear=bool(linear))

    @classmethod
    def from_table(
        cls,
        table: Any,
        column: str,
        *,
        time: str | None = None,
        units: "Units | None" = None,
        scale: float | None = None,
        initial: float | None = None,
        skip_gaps: bool = False,
        linear: bool = False,
    ) -> Self:
        """Make one from a log. Its last value holds after it ends.

        Parameters
        ----------
        table : DataFrame or dict
            Such as `read_table` gives. Rows before time 0 only tell the value at 0.
        column : str
            The column of values.
        time : str, optional
            The column of times. By default, the one called time.
        units : Units, optional
            The culture's. If the table states its unit of time, they are needed, and its
            times are converted.
        scale : float, optional
            Multiplies the values, which nothing else converts: 0.06 turns ml/min into l/h.
            It is needed if they are stated to be per another unit of time.
        initial : float, optional
            The value at time 0, in the culture's units, for a log that starts later.
        skip_gaps : bool
            Pass over rows with no value. By default they are an error.
        linear : bool
            As in `Schedule`.
        """
        from .io._logged import logged

        times, values = logged(table, column, time, units, scale, initial, skip_gaps, linear)
        return cls(times, values, linear=linear)


@dataclass(frozen=True)
class Feedback:
    """An input that a controller sets at times 0, period, 2 period, and so on.

    Parameters
    ----------
    law : callable
        ``law(simulation)`` returns the value to hold for the next period. Each run gets
        its own deep copy, so an object with ``__call__`` may keep state. The variables
        that a plain function closes over are not copied.
    period : float
        The time between two calls.
    """

    law: Callable[[Any], float]
    period: float

    def __post_init__(self) -> None:
        if not callable(self.law):
            raise TypeError(f"law must be callable as law(simulation), not {self.law!r}")
        store(self, period=positive("period", self.period))


_Source = float | Schedule | Feedback | Callable[[float], float]


def _as_source(name: str, value: Any) -> _Source:
    if is_number(value):
        return non_negative(name, value)
    if isinstance(value, type) or not (callable(value) or isinstance(value, Schedule | Feedback)):
        raise TypeError(
            f"{name} must be a number, a Schedule, a Feedback or a function of time, not {value!r}"
        )
    return value
