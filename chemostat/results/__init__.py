"""What a simulation gives."""

from ._curves import Curves, Trajectory
from ._ensemble import Ensemble, Probability
from ._snapshots import DensitySnapshot, MassSnapshot
from ._sweep import Sweep
from ._washout_times import WashoutTimes

__all__ = [
    "Curves",
    "DensitySnapshot",
    "Ensemble",
    "MassSnapshot",
    "Probability",
    "Sweep",
    "Trajectory",
    "WashoutTimes",
]
