"""One input of a running simulation."""

import bisect
import copy
import math
from collections.abc import Callable
from typing import Any

from .._checks import non_negative
from .._limits import Pace
from .._numerics.pieces import Piece, PieceStore
from ..inputs import Feedback, Schedule, _Source

_MOST_SHORT_PIECES = 300  # in a row


class Input:
    """It gives one piece after another, each at the end of the last."""

    def __init__(self, name: str, source: _Source, store: PieceStore) -> None:
        self._name, self._store = name, store
        self._source = copy.deepcopy(source) if isinstance(source, Feedback) else source
        self._ticks, self._length = 0, math.inf if store.rate else 1.0
        self.is_feedback = isinstance(source, Feedback)
        self.is_undefined = False  # from its last piece's origin on

    @property
    def paces(self) -> list[Pace]:
        if not isinstance(self._source, Feedback):
            return []
        cause = f"the {self._name}'s Feedback, with period = {self._source.period:g},"
        return [Pace(cause, self._source.period, "lengthen the period, or stop sooner")]

    def next_piece(self, time: float, simulation: Any) -> Piece:
        source = self._source
        if isinstance(source, Schedule):
            times, values = source.times, source.values
            later = bisect.bisect_right(times, time)
            if later == len(times):
                return Piece.constant(values[-1])
            last = values[later if source.linear else later - 1]
            return Piece.line(times[later - 1], times[later], values[later - 1], last)
        if isinstance(source, Feedback):
            name = f"the {self._name} that the Feedback law returned at time {time:g}"
            value = non_negative(name, source.law(simulation))
            self._ticks += 1
            return Piece.constant(value, self._ticks * source.period)
        assert callable(source)
        return self._fitted(source, time)

    def refuse(self, time: float) -> None:
        """Raise what the function does just after a time from which it is undefined."""
        assert callable(self._source)
        self._value(self._source, math.nextafter(time, math.inf))
        raise ValueError(
            f"the {self._name} is too rough to follow after time {time:g}; make it a smooth "
            "function of time alone, or give its values as a Schedule"
        )

    def _value(self, function: Callable[[float], float], time: float) -> float:
        return non_negative(f"the {self._name} at time {time:g}", function(time))

    def _fitted(self, function: Callable[[float], float], time: float) -> Piece:
        piece, rate = self._store.piece(self._name, function, time, self._length), self._store.rate
        length = piece.end - time if piece else 0.0
        typical = 1 / rate if rate else max(time, self._length)
        self._ticks = self._ticks + 1 if length < 1e-4 * typical else 0
        if piece is None or self._ticks > _MOST_SHORT_PIECES:
            self.is_undefined = True
            return Piece(time, 1.0, (self._value(function, time),))
        self._length = max(2 * length, min(self._length / 2, typical))
        return piece
