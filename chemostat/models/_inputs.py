"""One input of a running simulation."""

import bisect
import copy
import math
from typing import Any

from .._checks import non_negative
from .._limits import Pace
from ..inputs import Feedback, Schedule, _Source


class Input:
    """``value`` holds until ``next_change``, when ``update`` must be called."""

    def __init__(self, name: str, source: _Source) -> None:
        self._name = name
        self._source = copy.deepcopy(source) if isinstance(source, Feedback) else source
        self._ticks = 0
        self.value = source if isinstance(source, float) else 0.0
        self.next_change = math.inf if isinstance(source, float) else 0.0

    @property
    def paces(self) -> list[Pace]:
        if not isinstance(self._source, Feedback):
            return []
        cause = f"the {self._name}'s Feedback, with period = {self._source.period:g},"
        return [Pace(cause, self._source.period, "lengthen the period, or stop sooner")]

    def update(self, time: float, simulation: Any) -> None:
        source = self._source
        if isinstance(source, Schedule):
            later = bisect.bisect_right(source.times, time)
            self.value = source.values[later - 1]
            self.next_change = source.times[later] if later < len(source.times) else math.inf
        elif isinstance(source, Feedback):
            name = f"the {self._name} that the Feedback law returned at time {time:g}"
            self.value = non_negative(name, source.law(simulation))
            self._ticks += 1
            self.next_change = self._ticks * source.period
