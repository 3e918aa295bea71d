"""The strip of residuals under the figure of any fit."""

from typing import TYPE_CHECKING

import numpy as np

from ..fitting import FittedSeries
from ._style import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_residuals(strip: "Axes", series: FittedSeries, size: float = 3) -> float:
    """In standard deviations of the noise. Return how far the axis reaches each way."""
    scores = series.residuals / np.where(series.scatter > 0, series.scatter, np.inf)
    strip.axhline(0, color=COLOURS[1], linewidth=0.8)
    strip.plot(series.x, scores, "o", markersize=size, color=COLOURS[0])
    reach = max(3.0, 1.2 * float(np.abs(np.nan_to_num(scores, posinf=0, neginf=0)).max()))
    strip.set(ylim=(-reach, reach), ylabel="Residual (σ)")
    return reach
