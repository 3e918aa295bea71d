"""Figures. They need Matplotlib, which is imported when the first is drawn."""

from ._analysis import plot_operating_diagram
from ._curves import plot
from ._fits import plot_fit
from ._kinetics import plot_kinetics

__all__ = ["plot", "plot_fit", "plot_kinetics", "plot_operating_diagram"]
