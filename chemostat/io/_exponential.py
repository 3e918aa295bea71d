"""The one function of time that a scenario file has without a plugin."""

import math
from dataclasses import dataclass

from .._checks import is_number, non_negative, store


@dataclass(frozen=True)
class Exponential:
    """``initial`` exp(``rate`` t)."""

    initial: float
    rate: float

    def __post_init__(self) -> None:
        if not (is_number(self.rate) and math.isfinite(self.rate)):
            raise ValueError(f"rate must be a finite number, not {self.rate!r}")
        store(self, initial=non_negative("initial", self.initial), rate=float(self.rate))

    def __call__(self, time: float) -> float:
        try:
            return self.initial * math.exp(self.rate * time)
        except OverflowError:
            raise ValueError(f"{self} overflows at time {time:g}; lower its rate") from None
