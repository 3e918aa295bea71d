"""The exceptions and the warnings that the package raises."""

from typing import Any

__all__ = [
    "AccuracyWarning",
    "KineticsError",
    "PopulationLimitError",
    "SimulationError",
    "SpeedWarning",
]


class KineticsError(ValueError):
    """A law returned an impossible value, or cannot be tabulated accurately."""


class SimulationError(RuntimeError):
    """A run cannot go on, because it left the range in which its model holds.

    Attributes
    ----------
    partial : Trajectory or None
        The outputs up to the failure, if it came from ``simulate`` or ``ensemble``.
    """

    partial: Any = None


class PopulationLimitError(SimulationError):
    """An individual-based population would pass ``max_cells``."""


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked. The message says by how much."""


class SpeedWarning(UserWarning):
    """A metabolism must be called in Python, which is right but slow. The message says why."""
