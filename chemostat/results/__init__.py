"""What a simulation gives."""

from ._curves import Curves, Trajectory
from ._ensemble import Ensemble, Probability
from ._snapshots import DensitySnapshot, MassSnapshot

__all__ = ["Curves", "DensitySnapshot", "Ensemble", "MassSnapshot", "Probability", "Trajectory"]
