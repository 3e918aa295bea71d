"""Figures. They need Matplotlib, which is imported when the first is drawn."""

from ._curves import plot
from ._kinetics import plot_kinetics

__all__ = ["plot", "plot_kinetics"]
