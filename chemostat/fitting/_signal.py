"""What an instrument reads."""

import math
from dataclasses import dataclass

from .._checks import instance, is_number, store


@dataclass(frozen=True)
class Signal:
    """A column that reads ``scale`` × variable + ``blank``, such as an optical density.

    Both numbers can be fitted, as ``COLUMN.scale`` and ``COLUMN.blank``. They are then the first
    guesses. A fitted blank may be negative, unless it is given a bound.

    Parameters
    ----------
    variable : str
        ``"substrate"``, ``"biomass"``, ``"count"``, a strain's own such as ``"mutant.biomass"``,
        a solute, or one of the ``curves`` of your own model.
    scale, blank : float
    """

    variable: str
    scale: float = 1.0
    blank: float = 0.0

    def __post_init__(self) -> None:
        instance("variable", self.variable, str, "'biomass'")
        for name, value in (("scale", self.scale), ("blank", self.blank)):
            if not is_number(value):
                raise TypeError(f"{name} must be a number, not {value!r}")
            if not math.isfinite(value):
                raise ValueError(f"{name} must be finite, not {value}")
        if self.scale == 0:
            raise ValueError("scale must not be 0; to fit it, give a rough guess such as 1")
        store(self, scale=float(self.scale), blank=float(self.blank))
